//! The record of the energy counters: its file, and the reports that are made of it. It cannot reach a bus.

mod configured;
mod entry;
mod file;
mod overview;
pub mod recorder;
mod repair;
mod report;
#[cfg(test)]
pub(super) mod tests;

pub use configured::Configured;
pub use entry::{ClockState, DAY, Entry, QUARTER, Reading, RecordedMeter, date_of};
pub use file::{FileError, HistoryFile, Index, LastKnown, TimeSpan, readings_of_day, with_retries};
pub use overview::{Account, Overview};
pub use recorder::{HistoryHandle, HistoryView};
pub use repair::{Keeper, SetAside, StoredHistory};
pub use report::{
    Cell, Format, Month, Note, Query, Report, ReportError, Style, local, local_today, parse_date, time_in_words,
};
