//! The last days and months of each meter and sum, worked out after each write so that the status page reads no file.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::configured::Configured;
use super::entry::QUARTER;
use super::file::FileError;
use super::repair::StoredHistory;
use super::report::{Cell, CellReader, Month, Parts, ReportScope, Subject, local, start_of};
use crate::profile::Counter;

const DAYS: usize = 31;
const MONTHS: usize = 12;
const EXPORTED: &str = "active_energy_exported";

pub struct Overview {
    /// The local time of the last quarter hour, where today and this month end.
    pub until: jiff::civil::DateTime,
    /// Oldest first.
    pub days: Vec<Date>,
    pub months: Vec<Month>,
    /// None while there is no reading.
    pub first_month: Option<Month>,
    pub accounts: Vec<Account>,
    pub has_met_damage: bool,
}

/// The active energy of a meter or sum, in one direction.
pub struct Account {
    pub name: String,
    pub is_sum: bool,
    pub is_export: bool,
    pub days: Vec<Cell>,
    pub months: Vec<Cell>,
}

impl Overview {
    pub fn make(source: &StoredHistory, configured: &Configured, now: i64, zone: &TimeZone) -> Result<Self, FileError> {
        let end = now / QUARTER * QUARTER;
        let until = local(end, zone);
        let today = until.date();
        let mut days = Vec::from_iter(std::iter::successors(Some(today), |day| day.yesterday().ok()).take(DAYS));
        let mut months =
            Vec::from_iter(std::iter::successors(Some(Month::of(today)), |it| Some(it.before())).take(MONTHS));
        days.reverse();
        months.reverse();
        let bounds_of = |starts: &mut dyn Iterator<Item = Date>| {
            Vec::from_iter(starts.map(|date| start_of(date, zone)).chain([end]))
        };
        let day_bounds = bounds_of(&mut days.iter().copied());
        let month_bounds = bounds_of(&mut months.iter().map(|month| month.0));

        let selection = ReportScope { index: &source.index.meters, configured, start: month_bounds[0], end };
        let (mut cell_reader, mut accounts) = (CellReader::new(source)?, Vec::new());
        for Subject { name, counter, parts } in selection.everything() {
            let (is_sum, is_export) = (matches!(parts, Parts::Sum(_)), counter.name == EXPORTED);
            let is_shown = counter.is_same(&Counter::main()) || (is_export && parts.has_counted());
            if !is_shown || !(is_sum || configured.has(&name)) {
                continue;
            }
            let (days, months) = (cell_reader.cells(&parts, &day_bounds)?, cell_reader.cells(&parts, &month_bounds)?);
            if !is_export || months.iter().any(|month| month.used.is_some_and(|used| used != 0)) {
                accounts.push(Account { name, is_sum, is_export, days, months });
            }
        }
        accounts.sort_by_key(|account| !account.is_sum);

        let first_month = source.index.times().map(|(first, _)| Month::of(local(first, zone).date()));
        Ok(Self { until, days, months, first_month, accounts, has_met_damage: cell_reader.has_met_damage })
    }
}
