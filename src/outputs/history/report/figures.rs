//! A whole report. It is worked out before any of it is printed, so that an error can still be told.

use std::path::Path;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::cell::Cell;
use super::cell_reader::CellReader;
use super::periods::{By, local};
use super::query::{Query, ReportError};
use super::selection::{Parts, ReportScope};
use crate::outputs::history::configured::Configured;
use crate::outputs::history::file::{FileError, with_retries};
use crate::outputs::history::repair::StoredHistory;
use crate::profile::Counter;

pub struct Report {
    pub by: By,
    pub zone: TimeZone,
    /// The start of each period, and the end of the last.
    pub bounds: Vec<i64>,
    pub lines: Vec<Figures>,
}

/// Of one counter of a meter or sum.
pub struct Figures {
    pub name: String,
    pub counter: Counter,
    pub cells: Vec<Cell>,
    /// Whether any of its readings has ever been other than 0.
    pub has_counted: bool,
    /// Of each segment.
    serials: Vec<String>,
}

impl Figures {
    pub fn serial(&self, cell: &Cell) -> Option<&str> {
        self.serials.get(cell.segment? as usize).map(String::as_str).filter(|serial| !serial.is_empty())
    }
}

impl Report {
    pub fn make(
        path: &Path,
        configured: &Configured,
        query: &Query,
        today: &(TimeZone, Date),
        most_rows: usize,
    ) -> Result<Self, ReportError> {
        let periods = Self::periods(query, today, most_rows)?;
        with_retries(|| match periods.filled(&StoredHistory::open(path)?, configured, query, most_rows) {
            Err(ReportError::File(error)) => Err(error),
            made => Ok(made),
        })?
    }

    pub fn of_source(
        source: &StoredHistory,
        configured: &Configured,
        query: &Query,
        today: &(TimeZone, Date),
        most_rows: usize,
    ) -> Result<Self, ReportError> {
        Self::periods(query, today, most_rows)?.filled(source, configured, query, most_rows)
    }

    /// A report with no lines yet.
    fn periods(query: &Query, (zone, today): &(TimeZone, Date), most_rows: usize) -> Result<Self, ReportError> {
        if let Some(name) = std::env::var_os("TZ").filter(|_| zone.is_unknown()) {
            return Err(ReportError::BadQuery(format!("TZ is {name:?}, which is no time zone that this host knows")));
        }
        let (from, to) = query.days(*today)?;
        check_size(query.by.estimate(from, to), most_rows)?;
        Ok(Self { by: query.by, zone: zone.clone(), bounds: query.by.bounds(from, to, zone), lines: Vec::new() })
    }

    fn filled(
        &self,
        source: &StoredHistory,
        configured: &Configured,
        query: &Query,
        most_rows: usize,
    ) -> Result<Self, ReportError> {
        let bounds = self.bounds.clone();
        let selection =
            ReportScope { index: &source.index.meters, configured, start: bounds[0], end: bounds[bounds.len() - 1] };
        let mut wanted = if query.names.is_empty() { selection.everything() } else { Vec::new() };
        for (position, name) in query.names.iter().enumerate() {
            if !query.names[..position].contains(name) {
                wanted.extend(selection.named(name)?);
            }
        }
        check_size(wanted.len().saturating_mul(bounds.len() - 1), most_rows)?;

        let (mut cell_reader, mut lines) = (CellReader::new(source)?, Vec::new());
        for line in wanted {
            let segments = match line.parts {
                Parts::One(Some(known)) => &known.segments[..],
                _ => &[],
            };
            lines.push(Figures {
                cells: cell_reader.cells(&line.parts, &bounds)?,
                has_counted: line.parts.has_counted(),
                serials: segments.iter().map(|segment| segment.serial.clone()).collect(),
                name: line.name,
                counter: line.counter,
            });
        }
        // It holds no lock, so readings that have been moved meanwhile may have looked like damage.
        if cell_reader.has_met_damage && source.has_changed()? {
            return Err(FileError::Damaged("it has changed while it was read".to_owned()).into());
        }
        Ok(Self { by: self.by, zone: self.zone.clone(), bounds, lines })
    }

    /// The first and the last.
    pub fn days(&self) -> (Date, Date) {
        let date = |time| local(time, &self.zone).date();
        (date(self.bounds[0]), date(self.bounds[self.bounds.len() - 1] - 1))
    }
}

fn check_size(rows: usize, most_rows: usize) -> Result<(), ReportError> {
    if rows <= most_rows {
        return Ok(());
    }
    Err(ReportError::BadQuery(format!(
        "that is {rows} rows or more, and the limit is {most_rows}: name fewer meters, or choose fewer days or longer \
         periods"
    )))
}
