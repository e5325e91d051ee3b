//! Writes a segment's readings in both of their forms: as packed days, and as rows.

use std::collections::BTreeMap;

use rusqlite::{Connection, OptionalExtension, Statement, params};

use super::error::FileError;
use super::index::Index;
use super::packing::{Follows, pack, unpack};
use super::rows::{StoredReading, insert_rows};
use crate::outputs::history::entry::DAY;

/// The readings of each day, with the time of the one before them.
pub(super) fn by_day(readings: &[StoredReading]) -> BTreeMap<i64, (Follows, &[StoredReading])> {
    let (mut days, mut follows) = (BTreeMap::new(), None);
    for of_day in readings.chunk_by(|one, other| one.time / DAY == other.time / DAY) {
        days.insert(of_day[0].time / DAY, (follows, of_day));
        follows = of_day.last().map(|last| last.time);
    }
    days
}

/// The table `packed`.
pub struct PackedDays<'a> {
    select: Statement<'a>,
    replace: Statement<'a>,
    delete: Statement<'a>,
}

impl<'a> PackedDays<'a> {
    pub fn new(file: &'a Connection) -> Result<Self, FileError> {
        Ok(Self {
            select: file.prepare("SELECT readings FROM packed WHERE segment = ? AND day = ?")?,
            replace: file.prepare("REPLACE INTO packed VALUES (?, ?, ?)")?,
            delete: file.prepare("DELETE FROM packed WHERE segment = ? AND day = ?")?,
        })
    }

    pub fn get(&mut self, segment: i64, day: i64) -> Result<Option<Vec<u8>>, FileError> {
        Ok(self.select.query_row([segment, day], |row| Ok(row.get(0).unwrap_or_default())).optional()?)
    }

    pub fn set(&mut self, segment: i64, day: i64, bytes: Option<&[u8]>) -> Result<(), FileError> {
        match bytes {
            Some(bytes) => self.replace.execute(params![segment, day, bytes])?,
            None => self.delete.execute([segment, day])?,
        };
        Ok(())
    }
}

/// Changes to the readings of several segments. The rows are added at the end, all in the order of time.
pub(super) struct DayWriter<'a> {
    file: &'a Connection,
    packed: PackedDays<'a>,
    new_rows: Vec<(i64, StoredReading)>,
    first_changed_day: Option<i64>,
}

impl<'a> DayWriter<'a> {
    pub fn new(file: &'a Connection) -> Result<Self, FileError> {
        Ok(Self { file, packed: PackedDays::new(file)?, new_rows: Vec::new(), first_changed_day: None })
    }

    /// Both lists go to the segment's end. Unless they are all of it, their first day is the same in both.
    pub fn replace(&mut self, segment: i64, old: &[StoredReading], new: &[StoredReading]) -> Result<(), FileError> {
        let (old_days, new_days) = (by_day(old), by_day(new));
        let gone = old_days.keys().filter(|day| !new_days.contains_key(day));
        for &day in new_days.keys().chain(gone).filter(|day| old_days.get(day) != new_days.get(day)) {
            let bytes = new_days.get(&day).map(|(follows, readings)| pack(segment, day, *follows, readings));
            self.packed.set(segment, day, bytes.as_deref())?;
            self.first_changed_day = Some(self.first_changed_day.unwrap_or(day).min(day));
        }
        for gone in old.iter().filter(|reading| new.binary_search_by_key(&reading.time, |it| it.time).is_err()) {
            self.file.execute("DELETE FROM reading WHERE time = ? AND segment = ?", [gone.time, segment])?;
        }
        self.new_rows.extend(new.iter().filter(|reading| old.binary_search(reading).is_err()).map(|it| (segment, *it)));
        Ok(())
    }

    pub fn finish(self, index: &mut Index) -> Result<(), FileError> {
        if let Some(day) = self.first_changed_day.filter(|day| *day < index.first_open_day()) {
            index.note_rewrite(day);
        }
        insert_rows(self.file, self.new_rows)
    }
}

/// For a new file: first all the readings of each segment, and then `write_rows`.
pub fn write_packed(packed: &mut PackedDays, segment: i64, readings: &[StoredReading]) -> Result<(), FileError> {
    for (day, (follows, of_day)) in by_day(readings) {
        packed.set(segment, day, Some(&pack(segment, day, follows, of_day)))?;
    }
    Ok(())
}

/// Makes the rows of all packed days.
pub fn write_rows(file: &Connection, index: &Index) -> Result<(), FileError> {
    let (mut packed, mut of_day) = (PackedDays::new(file)?, Vec::new());
    for day in index.days() {
        let mut rows = Vec::new();
        for segment in index.segments().filter(|segment| segment.days().contains(&day)) {
            let Some(bytes) = packed.get(segment.id, day)? else { continue };
            unpack(segment.id, day, &bytes, &mut of_day)
                .ok_or_else(|| std::io::Error::other("the disk gives back other bytes than were written to it"))?;
            rows.extend(of_day.iter().map(|reading| (segment.id, *reading)));
        }
        insert_rows(file, rows)?;
    }
    Ok(())
}
