//! The SQLite file. `schema.sql` has its tables.

mod append;
mod cursor;
mod error;
mod index;
mod names;
mod open;
mod packing;
mod recall;
mod retime;
mod rows;
mod segments;

pub use cursor::ReadingCursor;
pub use error::FileError;
pub use index::{KnownCounter, KnownMeter, Segment, SegmentCause, read_index};
pub use open::{HistoryFile, damaged_files, set_aside};
pub use recall::LastKnown;
pub use rows::StoredReading;
