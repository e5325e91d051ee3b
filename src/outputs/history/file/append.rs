//! Writes entries, all of them or none.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Transaction, params};

use super::continuity::{Verdict, judge};
use super::error::FileError;
use super::index::{Segment, SegmentCause};
use super::open::HistoryFile;
use super::rows::{self, StoredReading};
use super::{names, packing, retime};
use crate::outputs::history::configured::Configured;
use crate::outputs::history::entry::{ClockState, Entry, Reading, RecordedMeter};
use crate::profile::Counter;

impl HistoryFile {
    /// Tells whether days are left to pack.
    pub fn append(
        &mut self,
        entries: &[Entry],
        clock: &ClockState,
        configured: &Configured,
    ) -> Result<bool, FileError> {
        let file = self.write()?;
        let mut batch = Batch::default();
        for entry in entries {
            match entry {
                Entry::Reading(reading) => batch.add(&file, reading, configured)?,
                Entry::Retime(by) => batch.flush(&file).and_then(|()| retime::retime(&file, *by))?,
                Entry::Settle => batch.flush(&file).and_then(|()| retime::settle(&file))?,
            }
        }
        batch.flush(&file)?;
        let ClockState { time, boot, booted_at, unsure_since, moved, is_synced, lead, spans_downtime } = clock;
        let mark = params![time, boot, booted_at, unsure_since, moved, is_synced, lead, spans_downtime];
        file.execute("REPLACE INTO clock VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?)", mark)?;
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
    fn add(&mut self, file: &Connection, reading: &Reading, configured: &Configured) -> Result<(), FileError> {
        let mut point = StoredReading { time: reading.time, value: reading.value, on_quarter: reading.on_quarter };
        if !point.is_possible() {
            return Ok(());
        }
        let counter = self.counter_id(file, reading, configured)?;
        match self.segments.get(&counter).map_or(Verdict::Starts(SegmentCause::Start), |last| judge(last, reading)) {
            Verdict::StepsBack => return Ok(()),
            Verdict::Starts(cause) => {
                let new = start_segment(file, counter, cause, reading)?;
                self.segments.insert(counter, new).map_or(Ok(()), |old| save(file, &old))?;
            }
            Verdict::Repeats => {}
            Verdict::GoesOn => self.segments.get_mut(&counter).into_iter().for_each(|segment| extend(segment, reading)),
        }
        if let Some(segment) = self.segments.get(&counter) {
            point.time = segment.last_time;
            self.rows.push((segment.id, point));
        }
        Ok(())
    }

    fn counter_id(&mut self, file: &Connection, reading: &Reading, configured: &Configured) -> Result<i64, FileError> {
        let (source, counter) = (Arc::as_ptr(&reading.source), Arc::as_ptr(&reading.counter));
        if let Some(id) = self.counters.get(&(source, counter)) {
            return Ok(*id);
        }
        let meter = match self.meters.get(&source) {
            Some(id) => *id,
            None => names::meter_id(file, &reading.source, configured)?,
        };
        let id = names::counter_id(file, meter, &reading.counter)?;
        self.meters.insert(source, meter);
        self.counters.insert((source, counter), id);
        if !self.segments.contains_key(&id) {
            let query = "SELECT * FROM segment WHERE counter = ? ORDER BY id DESC LIMIT 1";
            self.segments.extend(file.query_row(query, [id], Segment::of).optional()?.map(|newest| (id, newest)));
        }
        Ok(id)
    }

    fn flush(&mut self, file: &Connection) -> Result<(), FileError> {
        let Self { segments, rows, .. } = std::mem::take(self);
        segments.values().try_for_each(|segment| save(file, segment))?;
        rows::insert(file, rows)
    }
}

fn extend(segment: &mut Segment, reading: &Reading) {
    // Within a segment time only rises, also if the clock has been set back a little.
    (segment.last_time, segment.last_value) = (reading.time.max(segment.last_time + 1), reading.value);
    if reading.is_provisional {
        segment.provisional_from.get_or_insert(segment.last_time);
    }
    segment.address = reading.source.address;
    if segment.serial.is_empty() {
        segment.serial.clone_from(&reading.source.serial);
    }
}

fn start_segment(
    file: &Connection,
    counter: i64,
    cause: SegmentCause,
    reading: &Reading,
) -> Result<Segment, FileError> {
    let Reading { source, time, value, is_provisional, .. } = reading;
    let (cause, provisional_from) = (cause.word(), is_provisional.then_some(time));
    Ok(file.query_row(
        "INSERT INTO segment VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?6, ?7, ?8) RETURNING *",
        params![counter, cause, source.model, source.serial, source.address, time, value, provisional_from],
        Segment::of,
    )?)
}

fn save(file: &Connection, segment: &Segment) -> Result<(), FileError> {
    let Segment { id, serial, address, last_time, last_value, provisional_from, .. } = segment;
    file.execute(
        "UPDATE segment SET serial = ?, address = ?, last_time = ?, last_value = ?, provisional_from = ? WHERE id = ?",
        params![serial, address, last_time, last_value, provisional_from, id],
    )?;
    Ok(())
}
