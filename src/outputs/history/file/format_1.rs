//! Reads format 1, which has no checksums and no catalog, and turns it into the present format.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;

use super::catalog::{encode_index, save_index};
use super::contradictions::find_contradictions;
use super::cursor::ReadingCursor;
use super::days::PackedDays;
use super::error::FileError;
use super::index::{Index, TimeSpan};
use super::packing::{pack, unpack_readings};
use super::rows::{self, LAST_TIME, StoredReading, integer};
use super::tables::{self, each_row, text};
use crate::outputs::history::entry::{ClockState, DAY};

#[derive(Clone, Copy, PartialEq)]
pub enum Completeness {
    Whole,
    /// It has been salvaged, so a gap between two readings may be a loss and not an outage.
    Salvaged,
}

/// What has been seen of a segment so far.
struct Seen {
    first: StoredReading,
    last: StoredReading,
    has_fallen: bool,
}

pub(super) fn read_index(file: &Connection) -> Result<Index, FileError> {
    let mut index = tables::read(file)?;
    each_row(file, "SELECT * FROM clock", &mut |row| {
        let seconds = |column| integer(row, column).clamp(0, LAST_TIME - 1);
        index.clock = Some(ClockState {
            time: seconds("time"),
            boot: text(row, "boot"),
            booted_at: integer(row, "booted_at"),
            unsure_since: row.get("unsure_since").ok(),
            moved: integer(row, "moved"),
            is_synced: integer(row, "is_synced") == 1,
            lead: seconds("lead"),
            spans_downtime: integer(row, "spans_downtime") == 1,
        });
    })?;
    Ok(index)
}

/// `into` is `from` itself, or an empty file of format 1 that gets all but the rows.
pub fn upgrade(from: &Connection, into: &Connection, completeness: Completeness) -> Result<(), FileError> {
    let mut index = read_index(from)?;
    // A backup that is made before the upgrade must know the file again after it.
    index.id = if index.meters.is_empty() { fastrand::u32(..) } else { crc32fast::hash(&encode_index(&index)?) };
    let mut seen = pack_days(from, into, &mut index, completeness)?;
    into.execute_batch(include_str!("upgrade.sql"))?;

    for known in index.meters.iter_mut().flat_map(|meter| &mut meter.counters) {
        known.segments.retain(|segment| seen.contains_key(&segment.id) || completeness == Completeness::Salvaged);
    }
    for segment in index.segments_mut().filter(|_| completeness == Completeness::Whole) {
        let Some(Seen { first, last, has_fallen }) = seen.remove(&segment.id) else { continue };
        // Format 1 let other tools add and delete readings.
        segment.set_ends(first, last);
        if has_fallen {
            let readings = ReadingCursor::new(into)?.read_all(segment)?.readings;
            segment.contradictions.extend(find_contradictions(&readings));
        }
    }
    save_index(into, &mut index)
}

fn pack_days(
    from: &Connection,
    into: &Connection,
    index: &mut Index,
    completeness: Completeness,
) -> Result<BTreeMap<i64, Seen>, FileError> {
    let mut changed_days = BTreeSet::new();
    each_row(from, "SELECT day FROM unpacked_day", &mut |row| _ = changed_days.insert(integer(row, 0)))?;
    let (mut old_form, mut new_form) = (PackedDays::new(from)?, PackedDays::new(into)?);
    let mut seen = BTreeMap::<i64, Seen>::new();
    for day in days_with_readings(from)? {
        let mut rows = rows::read_day(from, day)?;
        for segment in index.segments_mut() {
            let mut copy = Vec::new();
            let bytes = old_form.get(segment.id, day)?;
            let usable = bytes.as_ref().filter(|_| !changed_days.contains(&day));
            let has_copy = usable.and_then(|bytes| unpack_readings(day, bytes, &mut copy)).is_some();
            let mut readings = rows.remove(&segment.id).unwrap_or_default();
            if has_copy {
                segment.holes.extend(reconcile(&mut readings, copy));
            }
            let before = seen.get(&segment.id).map(|seen| seen.last);
            let Some((&first, &last)) = readings.first().zip(readings.last()) else {
                bytes.map_or(Ok(()), |_| new_form.set(segment.id, day, None))?;
                continue;
            };
            let follows = match (completeness, before) {
                (Completeness::Whole, _) => before.map(|before| before.time),
                (Completeness::Salvaged, Some(before)) if before.time / DAY == day - 1 => Some(before.time),
                (Completeness::Salvaged, _) => None,
            };
            // Salvaged rows with no copy stay unpacked, so that their gaps become holes.
            let is_vouched = has_copy || completeness == Completeness::Whole;
            new_form.set(segment.id, day, is_vouched.then(|| pack(segment.id, day, follows, &readings)).as_deref())?;

            let has_fallen = !before.iter().chain(&readings).is_sorted_by_key(|reading| reading.value);
            let seen = seen.entry(segment.id).or_insert(Seen { first, last, has_fallen });
            (seen.last, seen.has_fallen) = (last, seen.has_fallen || has_fallen);
        }
    }
    Ok(seen)
}

fn days_with_readings(file: &Connection) -> Result<BTreeSet<i64>, FileError> {
    let (mut days, mut time) = (BTreeSet::new(), -1);
    while let Some(next) = rows::next_time(file, time)? {
        days.insert(next / DAY);
        time = (next / DAY + 1) * DAY - 1;
    }
    each_row(file, "SELECT DISTINCT day FROM packed", &mut |row| _ = days.insert(integer(row, 0)))?;
    days.retain(|day| (0..LAST_TIME / DAY).contains(day));
    Ok(days)
}

/// Where a day's rows and their packed copy differ, one has been hit, and no checksum tells which. A flipped bit changes
/// one row, but every later reading of the copy. Gives the time around a reading that stays in doubt.
fn reconcile(rows: &mut Vec<StoredReading>, copy: Vec<StoredReading>) -> Option<TimeSpan> {
    let mut only_in_rows = rows.iter().filter(|row| copy.binary_search(row).is_err());
    match (only_in_rows.next(), only_in_rows.next()) {
        (None, _) => {
            *rows = copy;
            None
        }
        (Some(row), None) => Some(TimeSpan { after: row.stands_for() - 1, before: row.stands_for() + 1 }),
        (Some(_), Some(_)) => None,
    }
}
