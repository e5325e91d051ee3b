//! Keeps the file fit for writing: confirms damage, carries all that can be read into a new file, and fills that from a
//! backup.

mod examine;
mod keeper;
mod merge;
mod pages;
mod rebuild;
mod salvage;

pub use keeper::{Keeper, SetAside};
pub use rebuild::StoredHistory;
