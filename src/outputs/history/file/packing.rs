//! Copies each past day's readings of a segment into one row. SQLite steps through rows too slowly for a year's report.
//!
//! A reading is two signed varints: twice its seconds beyond a quarter hour after the reading before, plus
//! `on_quarter`; and its rise. The first goes by the start of the day, and by 0.

use rusqlite::{Connection, params};

use super::error::FileError;
use super::rows::{self, BySegment, StoredReading};
use crate::outputs::history::entry::{DAY, QUARTER};

/// Keeps a transaction short.
const MOST_DAYS: usize = 31;

/// Tells whether there are more days to pack.
pub(super) fn pack_days(file: &Connection, now: i64) -> Result<bool, FileError> {
    let days = Vec::from_iter(rows::unpacked_days(file)?.into_iter().filter(|day| *day != now / DAY));
    for &day in days.iter().take(MOST_DAYS) {
        // The list of segments lets it use the index.
        file.execute("DELETE FROM packed WHERE segment IN (SELECT id FROM segment) AND day = ?", [day])?;
        let mut segments = BySegment::new();
        rows::read_day(file, day, &mut segments)?;
        let mut insert = file.prepare("REPLACE INTO packed VALUES (?, ?, ?)")?;
        for (segment, points) in segments {
            insert.execute(params![segment, day, pack(day, &points)])?;
        }
        file.execute("DELETE FROM unpacked_day WHERE day = ?", [day])?;
    }
    Ok(days.len() > MOST_DAYS)
}

fn pack(day: i64, points: &[StoredReading]) -> Vec<u8> {
    let (mut bytes, mut time, mut value) = (Vec::new(), day * DAY, 0);
    for point in points {
        put(&mut bytes, 2 * (point.time - time - QUARTER) + i64::from(point.on_quarter));
        put(&mut bytes, point.value - value);
        (time, value) = (point.time, point.value);
    }
    bytes
}

/// None if these bytes are no day's readings.
pub(super) fn unpack(day: i64, mut bytes: &[u8], into: &mut Vec<StoredReading>) -> Option<()> {
    let (mut time, mut value) = (day.checked_mul(DAY)?, 0_i64);
    while !bytes.is_empty() {
        let first = take(&mut bytes)?;
        time = time.checked_add((first >> 1) + QUARTER)?;
        value = value.checked_add(take(&mut bytes)?)?;
        let point = StoredReading { time, value, on_quarter: first & 1 == 1 };
        into.push(point.is_possible().then_some(point)?);
    }
    Some(())
}

fn put(bytes: &mut Vec<u8>, number: i64) {
    let mut rest = ((number << 1) ^ (number >> 63)) as u64;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
}

/// Inlined, since a year's report unpacks tens of millions of readings.
#[inline(always)]
fn take(bytes: &mut &[u8]) -> Option<i64> {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte;
        (byte, *bytes) = bytes.split_first()?;
        number |= u64::from(byte & 0x7F).checked_shl(shift)?;
        if *byte < 0x80 {
            return Some((number >> 1) as i64 ^ -((number & 1) as i64));
        }
        shift += 7;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_stored_form_stays() {
        let points = [(86_400 + 898, 300, true), (86_400 + 1798, 301, true), (86_400 + 2690, 301, false)];
        let points = points.map(|(time, value, on_quarter)| StoredReading { time, value, on_quarter });
        assert_eq!(pack(1, &points), [5, 0xD8, 0x04, 2, 2, 31, 0]);
    }

    proptest! {
        #![proptest_config(crate::util::testing::seeded(200))]

        #[test]
        fn any_day_comes_back(readings in prop::collection::vec((0..DAY, 0..rows::MOST_VALUE, any::<bool>()), 0..20)) {
            let point = |(time, value, on_quarter)| StoredReading { time: 20_000 * DAY + time, value, on_quarter };
            let (points, mut back) = (Vec::from_iter(readings.into_iter().map(point)), Vec::new());
            prop_assert!(unpack(20_000, &pack(20_000, &points), &mut back).is_some());
            prop_assert_eq!(back, points);
        }

        #[test]
        fn any_bytes_give_possible_readings_or_none(day in any::<i64>(), bytes in any::<Vec<u8>>()) {
            let mut points = Vec::new();
            unpack(day, &bytes, &mut points);
            unpack(20_000, &bytes, &mut points);
            prop_assert!(points.iter().all(|point| point.is_possible()));
        }
    }
}
