//! All that was read on a day as one string of bytes, for a backup.
//!
//! It has, for each segment, the segment's id and the length of its packed day as signed varints, and then that day.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::cursor::ReadingCursor;
use super::days::{PackedDays, by_day};
use super::error::FileError;
use super::index::Index;
use super::open::HistoryFile;
use super::packing::{is_sound_day, pack, put, take};
use crate::outputs::history::entry::DAY;

impl HistoryFile {
    /// Leaves out the days that have no reading. It fails if it finds damage that the `index` does not know of.
    pub fn export_days(&self, index: &Index, days: RangeInclusive<i64>) -> Result<BTreeMap<i64, Vec<u8>>, FileError> {
        let (mut cursor, mut files) = (ReadingCursor::new(self.connection())?, BTreeMap::<_, Vec<u8>>::new());
        let (start, end) = (days.start() * DAY, (days.end() + 1) * DAY - 1);
        for segment in index.segments().filter(|segment| segment.first_time <= end && segment.last_time >= start) {
            let recorded = cursor.read(segment, start, end)?;
            if recorded.has_news_for(segment) {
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
    pub fn import_day(&mut self, day: i64, mut bytes: &[u8]) -> Result<(), FileError> {
        let mut next = || {
            let (segment, length) = (take(&mut bytes)?, usize::try_from(take(&mut bytes)?).ok()?);
            let packed;
            (packed, bytes) = bytes.split_at_checked(length)?;
            is_sound_day(segment, day, packed).then_some((segment, packed))
        };
        let file = self.write()?;
        let mut table = PackedDays::new(&file)?;
        while let Some((segment, packed)) = next() {
            table.set(segment, day, Some(packed))?;
        }
        drop(table);
        Ok(file.commit()?)
    }
}
