//! Writes entries, all of them or none.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::Connection;

use super::catalog::{load_index, save_index};
use super::cursor::{ReadingCursor, Recorded};
use super::days::DayWriter;
use super::error::FileError;
use super::index::{Index, Segment, SegmentCause};
use super::open::HistoryFile;
use super::retime;
use super::rows::StoredReading;
use super::segments::{Placement, place};
use crate::outputs::history::entry::{ClockState, Entry, Reading, RecordedMeter};
use crate::profile::Counter;
use crate::store::RunStart;

impl HistoryFile {
    pub fn append(&mut self, entries: &[Entry], clock: &ClockState) -> Result<(), FileError> {
        let file = self.begin_write()?;
        let mut batch = Batch { file: &file, index: load_index(&file)?, places: BTreeMap::new(), new: BTreeMap::new() };
        for entry in entries {
            match entry {
                Entry::Reading(reading) => batch.add(reading)?,
                Entry::Rename(rename) => batch.flush()?.rename(rename),
                Entry::Retime(by) => retime::move_provisional(&file, batch.flush()?, *by)?,
                Entry::Settle => batch.index.segments_mut().for_each(|segment| segment.provisional_from = None),
                Entry::ClockSet(now) => retime::undo_leap(&file, batch.flush()?, *now)?,
            }
        }
        let index = batch.flush()?;
        index.clock = Some(clock.clone());
        save_index(&file, index)?;
        Ok(file.commit()?)
    }
}

/// Readings on their way into the file.
struct Batch<'a> {
    file: &'a Connection,
    index: Index,
    /// Where each counter is in the index. Its readings share their source and counter, so that is looked up once.
    places: BTreeMap<(*const RecordedMeter, *const Counter), (usize, usize)>,
    /// By id: the segment as it is in the file, if it is there, and its new readings.
    new: BTreeMap<i64, (Option<Segment>, Vec<StoredReading>)>,
}

impl Batch<'_> {
    fn add(&mut self, reading: &Reading) -> Result<(), FileError> {
        let mut row = StoredReading { time: reading.time, value: reading.value, on_quarter: reading.on_quarter };
        if !row.is_possible() {
            return Ok(());
        }
        let key = (Arc::as_ptr(&reading.source), Arc::as_ptr(&reading.counter));
        let (meter, counter) =
            *self.places.entry(key).or_insert_with(|| self.index.enter(&reading.source, &reading.counter));
        let run_start = match reading.run_start {
            Some(RunStart::Returned { fault_began_with }) if !self.undo_fault(meter, counter, fault_began_with)? => {
                Some(RunStart::Jumped)
            }
            run_start => run_start,
        };
        let segments = &mut self.index.meters[meter].counters[counter].segments;
        let placement = segments.last().map(|last| place(last, &reading.source.device(), row, run_start));
        match placement.unwrap_or(Placement::Starts(SegmentCause::Start)) {
            Placement::StepsBack => {}
            Placement::Starts(cause) => {
                self.index.last_segment += 1;
                segments.push(Segment::start(self.index.last_segment, cause, reading));
                self.new.insert(self.index.last_segment, (None, vec![row]));
            }
            placement => {
                let Some(last) = segments.last_mut() else { return Ok(()) };
                let (_, rows) = self.new.entry(last.id).or_insert_with(|| (Some(last.clone()), Vec::new()));
                if let Placement::GoesOn { is_unusual } = placement {
                    last.extend(reading, is_unusual || reading.is_unusual);
                }
                row.time = last.last_time;
                rows.push(row);
            }
        }
        Ok(())
    }

    /// Removes the counter's newest segment if it is the fault, so that the one before goes on. Tells whether it was.
    fn undo_fault(&mut self, meter: usize, counter: usize, began_with: f64) -> Result<bool, FileError> {
        let segments = &mut self.flush()?.meters[meter].counters[counter].segments;
        let is_fault = |it: &Segment| it.cause == SegmentCause::Reset && it.first_value == began_with.round() as i64;
        let Some(fault) = segments.last().filter(|last| is_fault(last)).cloned() else { return Ok(false) };
        segments.pop();
        self.index.undone.push(fault.id);
        let mut days = DayWriter::new(self.file)?;
        days.replace(fault.id, &ReadingCursor::new(self.file)?.read_all(&fault)?.readings, &[])?;
        days.finish(&mut self.index).map(|()| true)
    }

    /// Writes the readings so far, and gives the index that then holds.
    fn flush(&mut self) -> Result<&mut Index, FileError> {
        let (mut cursor, mut days) = (ReadingCursor::new(self.file)?, DayWriter::new(self.file)?);
        let mut has_lost = false;
        for segment in self.index.segments_mut() {
            let Some((stored, added)) = self.new.remove(&segment.id) else { continue };
            let old = match stored {
                Some(stored) => cursor.read(&stored, stored.last_time, stored.last_time)?,
                None => Recorded::default(),
            };
            let mut new = [&old.readings[..], &added].concat();
            // A reading that is there already can only come to stand for a quarter hour.
            new.dedup_by(|again, first| {
                first.on_quarter |= again.time == first.time && again.on_quarter;
                again.time == first.time
            });
            days.replace(segment.id, &old.readings, &new)?;
            has_lost |= old.has_new_damage_for(segment);
            (segment.holes, segment.contradictions) = (old.holes, old.contradictions);
        }
        self.index.awaits_backup |= has_lost;
        self.places.clear();
        days.finish(&mut self.index)?;
        Ok(&mut self.index)
    }
}
