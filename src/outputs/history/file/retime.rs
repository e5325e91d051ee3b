//! Gives the provisional readings their true time, once the clock has been set.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};

use super::error::FileError;
use super::index::read_index;
use super::rows::{self, BySegment, StoredReading};
use crate::outputs::history::entry::{DAY, QUARTER};

/// A reading that moves by whole quarter hours, give or take these seconds, still stands for one.
const NEAR_ENOUGH: i64 = 30;

pub(super) fn retime(file: &Connection, by: i64) -> Result<(), FileError> {
    let index = read_index(file)?;
    let segments = index.iter().flat_map(|meter| &meter.counters).flat_map(|counter| &counter.segments);
    let spans = BTreeMap::from_iter(segments.filter_map(|it| Some((it.id, (it.provisional_from?, it.last_time)))));
    let first_day = spans.values().map(|(from, _)| from / DAY).min().unwrap_or(1);
    let last_day = spans.values().map(|(_, last)| last / DAY).max().unwrap_or(0);
    let mut days = Vec::from_iter(first_day..=last_day);
    // The front moves first, so that no reading moves twice.
    if by > 0 {
        days.reverse();
    }
    let keeps_quarter = (by + NEAR_ENOUGH).rem_euclid(QUARTER) <= 2 * NEAR_ENOUGH;
    let mut delete = file.prepare("DELETE FROM reading WHERE time = ? AND segment = ?")?;
    for day in days {
        let (mut of_day, mut moved) = (BySegment::new(), Vec::new());
        rows::read_day(file, day, &mut of_day)?;
        for (segment, readings) in of_day {
            let Some((from, _)) = spans.get(&segment) else { continue };
            for reading in readings.into_iter().filter(|reading| reading.time >= *from) {
                delete.execute([reading.time, segment])?;
                let on_quarter = reading.on_quarter && keeps_quarter;
                moved.push((segment, StoredReading { time: reading.time + by, on_quarter, ..reading }));
            }
        }
        if !moved.is_empty() {
            rows::mark_unpacked(file, day)?;
            rows::insert(file, moved)?;
        }
    }
    file.execute(
        "UPDATE segment SET first_time = first_time + ?1 * (first_time >= provisional_from), last_time = last_time + ?1,
            provisional_from = provisional_from + ?1
         WHERE provisional_from IS NOT NULL",
        params![by],
    )?;
    Ok(())
}

pub(super) fn settle(file: &Connection) -> Result<(), FileError> {
    file.execute("UPDATE segment SET provisional_from = NULL WHERE provisional_from IS NOT NULL", [])?;
    Ok(())
}
