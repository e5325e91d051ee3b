//! Writes a new file with all that a history and its backup hold, and marks what neither has.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use super::merge::Merged;
use crate::outputs::history::entry::{DAY, QUARTER};
use crate::outputs::history::file::{
    FileError, HistoryFile, Index, MODE, PackedDays, ReadingCursor, Recorded, Segment, StoredReading, TimeSpan,
    find_contradictions, save_index, write_packed, write_rows,
};
use crate::util::files::{Rights, create_afresh, with_ending};

/// Readings, and the index that says which there should be.
pub struct StoredHistory {
    pub file: HistoryFile,
    pub index: Index,
    /// Whether it is a file that others may write.
    is_shared: bool,
}

impl StoredHistory {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let file = HistoryFile::open(path)?;
        Ok(Self { index: file.index()?, file, is_shared: true })
    }

    pub fn of(file: HistoryFile, index: Index) -> Self {
        Self { file, index, is_shared: false }
    }

    /// Since its index was read.
    pub fn has_changed(&self) -> Result<bool, FileError> {
        Ok(self.is_shared && self.file.index()?.writes != self.index.writes)
    }

    /// The times in which readings are lost.
    pub fn holes(&self) -> Result<Vec<TimeSpan>, FileError> {
        let (mut cursor, mut holes) = (ReadingCursor::new(self.file.connection())?, Vec::new());
        for segment in self.index.segments() {
            holes.extend(cursor.read_all(segment)?.holes);
        }
        Ok(holes)
    }
}

/// Makes it beside `path`, and gives its name and its index. Nothing is left of a try that fails.
pub(super) fn rebuild(
    path: &Path,
    live: &StoredHistory,
    backup: Option<&StoredHistory>,
) -> Result<(PathBuf, Index), FileError> {
    let new = with_ending(path, if backup.is_some() { ".merging" } else { ".salvaging" });
    let _ = std::fs::remove_file(with_ending(&new, "-journal"));
    create_afresh(&new, Rights::beside(path, MODE))?;
    match fill(&new, live, backup).and_then(|index| Ok(File::open(&new)?.sync_all().map(|()| index)?)) {
        Ok(index) => Ok((new, index)),
        Err(error) => {
            let _ = std::fs::remove_file(&new);
            Err(error)
        }
    }
}

fn fill(new: &Path, live: &StoredHistory, backup: Option<&StoredHistory>) -> Result<Index, FileError> {
    let Merged { mut index, of_live } = match backup {
        Some(backup) => Merged::of(&live.index, &backup.index),
        None => Merged::alone(&live.index),
    };
    let of_backup = BTreeMap::from_iter(backup.iter().flat_map(|it| it.index.segments()).map(|it| (it.id, it)));
    let mut live_cursor = ReadingCursor::new(live.file.connection())?;
    let mut backup_cursor = backup.map(|backup| ReadingCursor::new(backup.file.connection())).transpose()?;

    let mut file = HistoryFile::open_or_create(new)?.unsynced()?;
    let file = file.begin_write()?;
    let mut packed = PackedDays::new(&file)?;
    let moved_from = backup.map_or(i64::MAX, |backup| live.index.moved_since(&backup.index));
    let (mut has_lost, mut first_unsaved) = (false, i64::MAX);
    for segment in index.segments_mut() {
        let in_live = of_live.get(&segment.id).map(|own| live_cursor.read_all(own)).transpose()?.unwrap_or_default();
        let saved = backup_cursor.as_mut().zip(of_backup.get(&segment.id));
        let mut in_backup = saved.map(|(cursor, own)| cursor.read_all(own)).transpose()?.unwrap_or_default();
        if !in_live.readings.is_empty() {
            in_backup.readings.retain(|reading| reading.time < moved_from);
        }
        has_lost |= in_live.has_new_damage_for(segment);
        let readings = unite(segment, [&in_live, &in_backup]);
        let unsaved = readings.iter().find(|reading| in_backup.readings.binary_search(reading).is_err());
        first_unsaved = first_unsaved.min(unsaved.map_or(i64::MAX, |reading| reading.time));
        write_packed(&mut packed, segment.id, &readings)?;
    }
    drop(packed);
    match backup {
        Some(_) if first_unsaved < i64::MAX => index.note_rewrite(first_unsaved / DAY),
        Some(_) => {}
        None => index.awaits_backup |= has_lost,
    }
    write_rows(&file, &index)?;
    save_index(&file, &mut index)?;
    file.commit()?;
    Ok(index)
}

/// The readings of both. It sets the segment's ends and its damage to match.
fn unite(segment: &mut Segment, parts: [&Recorded; 2]) -> Vec<StoredReading> {
    let mut readings = [&parts[0].readings[..], &parts[1].readings].concat();
    readings.sort_by_key(|reading| (reading.time, !reading.on_quarter));
    readings.dedup_by_key(|reading| reading.time);
    if let Some((first, last)) = readings.first().zip(readings.last()) {
        segment.set_ends(*first, *last);
    }

    // A gap is an outage, and no hole, if either part has all that was read in that time.
    let has_hole = |part: &Recorded, gap: TimeSpan| part.holes.iter().any(|hole| hole.overlaps(gap));
    let vouches = |part: &Recorded, gap: TimeSpan| {
        let ends = part.readings.first().zip(part.readings.last());
        let spans_it =
            ends.is_some_and(|(first, last)| first.stands_for() <= gap.after && last.stands_for() >= gap.before);
        spans_it && !has_hole(part, gap)
    };
    let gaps = readings.windows(2).map(|pair| TimeSpan::between(pair[0], pair[1]));
    let is_hole = |gap: &TimeSpan| {
        let is_doubted = parts.iter().any(|part| has_hole(part, *gap)) && !parts.iter().any(|part| vouches(part, *gap));
        // Where one part ends and the other goes on at the next quarter hour, nothing is missing.
        let is_in_all = parts.iter().all(|part| part.readings.is_empty() || has_hole(part, *gap));
        is_doubted && (gap.before - gap.after > QUARTER || is_in_all)
    };
    segment.holes = gaps.filter(is_hole).collect();

    segment.contradictions =
        [&parts[0].contradictions[..], &parts[1].contradictions, &find_contradictions(&readings)].concat();
    segment.contradictions.sort();
    segment.contradictions.dedup();
    readings
}
