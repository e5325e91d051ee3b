//! Reads a segment's readings in order, from the packed days and the others.

use rusqlite::{Connection, Statement};

use super::error::FileError;
use super::packing::unpack;
use super::rows::{self, BySegment, StoredReading};
use crate::outputs::history::entry::{DAY, QUARTER};

/// The days from ?2 to ?3, and the nearest on either side that has a reading.
const PACKED_DAYS: &str = "
    SELECT day, readings FROM packed
    WHERE segment = ?1 AND day NOT IN unpacked_day AND day BETWEEN
        ifnull((SELECT max(day) FROM packed WHERE segment = ?1 AND day < ?2 AND day NOT IN unpacked_day), ?2) AND
        ifnull((SELECT min(day) FROM packed WHERE segment = ?1 AND day > ?3 AND day NOT IN unpacked_day), ?3)
    ORDER BY day";

pub struct ReadingCursor<'a> {
    packed_days: Statement<'a>,
    /// As a rule only today's.
    unpacked: BySegment,
}

impl<'a> ReadingCursor<'a> {
    pub fn new(file: &'a Connection) -> Result<Self, FileError> {
        let mut unpacked = BySegment::new();
        for day in rows::unpacked_days(file)? {
            rows::read_day(file, day, &mut unpacked)?;
        }
        Ok(Self { packed_days: file.prepare(PACKED_DAYS)?, unpacked })
    }

    /// Gives at least those from `start` to `end` and the nearest on either side, a day or so at a time.
    pub fn read(
        &mut self,
        segment: i64,
        start: i64,
        end: i64,
        take: &mut dyn FnMut(&[StoredReading]),
    ) -> Result<(), FileError> {
        let mut unpacked = self.unpacked.get(&segment).map_or(&[][..], Vec::as_slice);
        let mut rows = self.packed_days.query([segment, (start - QUARTER) / DAY, (end + QUARTER) / DAY])?;
        let mut readings = Vec::new();
        while let Some(row) = rows.next()? {
            let (day, earlier) = (row.get(0)?, unpacked);
            readings.clear();
            let bytes = row.get_ref(1)?.as_blob().ok();
            if bytes.and_then(|bytes| unpack(day, bytes, &mut readings)).is_none() {
                return Err(FileError::Damaged("a day's readings cannot be unpacked".to_owned()));
            }
            let count = earlier.partition_point(|reading| reading.time / DAY < day);
            take(&earlier[..count]);
            take(&readings);
            unpacked = &earlier[count..];
        }
        take(unpacked);
        Ok(())
    }
}
