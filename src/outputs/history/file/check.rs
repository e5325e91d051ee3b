//! Holds a day's two forms against each other, and mends the one that is wrong.

use std::path::Path;

use rusqlite::Connection;

use super::catalog::{load_index, save_index};
use super::cursor::ReadingCursor;
use super::days::{PackedDays, by_day};
use super::error::FileError;
use super::index::Index;
use super::open::HistoryFile;
use super::packing::pack;
use super::rows::{self, StoredReading, insert_rows};
use crate::outputs::history::entry::DAY;

/// What a day should hold, and where it does not.
#[derive(Default)]
struct Comparison {
    rows: Vec<(i64, StoredReading)>,
    has_wrong_rows: bool,
    /// Each segment whose packed day is wrong, with the right one.
    packed: Vec<(i64, Option<Vec<u8>>)>,
    has_new_damage: bool,
}

impl Comparison {
    /// Notes in the `index` what is beyond mending.
    fn of(file: &Connection, index: &mut Index, day: i64) -> Result<Self, FileError> {
        let (mut cursor, mut packed) = (ReadingCursor::new(file)?, PackedDays::new(file)?);
        let (stored_rows, mut comparison) = (rows::read_day(file, day)?, Self::default());
        for segment in index.segments_mut().filter(|segment| segment.days().contains(&day)) {
            let noon = day * DAY + DAY / 2;
            let recorded = cursor.read(segment, noon, noon)?;
            let of_day = by_day(&recorded.readings).remove(&day);
            let right = of_day.map(|(follows, readings)| pack(segment.id, day, follows, readings));
            if packed.get(segment.id, day)? != right {
                comparison.packed.push((segment.id, right));
            }
            let readings = of_day.map_or(&[][..], |(_, readings)| readings);
            comparison.has_wrong_rows |= stored_rows.get(&segment.id).map_or(&[][..], Vec::as_slice) != readings;
            comparison.rows.extend(readings.iter().map(|reading| (segment.id, *reading)));
            comparison.has_new_damage |= recorded.has_new_damage_for(segment);
            (segment.holes, segment.contradictions) = (recorded.holes, recorded.contradictions);
        }
        Ok(comparison)
    }

    fn is_sound(&self) -> bool {
        !self.has_wrong_rows && self.packed.is_empty() && !self.has_new_damage
    }
}

impl HistoryFile {
    /// A file of format 1 has nothing to check a day by.
    pub fn is_day_sound(path: &Path, day: i64) -> Result<bool, FileError> {
        let mut file = Self::open_as_it_is(path)?;
        if file.is_format_1()? {
            return Ok(true);
        }
        let file = file.begin_read()?;
        Ok(Comparison::of(&file, &mut load_index(&file)?, day)?.is_sound())
    }

    /// Tells whether there was anything to mend.
    pub fn mend_day(&mut self, day: i64) -> Result<bool, FileError> {
        let file = self.begin_write()?;
        let mut index = load_index(&file)?;
        let comparison = Comparison::of(&file, &mut index, day)?;
        if comparison.is_sound() {
            return Ok(false);
        }
        let mut packed = PackedDays::new(&file)?;
        for (segment, bytes) in &comparison.packed {
            packed.set(*segment, day, bytes.as_deref())?;
        }
        drop(packed);
        if comparison.has_wrong_rows {
            file.execute("DELETE FROM reading WHERE time >= ? AND time < ?", [day * DAY, (day + 1) * DAY])?;
            insert_rows(&file, comparison.rows)?;
        }
        index.awaits_backup |= comparison.has_new_damage;
        if !Comparison::of(&file, &mut index, day)?.is_sound() {
            return Err(FileError::Damaged("a day's readings cannot be mended in their place".to_owned()));
        }
        save_index(&file, &mut index)?;
        file.commit()?;
        Ok(true)
    }
}
