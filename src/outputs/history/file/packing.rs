//! One segment's readings of one day in a few hundred bytes, with a checksum.
//!
//! All numbers are signed varints. The first is the seconds from the segment's reading before to the day's first, or 0
//! if there is none: it shows a day that has gone missing. Each reading is then two: twice its seconds beyond a quarter
//! hour after the reading before, plus `on_quarter`; and its rise. The day's first goes by the start of the day, and by 0.
//! The last four bytes are the CRC-32 of the segment, the day and all before them. Format 1 has only the readings.

use super::rows::StoredReading;
use crate::outputs::history::entry::{DAY, QUARTER};

/// Twice the bytes of a full day. Up to this length, CRC-32 tells one flipped bit from any two.
const LONGEST_CORRECTED: usize = 1024;

/// The time of the segment's last reading before a day.
pub(super) type Follows = Option<i64>;

fn checksum(segment: i64, day: i64, bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    [&segment.to_le_bytes(), &day.to_le_bytes(), bytes].into_iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

pub(super) fn pack(segment: i64, day: i64, follows: Follows, readings: &[StoredReading]) -> Vec<u8> {
    let (mut bytes, mut time, mut value) = (Vec::new(), day * DAY, 0);
    put(&mut bytes, follows.zip(readings.first()).map_or(0, |(before, first)| first.time - before));
    for reading in readings {
        put(&mut bytes, 2 * (reading.time - time - QUARTER) + i64::from(reading.on_quarter));
        put(&mut bytes, reading.value - value);
        (time, value) = (reading.time, reading.value);
    }
    bytes.extend(checksum(segment, day, &bytes));
    bytes
}

pub fn is_sound_day(segment: i64, day: i64, bytes: &[u8]) -> bool {
    bytes.split_last_chunk().is_some_and(|(body, sum)| *sum == checksum(segment, day, body))
}

/// The day as it was, if just one bit of it has flipped. Its rows could not tell an outage from a loss, and this can.
pub(super) fn with_bit_corrected(segment: i64, day: i64, mut bytes: Vec<u8>) -> Option<Vec<u8>> {
    if bytes.len() > LONGEST_CORRECTED {
        return None;
    }
    for bit in 0..8 * bytes.len() {
        bytes[bit / 8] ^= 1 << (bit % 8);
        if is_sound_day(segment, day, &bytes) {
            return Some(bytes);
        }
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
    None
}

/// Puts at least one reading `into` the list, which it clears first. None if the bytes fail their check.
pub(super) fn unpack(segment: i64, day: i64, bytes: &[u8], into: &mut Vec<StoredReading>) -> Option<Follows> {
    let (mut body, _) = bytes.split_last_chunk::<4>().filter(|_| is_sound_day(segment, day, bytes))?;
    let seconds_since = take(&mut body)?;
    unpack_readings(day, body, into)?;
    Some((seconds_since > 0).then_some(into.first()?.time - seconds_since.max(0)))
}

/// None if these bytes are no day's readings.
pub(super) fn unpack_readings(day: i64, mut bytes: &[u8], into: &mut Vec<StoredReading>) -> Option<()> {
    into.clear();
    let start = day.checked_mul(DAY)?;
    let (mut time, mut value, mut earliest) = (start, 0_i64, start);
    while !bytes.is_empty() {
        let first = take(&mut bytes)?;
        time = time.checked_add((first >> 1) + QUARTER)?;
        value = value.checked_add(take(&mut bytes)?)?;
        let reading = StoredReading { time, value, on_quarter: first & 1 == 1 };
        into.push((reading.is_possible() && time >= earliest && time - DAY < start).then_some(reading)?);
        earliest = time + 1;
    }
    Some(())
}

pub(super) fn put(bytes: &mut Vec<u8>, number: i64) {
    let mut rest = ((number << 1) ^ (number >> 63)) as u64;
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
}

/// Inlined, since a year's report unpacks tens of millions of readings.
#[inline(always)]
pub(super) fn take(bytes: &mut &[u8]) -> Option<i64> {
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
    use crate::outputs::history::file::rows::MOST_VALUE;

    #[test]
    fn the_stored_form_stays() {
        let readings = [(86_400 + 898, 300, true), (86_400 + 1798, 301, true), (86_400 + 2690, 301, false)];
        let readings = readings.map(|(time, value, on_quarter)| StoredReading { time, value, on_quarter });
        // The checksum is zlib's, of 7 and 1 as eight bytes each, and then these nine.
        let expected = [0x88, 0x0E, 5, 0xD8, 0x04, 2, 2, 31, 0, 0x5F, 0x8C, 0x3C, 0x55];
        assert_eq!(pack(7, 1, Some(86_398), &readings), expected);
    }

    proptest! {
        #![proptest_config(crate::util::testing::seeded(200))]

        #[test]
        fn any_day_comes_back_and_any_flipped_bit_is_noticed(
            readings in prop::collection::btree_map(0..DAY, (0..MOST_VALUE, any::<bool>()), 1..20),
            follows in prop::option::of(0..DAY),
            bit: usize,
        ) {
            let reading = |(time, (value, on_quarter))| StoredReading { time: 20_000 * DAY + time, value, on_quarter };
            let (readings, mut back) = (Vec::from_iter(readings.into_iter().map(reading)), Vec::new());
            let mut bytes = pack(3, 20_000, follows, &readings);
            prop_assert_eq!(unpack(3, 20_000, &bytes, &mut back), Some(follows));
            prop_assert_eq!(&back, &readings);
            prop_assert!(unpack(4, 20_000, &bytes, &mut back).is_none());
            let byte = bit / 8 % bytes.len();
            bytes[byte] ^= 1 << (bit % 8);
            prop_assert!(unpack(3, 20_000, &bytes, &mut back).is_none());
            prop_assert_eq!(with_bit_corrected(3, 20_000, bytes), Some(pack(3, 20_000, follows, &readings)));
        }

        #[test]
        fn any_bytes_give_possible_readings_or_none(day in any::<i64>(), bytes in any::<Vec<u8>>()) {
            for day in [day, 20_000] {
                let mut readings = Vec::new();
                unpack_readings(day, &bytes, &mut readings);
                prop_assert!(readings.iter().all(|reading| reading.is_possible()));
            }
        }
    }
}
