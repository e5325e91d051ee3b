//! The rows of the table `reading`.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, params_from_iter};

use super::error::FileError;
use crate::outputs::history::entry::DAY;

/// One statement takes this many rows, which is three times as fast as one each.
const ROWS_A_STATEMENT: usize = 64;
/// Beyond any clock or meter. Within them no arithmetic overflows, whatever a file holds.
pub(super) const LAST_TIME: i64 = 1 << 37;
pub(super) const MOST_VALUE: i64 = 1 << 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StoredReading {
    pub time: i64,
    pub value: i64,
    pub on_quarter: bool,
}

impl StoredReading {
    pub(super) fn is_possible(self) -> bool {
        (0..LAST_TIME).contains(&self.time) && (0..MOST_VALUE).contains(&self.value)
    }
}

/// Each with its segment. A reading that is there already can only come to stand for a quarter hour.
pub(super) fn insert(file: &Connection, mut rows: Vec<(i64, StoredReading)>) -> Result<(), FileError> {
    // In the table's own order, which fills each page before the next.
    rows.sort_unstable_by_key(|(segment, reading)| (reading.time, *segment));
    let prepare = |count: usize| {
        file.prepare(&format!(
            "INSERT INTO reading VALUES {} ON CONFLICT DO UPDATE SET on_quarter = on_quarter OR excluded.on_quarter",
            vec!["(?, ?, ?, ?)"; count].join(", ")
        ))
    };
    let (many, rest) = rows.split_at(rows.len() - rows.len() % ROWS_A_STATEMENT);
    for (rows, count) in [(many, ROWS_A_STATEMENT), (rest, 1)].into_iter().filter(|(rows, _)| !rows.is_empty()) {
        let mut statement = prepare(count)?;
        for chunk in rows.chunks(count) {
            let cells = chunk.iter().flat_map(|(segment, it)| [it.time, *segment, it.value, it.on_quarter.into()]);
            statement.execute(params_from_iter(cells))?;
        }
    }
    let days = BTreeSet::from_iter(rows.iter().map(|(_, reading)| reading.time / DAY));
    days.into_iter().try_for_each(|day| mark_unpacked(file, day))
}

pub(super) fn mark_unpacked(file: &Connection, day: i64) -> Result<(), FileError> {
    file.execute("INSERT OR IGNORE INTO unpacked_day VALUES (?)", [day])?;
    Ok(())
}

pub(super) fn unpacked_days(file: &Connection) -> Result<Vec<i64>, FileError> {
    let mut statement = file.prepare("SELECT day FROM unpacked_day WHERE day BETWEEN 0 AND ? ORDER BY day")?;
    let days = statement.query_map([LAST_TIME / DAY], |row| row.get(0))?;
    Ok(days.collect::<Result<_, _>>()?)
}

/// The readings of each segment, oldest first.
pub(super) type BySegment = BTreeMap<i64, Vec<StoredReading>>;

pub(super) fn read_day(file: &Connection, day: i64, into: &mut BySegment) -> Result<(), FileError> {
    let mut statement = file
        .prepare("SELECT segment, time, value, on_quarter FROM reading WHERE time >= ? AND time < ? ORDER BY time")?;
    let mut rows = statement.query([day * DAY, (day + 1) * DAY])?;
    while let Some(row) = rows.next()? {
        let reading = StoredReading { time: row.get(1)?, value: row.get(2)?, on_quarter: row.get(3)? };
        into.entry(row.get(0)?).or_default().extend(reading.is_possible().then_some(reading));
    }
    Ok(())
}
