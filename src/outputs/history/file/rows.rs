//! The rows of the table `reading`.

use std::collections::BTreeMap;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Row, RowIndex, params_from_iter};

use super::error::FileError;
use crate::outputs::history::entry::{DAY, QUARTER};

/// One statement takes this many rows, which is three times as fast as one each.
const ROWS_A_STATEMENT: usize = 64;
/// Beyond any clock or meter. Within them no arithmetic overflows, whatever a file holds.
pub(super) const LAST_TIME: i64 = 1 << 37;
pub(super) const MOST_VALUE: i64 = 1 << 50;

/// Those of segment ?1 from ?2 to ?3, and the nearest on either side within ?4 to ?5.
const AROUND: &str = "
    SELECT time, value, on_quarter FROM reading WHERE segment = ?1 AND time BETWEEN
        ifnull((SELECT max(time) FROM reading WHERE segment = ?1 AND time BETWEEN ?4 AND ?2), ?2) AND
        ifnull((SELECT min(time) FROM reading WHERE segment = ?1 AND time BETWEEN ?3 AND ?5), ?3)
    ORDER BY time";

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

    /// Its time in a report.
    pub fn stands_for(self) -> i64 {
        if self.on_quarter { (self.time + QUARTER / 2) / QUARTER * QUARTER } else { self.time }
    }

    /// From the first three columns.
    fn of(row: &Row) -> Option<Self> {
        let reading = Self { time: integer(row, 0), value: integer(row, 1), on_quarter: integer(row, 2) != 0 };
        reading.is_possible().then_some(reading)
    }
}

/// A fraction is dropped, and what is no number is -1.
pub(super) fn integer(row: &Row, column: impl RowIndex) -> i64 {
    match row.get_ref(column) {
        Ok(ValueRef::Integer(number)) => number,
        Ok(ValueRef::Real(number)) => number as i64,
        _ => -1,
    }
}

/// Each with its segment.
pub fn insert_rows(file: &Connection, mut rows: Vec<(i64, StoredReading)>) -> Result<(), FileError> {
    // In the table's own order, which fills each page before the next.
    rows.sort_unstable_by_key(|(segment, reading)| (reading.time, *segment));
    let prepare =
        |count| file.prepare(&format!("REPLACE INTO reading VALUES {}", vec!["(?, ?, ?, ?)"; count].join(",")));
    let (many, rest) = rows.split_at(rows.len() - rows.len() % ROWS_A_STATEMENT);
    for (rows, count) in [(many, ROWS_A_STATEMENT), (rest, 1)].into_iter().filter(|(rows, _)| !rows.is_empty()) {
        let mut statement = prepare(count)?;
        for chunk in rows.chunks(count) {
            let cells = chunk.iter().flat_map(|(segment, it)| [it.time, *segment, it.value, it.on_quarter.into()]);
            statement.execute(params_from_iter(cells))?;
        }
    }
    Ok(())
}

/// The readings of each segment, oldest first.
pub(super) type BySegment = BTreeMap<i64, Vec<StoredReading>>;

pub(super) fn read_day(file: &Connection, day: i64) -> Result<BySegment, FileError> {
    let query = "SELECT time, value, on_quarter, segment FROM reading WHERE time >= ? AND time < ? ORDER BY time";
    let (mut statement, mut by_segment) = (file.prepare(query)?, BySegment::new());
    let mut rows = statement.query([day * DAY, (day + 1) * DAY])?;
    while let Some(row) = rows.next()? {
        let Some(reading) = StoredReading::of(row).filter(|reading| reading.time / DAY == day) else { continue };
        let of_segment = by_segment.entry(integer(row, 3)).or_default();
        if of_segment.last().is_none_or(|last| last.time < reading.time) {
            of_segment.push(reading);
        }
    }
    Ok(by_segment)
}

/// The segment's readings in the `wanted` times, and the nearest on either side `within` those.
pub(super) fn read_around(
    file: &Connection,
    segment: i64,
    wanted: (i64, i64),
    within: (i64, i64),
) -> Result<Vec<StoredReading>, FileError> {
    let mut statement = file.prepare(AROUND)?;
    let rows =
        statement.query_map([segment, wanted.0, wanted.1, within.0, within.1], |row| Ok(StoredReading::of(row)))?;
    Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
}

/// The time of the first reading of any segment after this one.
pub(super) fn next_time(file: &Connection, time: i64) -> Result<Option<i64>, FileError> {
    let query = "SELECT min(time) FROM reading WHERE time > ? AND time < ?";
    Ok(Some(file.query_row(query, [time, LAST_TIME], |row| Ok(integer(row, 0)))?).filter(|next| *next > time))
}

/// The time of the last reading of any segment up to this one.
pub(super) fn previous_time(file: &Connection, time: i64) -> Result<Option<i64>, FileError> {
    let query = "SELECT max(time) FROM reading WHERE time <= ?";
    Ok(Some(file.query_row(query, [time], |row| Ok(integer(row, 0)))?).filter(|last| (0..=time).contains(last)))
}
