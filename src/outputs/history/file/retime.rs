//! Gives readings their true time, once the clock has turned out to be wrong.

use rusqlite::Connection;

use super::cursor::ReadingCursor;
use super::days::DayWriter;
use super::error::FileError;
use super::index::{Index, Segment};
use super::rows::{self, LAST_TIME, StoredReading};
use crate::outputs::history::entry::{DAY, QUARTER};
use crate::profile::Counter;

/// A reading that moves by whole quarter hours, give or take these seconds, still stands for one.
const NEAR_ENOUGH: i64 = 30;
/// A Pi saves its time each hour, so a clock that goes on from before a leap may be these seconds behind.
const STALE: i64 = 2 * 3600;

pub(super) fn move_provisional(file: &Connection, index: &mut Index, by: i64) -> Result<(), FileError> {
    move_readings(file, index, by, |segment| segment.provisional_from)
}

/// A gap in the history that the clock has skipped, and not the time.
pub(super) struct Leap {
    /// The time of the first reading after it.
    to: i64,
    /// By how many seconds the readings since must move.
    pub undo_by: i64,
}

/// There has been one if the clock now goes on from before a gap, and all that was read since fits in meanwhile.
pub(super) fn find_leap(file: &Connection, index: &Index, now: i64) -> Result<Option<Leap>, FileError> {
    let Some((_, last)) = index.times().filter(|(_, last)| last - now > DAY) else { return Ok(None) };
    let ends = rows::previous_time(file, now + STALE)?.zip(rows::next_time(file, now + STALE)?);
    let Some((from, to)) = ends.filter(|(from, to)| to - from > DAY && last - to <= now - from + STALE) else {
        return Ok(None);
    };
    let longest = (now - from) - (last - to);
    let lasted = seconds_by_energy(file, index, now + STALE)?.unwrap_or(longest);
    // The meters may have counted for most of the gap. Then it was real, and it is the clock that is behind now.
    Ok((lasted < (to - from) / 2).then(|| Leap { to, undo_by: from + lasted.min(longest - 1).max(1) - to }))
}

/// How long the gap around this time lasted, if the meters used their mean load in it.
fn seconds_by_energy(file: &Connection, index: &Index, time: i64) -> Result<Option<i64>, FileError> {
    let counters = index.meters.iter().flat_map(|meter| &meter.counters);
    let segments = counters.filter(|known| known.counter.is_same(&Counter::main())).flat_map(|known| &known.segments);
    let (mut used, mut used_a_second) = (0.0, 0.0);
    for segment in segments.filter(|segment| (segment.first_time..segment.last_time).contains(&time)) {
        let around = rows::read_around(file, segment.id, (time, time + 1), (segment.first_time, segment.last_time))?;
        if let [before, after] = around[..] {
            used += (after.value - before.value) as f64;
            used_a_second +=
                (before.value - segment.first_value) as f64 / (before.time - segment.first_time).max(1) as f64;
        }
    }
    Ok((used_a_second > 0.0).then(|| (used / used_a_second) as i64))
}

pub(super) fn undo_leap(file: &Connection, index: &mut Index, now: i64) -> Result<(), FileError> {
    let Some(leap) = find_leap(file, index, now)? else { return Ok(()) };
    tracing::warn!("the clock had leapt ahead, so the readings since move back by {} days", -leap.undo_by / DAY);
    move_readings(file, index, leap.undo_by, |_| Some(leap.to))
}

/// `from` gives the time from which a segment's readings move.
fn move_readings(
    file: &Connection,
    index: &mut Index,
    by: i64,
    from: impl Fn(&Segment) -> Option<i64>,
) -> Result<(), FileError> {
    let (mut cursor, mut days) = (ReadingCursor::new(file)?, DayWriter::new(file)?);
    let first_moved = index.segments().filter_map(|it| from(it).filter(|from| *from <= it.last_time)).min();
    first_moved.into_iter().for_each(|time| index.note_move(time));
    let keeps_quarter = by.saturating_add(NEAR_ENOUGH).rem_euclid(QUARTER) <= 2 * NEAR_ENOUGH;
    for segment in index.segments_mut() {
        let Some(from) = from(segment).filter(|from| *from <= segment.last_time) else { continue };
        let moved = |time: i64| if time < from { time } else { time.saturating_add(by).clamp(0, LAST_TIME / 2) };
        // They may land on the day of the last reading that stays.
        let around = cursor.read(segment, from, from)?.readings;
        let stays = around.iter().rfind(|reading| reading.time < from).map_or(from, |reading| reading.time);
        let old = cursor.read(segment, stays, segment.last_time)?;
        let mut new = Vec::<StoredReading>::new();
        for reading in &old.readings {
            let time = moved(reading.time).max(new.last().map_or(0, |last| last.time + 1));
            let on_quarter = reading.on_quarter && (keeps_quarter || reading.time < from);
            new.push(StoredReading { time, on_quarter, ..*reading });
        }
        days.replace(segment.id, &old.readings, &new)?;

        (segment.holes, segment.contradictions) = (old.holes, old.contradictions);
        for span in segment.holes.iter_mut().chain(&mut segment.contradictions) {
            (span.after, span.before) = (moved(span.after), moved(span.before));
        }
        segment.provisional_from = segment.provisional_from.map(moved);
        segment.first_time = moved(segment.first_time);
        segment.last_time = new.last().map_or(segment.first_time, |last| last.time);
    }
    days.finish(index)
}
