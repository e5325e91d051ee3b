//! The inverse of decoding: writes a reading into the words of its point.

use crate::profile::{Decode, Facts, Kind, Point};

/// `words` are as on the wire, and keep the bits and bytes that belong to other points.
pub fn encode(point: &Point, reading: f64, facts: &Facts, words: &mut [u16]) -> Option<()> {
    let encoding = &point.value.encoding;
    let mut ordered = encoding.reorder(words, facts, None)?;
    match encoding.decode {
        Some(Decode::HarmonicShare) => {
            const FUNDAMENTAL: (f64, f64) = (16000.0, 12000.0);
            for (order, share) in [(1, 1.0), (usize::from(point.shift), reading)] {
                *ordered.get_mut(order - 1)? = (FUNDAMENTAL.0 * share).round() as u16;
                *ordered.get_mut(32 + order)? = (FUNDAMENTAL.1 * share).round() as u16;
            }
        }
        Some(Decode::ClockOffset) => {
            let time = jiff::ZonedDateTime::now()
                .datetime()
                .checked_add(jiff::SignedDuration::from_secs(reading as i64))
                .ok()?;
            let small = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
            ordered = [time.year() as u16].into_iter().chain(small.map(|part| part as u16)).collect();
        }
        _ if reading.is_infinite() => *ordered.first_mut()? = encoding.overflow?,
        _ => {
            let old = ordered.iter().fold(0, |raw, word| raw << 16 | u64::from(*word));
            let new = scalar(point, reading, facts, old)?;
            ordered = (0..encoding.words).rev().map(|word| (new >> (16 * word)) as u16).collect();
        }
    }
    words.copy_from_slice(&encoding.reorder(&ordered, facts, None)?);
    Some(())
}

fn scalar(point: &Point, reading: f64, facts: &Facts, old: u64) -> Option<u64> {
    let encoding = &point.value.encoding;
    let shift = point.shift + if encoding.kind.bits() == 8 && encoding.byte == 0 { 8 } else { 0 };
    let mask = encoding.bits.map_or(encoding.kind.mask(), |(_, count)| u64::MAX >> (64 - count));
    let present = (old >> shift & mask) as f64;
    let number = (reading - encoding.offset) / encoding.factor(facts)?;
    let number = match (encoding.decode, encoding.map.iter().find(|(_, to)| *to == number)) {
        (Some(Decode::Negative), _) => return Some(old | u64::from(reading != 0.0) << (encoding.kind.bits() - 1)),
        (Some(Decode::HoursMinutes), _) => (number / 3600.0).floor() * 100.0 + (number % 3600.0 / 60.0).floor(),
        (_, Some((from, _))) => *from,
        _ if encoding.map.is_empty() => number,
        // Any number outside the map will do, so the one that is there stays if it can.
        _ if encoding.map.iter().any(|(from, _)| *from == present) => present + 1.0,
        _ => return Some(old),
    };
    let raw = match encoding.kind {
        Kind::F32 => u64::from((number as f32).to_bits()),
        _ => number.round() as i64 as u64,
    };
    Some(old & !(mask << shift) | (raw & mask) << shift)
}
