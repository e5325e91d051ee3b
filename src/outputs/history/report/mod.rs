//! Reports: what each counter and sum used in each period.

mod cell;
mod cell_reader;
mod figures;
mod periods;
mod print;
mod query;
mod selection;
mod table;
mod tally;
mod words;

pub use cell::{Cell, Note};
pub(super) use cell_reader::CellReader;
pub use figures::Report;
pub(super) use periods::start_of;
pub use periods::{local, local_today, time_in_words};
pub use print::{Format, Style};
pub use query::{Month, Query, ReportError, parse_date};
pub(super) use selection::{Parts, ReportScope, Subject};
