//! Keeps the judge's runs as segments, and the unusual rises within them.

use rusqlite::{Connection, OptionalExtension, params};

use super::error::FileError;
use super::index::{Segment, SegmentCause};
use crate::outputs::history::entry::Reading;
use crate::store::{Movement, RunStart};

/// A clock that is set back by no more than these seconds starts no segment.
const SMALL_CORRECTION: i64 = 30;

/// Made with its first row, so that a file of version 1 may have it or not.
const UNUSUAL_TABLE: &str = "CREATE TABLE IF NOT EXISTS unusual (
    segment INTEGER NOT NULL REFERENCES segment,
    from_value INTEGER NOT NULL,
    to_value INTEGER NOT NULL
)";

/// Where a reading goes, after a counter's newest segment.
pub(super) enum Placement {
    GoesOn {
        is_unusual: bool,
    },
    /// It is the last one again.
    Repeats,
    /// It is a little below the last one, and is left out.
    StepsBack,
    Starts(SegmentCause),
}

pub(super) fn place(last: &Segment, reading: &Reading) -> Placement {
    let movement = match reading.run_start {
        _ if !last.device().may_be(&reading.source.device()) => return Placement::Starts(SegmentCause::Replaced),
        Some(RunStart::Replaced) => return Placement::Starts(SegmentCause::Replaced),
        Some(RunStart::Cleared | RunStart::Jumped) => return Placement::Starts(SegmentCause::Reset),
        None | Some(RunStart::Resumed | RunStart::Returned { .. }) if reading.value >= last.last_value => {
            Movement::Steady
        }
        // The judge has not gone on from this file's last reading, so it is asked now.
        _ => last.as_stored().movement_to(reading.value as f64, reading.time),
    };
    let elapsed = reading.time - last.last_time;
    match movement {
        Movement::StepBack => Placement::StepsBack,
        Movement::Leap | Movement::Drop | Movement::Zero => Placement::Starts(SegmentCause::Reset),
        _ if elapsed < -SMALL_CORRECTION => Placement::Starts(SegmentCause::Clock),
        _ if elapsed <= 0 && reading.value == last.last_value => Placement::Repeats,
        _ => Placement::GoesOn { is_unusual: reading.is_unusual || movement == Movement::Unusual },
    }
}

pub(super) fn newest(file: &Connection, counter: i64) -> Result<Option<Segment>, FileError> {
    let query = "SELECT * FROM segment WHERE counter = ? ORDER BY id DESC LIMIT 1";
    Ok(file.query_row(query, [counter], Segment::of).optional()?)
}

pub(super) fn start(
    file: &Connection,
    counter: i64,
    cause: SegmentCause,
    first: &Reading,
) -> Result<Segment, FileError> {
    let Reading { source, time, value, is_provisional, .. } = first;
    let (cause, provisional_from) = (cause.word(), is_provisional.then_some(time));
    Ok(file.query_row(
        "INSERT INTO segment VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?6, ?7, ?8) RETURNING *",
        params![counter, cause, source.model, source.serial, source.address, time, value, provisional_from],
        Segment::of,
    )?)
}

pub(super) fn extend(segment: &mut Segment, reading: &Reading) {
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

pub(super) fn save(file: &Connection, segment: &Segment) -> Result<(), FileError> {
    let Segment { id, serial, address, last_time, last_value, provisional_from, .. } = segment;
    file.execute(
        "UPDATE segment SET serial = ?, address = ?, last_time = ?, last_value = ?, provisional_from = ? WHERE id = ?",
        params![serial, address, last_time, last_value, provisional_from, id],
    )?;
    Ok(())
}

/// For the rise from the segment's last reading to this value.
pub(super) fn note_unusual(file: &Connection, segment: &Segment, to_value: i64) -> Result<(), FileError> {
    file.execute(UNUSUAL_TABLE, [])?;
    file.execute("INSERT INTO unusual VALUES (?, ?, ?)", [segment.id, segment.last_value, to_value])?;
    Ok(())
}

/// Removes the counter's newest segment if it is the fault, so that the one before goes on. Tells whether it was.
pub(super) fn undo_reset(file: &Connection, counter: i64, fault_began_with: i64) -> Result<bool, FileError> {
    let is_fault = |it: &Segment| it.cause == SegmentCause::Reset && it.first_value == fault_began_with;
    let Some(fault) = newest(file, counter)?.filter(is_fault) else { return Ok(false) };
    let span = [fault.id, fault.first_time, fault.last_time];
    file.execute("DELETE FROM reading WHERE segment = ? AND time BETWEEN ? AND ?", span)?;
    file.execute("DELETE FROM packed WHERE segment = ?", [fault.id])?;
    file.execute("DELETE FROM segment WHERE id = ?", [fault.id])?;
    Ok(true)
}
