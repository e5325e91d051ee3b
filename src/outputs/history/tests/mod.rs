//! What damage does to the file, and what is done about it.

mod damage;
mod failing_disk;
mod faults;
mod format_1;
pub mod site;
