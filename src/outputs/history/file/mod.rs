//! The SQLite file. It holds everything twice: as plain tables for other tools, and in a checked form that reports go
//! by. That is the `catalog` for the meters and their segments, and `packed` for the readings.

mod append;
mod catalog;
mod check;
mod contradictions;
mod cursor;
mod day_files;
mod days;
mod error;
mod format_1;
mod index;
mod open;
mod packing;
mod recall;
mod retime;
mod rows;
mod segments;
mod tables;

pub use cursor::{ReadingCursor, Recorded};
pub use day_files::readings_of_day;
pub use error::{FileError, with_retries};
pub use index::{Index, KnownCounter, KnownMeter, Segment, SegmentCause, TimeSpan};
pub use open::HistoryFile;
pub use recall::LastKnown;
pub use rows::StoredReading;
pub(super) use {
    catalog::{decode_index, encode_index, save_index},
    contradictions::find_contradictions,
    days::{PackedDays, write_packed, write_rows},
    format_1::{Completeness, upgrade},
    open::{APPLICATION_ID, MODE},
    packing::is_sound_day,
    segments::{Placement, place},
};
