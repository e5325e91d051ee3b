//! The SQLite file. `schema.sql` has its tables.

mod append;
mod continuity;
mod error;
mod index;
mod names;
mod open;
mod packing;
mod points;
mod recall;
mod retime;
mod rows;

pub use error::FileError;
pub use index::{Cause, KnownCounter, KnownMeter, Segment, read_index};
pub use open::{HistoryFile, damaged_files, set_aside};
pub use points::Points;
pub use recall::LastKnown;
pub use rows::Point;
