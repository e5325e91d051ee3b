//! Writes entries, all of them or none.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, Transaction, params};

use super::error::FileError;
use super::index::{Segment, SegmentCause};
use super::open::HistoryFile;
use super::rows::{self, StoredReading};
use super::segments::{self, Placement};
use super::{names, packing, retime};
use crate::outputs::history::entry::{ClockState, Entry, Reading, RecordedMeter};
use crate::profile::Counter;
use crate::store::RunStart;

impl HistoryFile {
    /// Tells whether days are left to pack.
    pub fn append(&mut self, entries: &[Entry], clock: &ClockState) -> Result<bool, FileError> {
        let file = self.write()?;
        let mut batch = Batch::default();
        for entry in entries {
            match entry {
                Entry::Reading(reading) => batch.add(&file, reading)?,
                Entry::Rename(rename) => batch.flush(&file).and_then(|()| names::rename(&file, rename))?,
                Entry::Retime(by) => batch.flush(&file).and_then(|()| retime::retime(&file, *by))?,
                Entry::Settle => batch.flush(&file).and_then(|()| retime::settle(&file))?,
            }
        }
        batch.flush(&file)?;
        let ClockState { time, boot, booted_at, unsure_since, moved, is_synced, lead, spans_downtime } = clock;
        let values = params![time, boot, booted_at, unsure_since, moved, is_synced, lead, spans_downtime];
        file.execute("REPLACE INTO clock VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?)", values)?;
        pack_and_commit(file, clock.time)
    }

    /// Packs some of the days that a write has left, or that another tool has changed. Tells whether there are more.
    pub fn catch_up(&mut self, now: i64) -> Result<bool, FileError> {
        pack_and_commit(self.write()?, now)
    }
}

fn pack_and_commit(file: Transaction, now: i64) -> Result<bool, FileError> {
    let has_more = packing::pack_days(&file, now)?;
    file.commit()?;
    Ok(has_more)
}

/// Readings on their way into the file. Those of one counter share their source and counter, which are looked up once.
#[derive(Default)]
struct Batch {
    meters: BTreeMap<*const RecordedMeter, i64>,
    counters: BTreeMap<(*const RecordedMeter, *const Counter), i64>,
    /// The newest segment of each counter.
    segments: BTreeMap<i64, Segment>,
    rows: Vec<(i64, StoredReading)>,
}

impl Batch {
    fn add(&mut self, file: &Connection, reading: &Reading) -> Result<(), FileError> {
        let mut row = StoredReading { time: reading.time, value: reading.value, on_quarter: reading.on_quarter };
        if !row.is_possible() {
            return Ok(());
        }
        if let Some(RunStart::Returned { fault_began_with }) = reading.run_start {
            let counter = self.counter_id(file, reading)?;
            self.flush(file)?;
            if !segments::undo_reset(file, counter, fault_began_with.round() as i64)? {
                return self.add(file, &Reading { run_start: Some(RunStart::Jumped), ..reading.clone() });
            }
        }
        let counter = self.counter_id(file, reading)?;
        let last = self.segments.get_mut(&counter);
        match (last.as_deref().map_or(Placement::Starts(SegmentCause::Start), |it| segments::place(it, reading)), last)
        {
            (Placement::StepsBack, _) => return Ok(()),
            (Placement::Starts(cause), _) => {
                let new = segments::start(file, counter, cause, reading)?;
                self.segments.insert(counter, new).map_or(Ok(()), |old| segments::save(file, &old))?;
            }
            (Placement::GoesOn { is_unusual }, Some(last)) => {
                if is_unusual {
                    segments::note_unusual(file, last, reading.value)?;
                }
                segments::extend(last, reading);
            }
            _ => {}
        }
        if let Some(segment) = self.segments.get(&counter) {
            row.time = segment.last_time;
            self.rows.push((segment.id, row));
        }
        Ok(())
    }

    fn counter_id(&mut self, file: &Connection, reading: &Reading) -> Result<i64, FileError> {
        let (source, counter) = (Arc::as_ptr(&reading.source), Arc::as_ptr(&reading.counter));
        if let Some(id) = self.counters.get(&(source, counter)) {
            return Ok(*id);
        }
        let meter = match self.meters.get(&source) {
            Some(id) => *id,
            None => names::meter_id(file, &reading.source)?,
        };
        let id = names::counter_id(file, meter, &reading.counter)?;
        self.meters.insert(source, meter);
        self.counters.insert((source, counter), id);
        if !self.segments.contains_key(&id) {
            self.segments.extend(segments::newest(file, id)?.map(|newest| (id, newest)));
        }
        Ok(id)
    }

    fn flush(&mut self, file: &Connection) -> Result<(), FileError> {
        let batch = std::mem::take(self);
        batch.segments.values().try_for_each(|segment| segments::save(file, segment))?;
        rows::insert(file, batch.rows)
    }
}
