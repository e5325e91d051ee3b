//! Commands on single meters and buses, and the local socket. The only code that can build a write.
//!
//! A command is a [`ControlRequest`] that is carried out: in the daemon if one runs, else in the calling process.

pub mod ask;
mod events;
pub mod ping;
pub mod read;
mod request;
pub mod scan;
pub mod settings;
pub mod socket;
#[cfg(test)]
mod tests;
mod write;

pub use request::ControlRequest;
