//! A history whose every reading is known, in a folder of its own.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::ValueEnum;
use jiff::tz::TimeZone;

use crate::outputs::history::{
    Cell, ClockState, Configured, DAY, Entry, FileError, HistoryFile, Keeper, Note, QUARTER, Query, Reading,
    RecordedMeter, Report, ReportError, parse_date,
};
use crate::profile::{Counter, Labels};
use crate::store::RunStart;

/// The 1st of November 2026.
pub const START: i64 = 20_758 * DAY;
pub const METERS: [&str; 3] = ["a", "b", "c"];

pub struct Site {
    pub folder: tempfile::TempDir,
    /// The first quarter hour, counted from `START`, that has not been recorded.
    pub next_quarter: i64,
}

/// `a` uses 3 kWh in each quarter hour, so 288 a day. `b` is uneven, and unheard for half of the 3rd and the 4th. `c` is
/// reset at noon on the 5th.
fn reading(meter: usize, quarter: i64) -> Option<Entry> {
    const RESET_AT: i64 = 4 * 96 + 48;
    let (value, run_start) = match meter {
        0 => (30_000_000 + 3000 * quarter, None),
        1 if (2 * 96 + 48..3 * 96 + 48).contains(&quarter) => return None,
        1 => (5_000_000 + 700 * quarter + quarter * 7919 % 600, None),
        _ if quarter < RESET_AT => (9_000_000 + 100 * quarter, None),
        _ => (100 * (quarter - RESET_AT), (quarter == RESET_AT).then_some(RunStart::Cleared)),
    };
    let (name, labels, bus) = (METERS[meter].to_owned(), Labels::default(), "line".to_owned());
    let (address, model, serial) = (meter as u8 + 1, "em540".to_owned(), format!("S{meter}"));
    Some(Entry::Reading(Reading {
        source: Arc::new(RecordedMeter { name, labels, bus, address, model, serial }),
        counter: Arc::new(Counter::main()),
        time: START + quarter * QUARTER - 5 + meter as i64,
        value,
        on_quarter: true,
        run_start,
        is_unusual: false,
        is_provisional: false,
    }))
}

impl Site {
    /// With the readings of whole days, up to their last midnight.
    pub fn with_days(days: i64) -> Self {
        let mut site = Self::empty_at(0);
        site.record(1).unwrap();
        (0..days).for_each(|_| site.record(96).unwrap());
        site
    }

    pub fn empty_at(next_quarter: i64) -> Self {
        Self { folder: tempfile::tempdir().unwrap(), next_quarter }
    }

    pub fn copy(&self) -> Self {
        let copy = Self::empty_at(self.next_quarter);
        for entry in self.folder.path().read_dir().unwrap().map(Result::unwrap) {
            std::fs::copy(entry.path(), copy.folder.path().join(entry.file_name())).unwrap();
        }
        copy
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("history.sqlite")
    }

    /// As a daemon that has just started. What fails can be tried again.
    pub fn record(&mut self, quarters: i64) -> Result<(), FileError> {
        self.record_by(&mut Keeper::new(&self.path()), quarters)
    }

    pub fn record_by(&mut self, keeper: &mut Keeper, quarters: i64) -> Result<(), FileError> {
        let all = self.next_quarter..self.next_quarter + quarters;
        let entries = Vec::from_iter(all.clone().flat_map(|quarter| (0..3).filter_map(move |it| reading(it, quarter))));
        let clock = ClockState { time: START + (all.end - 1) * QUARTER, ..ClockState::default() };
        keeper.append(&entries, &clock)?;
        self.next_quarter = all.end;
        Ok(())
    }

    /// What the daemon's checker and writer do between them. Gives how many days they have mended.
    pub fn check_all_days(&self) -> usize {
        let (path, mut mended) = (self.path(), 0);
        let mut keeper = Keeper::new(&path);
        for day in keeper.with_file(|file| file.index()).unwrap().days() {
            match HistoryFile::is_day_sound(&path, day) {
                Ok(true) => {}
                Ok(false) => mended += usize::from(keeper.with_file(|file| file.mend_day(day)).unwrap()),
                Err(error) => assert!(keeper.salvage_if_damaged().unwrap(), "{error}"),
            }
        }
        if mended > 0 {
            keeper.salvage_if_damaged().unwrap();
        }
        mended
    }

    /// With the triggers, as `sqlite3` would.
    pub fn sql(&self, statements: &str) -> rusqlite::Result<()> {
        rusqlite::Connection::open(self.path())?.execute_batch(statements)
    }

    pub fn number(&self, query: &str) -> i64 {
        rusqlite::Connection::open(self.path()).unwrap().query_row(query, [], |row| row.get(0)).unwrap()
    }

    pub fn set_aside(&self) -> usize {
        crate::outputs::history::SetAside::faults_beside(&self.path()).len()
    }

    /// Of each meter, from the 1st of November to this day.
    pub fn cells(&self, to: &str, by: &str) -> Vec<Vec<Cell>> {
        cells_of(&self.path(), to, by).unwrap()
    }
}

/// As the command `report` gives them, also of a damaged file.
pub fn cells_of(path: &Path, to: &str, by: &str) -> Result<Vec<Vec<Cell>>, ReportError> {
    let configured =
        Configured { meters: METERS.map(|name| (name.to_owned(), Labels::default())).into(), sums: Vec::new() };
    let (to, by) = (parse_date(to).unwrap(), ValueEnum::from_str(by, false).unwrap());
    let query = Query { names: Vec::new(), month: None, from: parse_date("2026-11-01").ok(), to: Some(to), by };
    let today = (TimeZone::UTC, to);
    let report = match Report::make(path, &configured, &query, &today, 100_000) {
        Err(ReportError::File(error)) if error.may_be_damage() => {
            Report::of_source(&Keeper::read_damaged(path)?, &configured, &query, &today, 100_000)
        }
        report => report,
    };
    Ok(report?.lines.into_iter().map(|line| line.cells).collect())
}

pub fn is_damaged(cell: &Cell) -> bool {
    cell.notes().any(|note| note == Note::Damaged)
}

/// The periods, counted from 0, that have the note `damaged`.
pub fn damaged(cells: &[Cell]) -> Vec<usize> {
    (0..cells.len()).filter(|period| is_damaged(&cells[*period])).collect()
}
