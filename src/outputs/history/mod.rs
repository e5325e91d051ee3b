//! The record of the energy counters: its file, and the reports that are made of it. It cannot reach a bus.

mod entry;
mod file;
mod overview;
pub mod recorder;
mod report;
mod roster;

pub use entry::{ClockMark, Entry, Link, QUARTER, Reading, Source};
pub use file::{FileError, HistoryFile, LastKnown, damaged_files, set_aside};
pub use overview::{Account, Archive, Overview, Shelf};
pub use report::{Cell, Format, Month, Note, Query, Report, ReportError, Style, local, local_today, parse_date};
pub use roster::Roster;
