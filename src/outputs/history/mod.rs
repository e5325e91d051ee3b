//! The record of the energy counters: its file, and the reports that are made of it. It cannot reach a bus.

mod configured;
mod entry;
mod file;
mod overview;
pub mod recorder;
mod report;

pub use configured::Configured;
pub use entry::{ClockState, Entry, QUARTER, Reading, RecordedMeter};
pub use file::{FileError, HistoryFile, LastKnown, damaged_files, set_aside};
pub use overview::{Account, HistoryHandle, HistoryView, Overview};
pub use report::{Cell, Format, Month, Note, Query, Report, ReportError, Style, local, local_today, parse_date};
