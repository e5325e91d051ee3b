//! Where the file left off, for the next start.

use std::path::Path;

use super::cursor::ReadingCursor;
use super::error::FileError;
use super::index::{Index, KnownMeter, Segment, SegmentCause};
use super::open::HistoryFile;
use super::retime::find_leap;
use crate::outputs::history::entry::{ClockState, DAY};
use crate::store::{FormerLevel, Habit, Place, StoredMeter};

/// A counter's habit is learnt again from the readings of this long before its last.
const HABIT_FROM: i64 = 14 * DAY;

#[derive(Default)]
pub struct LastKnown {
    /// As in the index.
    pub id: u32,
    pub writes: u64,
    pub clock: Option<ClockState>,
    /// If the clock has leapt ahead since the time that it says now: the true time of the last reading.
    pub time_without_leap: Option<i64>,
    pub meters: Vec<StoredMeter>,
}

impl LastKnown {
    /// `now` is what the host's clock says. It does not wait for a file of format 1 to be upgraded.
    pub fn read(path: &Path, now: i64) -> Result<Self, FileError> {
        let file = HistoryFile::open_as_it_is(path)?;
        let index = file.index()?;
        let cursor = if file.is_format_1()? { None } else { Some(ReadingCursor::new(file.connection())?) };
        let known = Self::with_habits_from(&index, cursor);
        // Damage to the readings must not cost the judge its last values.
        let leap = find_leap(file.connection(), &index, now).unwrap_or(None);
        Ok(Self { time_without_leap: leap.zip(index.times()).map(|(leap, (_, last))| last + leap.undo_by), ..known })
    }

    pub fn of(index: &Index) -> Self {
        Self::with_habits_from(index, None)
    }

    /// Without a cursor for the readings, each counter's habit is its mean load.
    fn with_habits_from(index: &Index, mut cursor: Option<ReadingCursor>) -> Self {
        let meters = index.meters.iter().filter_map(|meter| stored_meter(meter, &mut cursor)).collect();
        Self { id: index.id, writes: index.writes, clock: index.clock.clone(), time_without_leap: None, meters }
    }
}

fn stored_meter(meter: &KnownMeter, cursor: &mut Option<ReadingCursor>) -> Option<StoredMeter> {
    let newest = meter.newest_segment()?;
    let (info, place) = (newest.device(), Place { bus: meter.bus.clone(), address: newest.address });
    let counters = meter.counters.iter().filter_map(|known| {
        let mut stored = known.segments.last().filter(|last| last.device().may_be(&info))?.as_stored();
        stored.former_level = former_level(&known.segments);
        if let Some(Ok(habit)) = cursor.as_mut().map(|cursor| habit(&known.segments, stored.time, cursor)) {
            stored.habit = habit;
        }
        Some((known.counter.clone(), stored))
    });
    Some(StoredMeter { name: meter.name.clone(), counters: counters.collect(), info, place })
}

fn habit(segments: &[Segment], end: i64, cursor: &mut ReadingCursor) -> Result<Habit, FileError> {
    let mut habit = Habit::default();
    for segment in segments.iter().filter(|segment| segment.last_time >= end - HABIT_FROM) {
        let mut recorded = cursor.read(segment, end - HABIT_FROM, end)?;
        recorded.drop_contradictions();
        for pair in recorded.readings.windows(2).filter(|pair| !segment.has_unusual(pair[0].value, pair[1].value)) {
            habit.learn((pair[1].value - pair[0].value) as f64, (pair[1].time - pair[0].time) as f64);
        }
    }
    Ok(habit)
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
