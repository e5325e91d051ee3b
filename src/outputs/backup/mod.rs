//! Copies the history, the config and the users' profiles to a folder each night, and brings them back from there.

mod folder;
mod last_success;
mod restore;
mod service;
#[cfg(test)]
mod tests;
mod write;

pub use last_success::LastSuccess;
pub use restore::Restore;
pub use service::NightlyBackup;
pub use write::Backup;
