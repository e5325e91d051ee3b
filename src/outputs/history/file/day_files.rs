//! All that was read on a day as one string of bytes, for a backup.
//!
//! It has, for each segment, the segment's id and the length of its packed day as signed varints, and then that day.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::cursor::ReadingCursor;
use super::days::{PackedDays, by_day};
use super::error::FileError;
use super::index::Index;
use super::open::HistoryFile;
use super::packing::{is_sound_day, pack, put, take, unpack};
use crate::outputs::history::entry::DAY;

impl HistoryFile {
    /// Leaves out the days that have no reading. It fails if it finds damage that the `index` does not know of.
    pub fn export_days(&self, index: &Index, days: RangeInclusive<i64>) -> Result<BTreeMap<i64, Vec<u8>>, FileError> {
        let (mut cursor, mut files) = (ReadingCursor::new(self.connection())?, BTreeMap::<_, Vec<u8>>::new());
        let (start, end) = (days.start() * DAY, (days.end() + 1) * DAY - 1);
        for segment in index.segments().filter(|segment| segment.first_time <= end && segment.last_time >= start) {
            let recorded = cursor.read(segment, start, end)?;
            if recorded.has_new_damage_for(segment) {
                return Err(FileError::Damaged("some of its readings are gone".to_owned()));
            }
            for (day, (follows, readings)) in by_day(&recorded.readings).range(days.clone()) {
                let (file, bytes) = (files.entry(*day).or_default(), pack(segment.id, *day, *follows, readings));
                put(file, segment.id);
                put(file, bytes.len() as i64);
                file.extend(bytes);
            }
        }
        Ok(files)
    }

    /// Takes in as much of it as passes its checks.
    pub fn import_day(&mut self, day: i64, bytes: &[u8]) -> Result<(), FileError> {
        let file = self.begin_write()?;
        let mut table = PackedDays::new(&file)?;
        packed_days(day, bytes).try_for_each(|(segment, packed)| table.set(segment, day, Some(packed)))?;
        drop(table);
        Ok(file.commit()?)
    }
}

/// The segment and the time of each reading in a day's bytes.
pub fn readings_of_day(day: i64, bytes: &[u8]) -> BTreeSet<(i64, i64)> {
    let (mut all, mut readings) = (BTreeSet::new(), Vec::new());
    for (segment, packed) in packed_days(day, bytes) {
        if unpack(segment, day, packed, &mut readings).is_some() {
            all.extend(readings.iter().map(|reading| (segment, reading.time)));
        }
    }
    all
}

/// Each with its segment, up to the first that fails its check.
fn packed_days(day: i64, mut bytes: &[u8]) -> impl Iterator<Item = (i64, &[u8])> {
    std::iter::from_fn(move || {
        let (segment, length) = (take(&mut bytes)?, usize::try_from(take(&mut bytes)?).ok()?);
        let packed;
        (packed, bytes) = bytes.split_at_checked(length)?;
        is_sound_day(segment, day, packed).then_some((segment, packed))
    })
}
