//! Where the file left off, for the next start.

use rusqlite::{OptionalExtension, Row};

use super::cursor::ReadingCursor;
use super::error::FileError;
use super::index::{KnownMeter, Segment, SegmentCause, read_index};
use super::open::HistoryFile;
use super::rows::{LAST_TIME, StoredReading};
use crate::outputs::history::entry::{ClockState, DAY};
use crate::store::{FormerLevel, Habit, Place, StoredCounter, StoredMeter};

/// A counter's habit is learnt again from the readings of this long before its last.
const HABIT_FROM: i64 = 14 * DAY;

#[derive(Default)]
pub struct LastKnown {
    pub clock: Option<ClockState>,
    pub meters: Vec<StoredMeter>,
}

impl HistoryFile {
    pub fn last_known(&mut self) -> Result<LastKnown, FileError> {
        let file = self.read()?;
        let clock = file.query_row("SELECT * FROM clock", [], clock_state);
        let mut cursor = ReadingCursor::new(&file)?;
        let meters = read_index(&file)?.iter().filter_map(|meter| stored_meter(meter, &mut cursor)).collect();
        Ok(LastKnown { clock: clock.optional()?, meters })
    }
}

fn clock_state(row: &Row) -> rusqlite::Result<ClockState> {
    let seconds = |column| row.get(column).map(|seconds: i64| seconds.clamp(0, LAST_TIME));
    Ok(ClockState {
        time: seconds("time")?,
        boot: row.get("boot")?,
        booted_at: row.get("booted_at")?,
        unsure_since: row.get("unsure_since")?,
        moved: row.get("moved")?,
        is_synced: row.get("is_synced")?,
        lead: seconds("lead")?,
        spans_downtime: row.get("spans_downtime")?,
    })
}

fn stored_meter(meter: &KnownMeter, cursor: &mut ReadingCursor) -> Option<StoredMeter> {
    let newest = meter.newest_segment()?;
    let (info, place) = (newest.device(), Place { bus: meter.bus.clone(), address: newest.address });
    let counters = meter.counters.iter().filter_map(|known| {
        let last = known.segments.last().filter(|last| last.device().may_be(&info))?;
        let (habit, former_level) = (habit(&known.segments, cursor), former_level(&known.segments));
        Some((known.counter.clone(), StoredCounter { habit, former_level, ..last.as_stored() }))
    });
    Some(StoredMeter { name: meter.name.clone(), counters: counters.collect(), info, place })
}

fn habit(segments: &[Segment], cursor: &mut ReadingCursor) -> Habit {
    let (mut habit, end) = (Habit::default(), segments.last().map_or(0, |last| last.last_time));
    for segment in segments.iter().filter(|segment| segment.last_time >= end - HABIT_FROM) {
        let mut before: Option<StoredReading> = None;
        let mut learn = |to: &StoredReading| {
            let is_usual = |from: &StoredReading| !segment.has_unusual(from.value, to.value);
            if let Some(from) = before.replace(*to).filter(is_usual) {
                habit.learn((to.value - from.value) as f64, (to.time - from.time) as f64);
            }
        };
        // With a day that cannot be read, the habit is still better than none.
        let _ = cursor.read(segment.id, end - HABIT_FROM, end, &mut |readings| readings.iter().for_each(&mut learn));
    }
    habit
}

fn former_level(segments: &[Segment]) -> Option<FormerLevel> {
    let [before, last] = segments.last_chunk()?;
    (last.cause == SegmentCause::Reset).then_some(FormerLevel {
        value: before.last_value as f64,
        gap: (last.first_time - before.last_time).max(0) as f64,
        run_seconds: (last.last_time - last.first_time) as f64,
        run_began_with: last.first_value as f64,
    })
}
