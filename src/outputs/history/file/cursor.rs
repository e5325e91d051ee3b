//! Reads a segment's readings from its packed days. Where one is missing or fails its check, the rows stand in.

use rusqlite::{Connection, Statement};

use super::contradictions::find_contradictions;
use super::error::FileError;
use super::index::{Segment, TimeSpan};
use super::packing::{Follows, unpack, with_bit_corrected};
use super::rows::{self, StoredReading, integer};
use crate::outputs::history::entry::{DAY, QUARTER};

/// The days from ?2 to ?3, and the nearest on either side that has a reading.
const PACKED_DAYS: &str = "
    SELECT day, readings FROM packed
    WHERE segment = ?1 AND day BETWEEN
        ifnull((SELECT max(day) FROM packed WHERE segment = ?1 AND day < ?2), ?2) AND
        ifnull((SELECT min(day) FROM packed WHERE segment = ?1 AND day > ?3), ?3)
    ORDER BY day";

/// What there is of a segment in some time.
#[derive(Default)]
pub struct Recorded {
    /// Oldest first.
    pub readings: Vec<StoredReading>,
    /// The segment's own, and those that have been found in reading it.
    pub holes: Vec<TimeSpan>,
    pub contradictions: Vec<TimeSpan>,
    /// Whether a packed day was missing or failed its check.
    pub is_rebuilt: bool,
}

impl Recorded {
    /// Whether it has damage that the segment does not know of yet.
    pub fn has_new_damage_for(&self, segment: &Segment) -> bool {
        self.holes != segment.holes || self.contradictions != segment.contradictions
    }

    /// Leaves out the readings that contradict their neighbours.
    pub fn drop_contradictions(&mut self) {
        for span in &self.contradictions {
            self.readings.retain(|reading| !span.contains(reading.stands_for()));
        }
    }
}

fn add_span(spans: &mut Vec<TimeSpan>, new: TimeSpan) {
    if !spans.iter().any(|known| known.after <= new.after && new.before <= known.before) {
        spans.push(new);
    }
}

/// It locks the file only while it fetches the days of one segment, so that no report delays a write.
pub struct ReadingCursor<'a> {
    file: &'a Connection,
    packed_days: Statement<'a>,
}

impl<'a> ReadingCursor<'a> {
    pub fn new(file: &'a Connection) -> Result<Self, FileError> {
        Ok(Self { file, packed_days: file.prepare(PACKED_DAYS)? })
    }

    pub fn read_all(&mut self, segment: &Segment) -> Result<Recorded, FileError> {
        self.read(segment, segment.first_time, segment.last_time)
    }

    /// Gives at least the whole days from `start` to `end`, and the nearest reading on either side of those.
    pub fn read(&mut self, segment: &Segment, start: i64, end: i64) -> Result<Recorded, FileError> {
        let within = |time: i64| time.clamp(segment.first_time, segment.last_time);
        let days = [within(start - QUARTER) / DAY, within(end + QUARTER) / DAY];
        let (start, end) = (within(days[0] * DAY - 1), within((days[1] + 1) * DAY));
        let packed = self.packed_days.query_map([segment.id, days[0], days[1]], |row| {
            Ok((integer(row, 0), row.get::<_, Vec<u8>>(1).unwrap_or_default()))
        })?;
        let packed: Vec<_> = packed.collect::<Result<_, _>>()?;

        let (holes, contradictions) = (segment.holes.clone(), segment.contradictions.clone());
        let (mut recorded, mut of_day) = (Recorded { holes, contradictions, ..Recorded::default() }, Vec::new());
        for (day, bytes) in packed {
            let follows = unpack(segment.id, day, &bytes, &mut of_day).or_else(|| {
                recorded.is_rebuilt = true;
                unpack(segment.id, day, &with_bit_corrected(segment.id, day, bytes)?, &mut of_day)
            });
            let Some(follows) = follows else { continue };
            // What has been written since the segment was looked up is left out.
            of_day.truncate(of_day.partition_point(|reading| reading.time <= segment.last_time));
            let last_time = recorded.readings.last().map(|last| last.time);
            let Some(&first) = of_day.first().filter(|first| Some(first.time) > last_time) else { continue };
            let goes_on = last_time.map_or(first.time <= start, |last_time| follows == Some(last_time));
            if !goes_on {
                self.fill_in(segment, (start, first.time), Some((follows, first)), &mut recorded)?;
            }
            recorded.readings.extend(&of_day);
        }
        if recorded.readings.last().is_none_or(|last| last.time < end) {
            self.fill_in(segment, (start, end), None, &mut recorded)?;
        }
        if recorded.is_rebuilt {
            let found = find_contradictions(&recorded.readings);
            found.into_iter().for_each(|span| add_span(&mut recorded.contradictions, span));
        }
        Ok(recorded)
    }

    /// Adds the rows up to the `next` packed day, or else up to `end`. Nothing vouches that they are all there, so any
    /// gap between them is a hole.
    fn fill_in(
        &self,
        segment: &Segment,
        (start, end): (i64, i64),
        next: Option<(Follows, StoredReading)>,
        recorded: &mut Recorded,
    ) -> Result<(), FileError> {
        recorded.is_rebuilt = true;
        let Recorded { readings, holes, .. } = recorded;
        let start = readings.last().map_or(start, |last| last.time);
        let until = next.map_or(segment.last_time, |(_, first)| first.time - 1);
        let mut rows = rows::read_around(self.file, segment.id, (start, end), (segment.first_time, segment.last_time))?;
        rows.retain(|row| (segment.first_time..=until).contains(&row.time));
        // The segment itself knows its first and its last reading, so the energy between them is never lost.
        if readings.is_empty() && rows.first().is_none_or(|first| first.time > start) {
            rows.insert(0, segment.first());
        }
        if next.is_none() && rows.last().is_none_or(|last| last.time < end) {
            rows.push(segment.last());
        }
        for row in rows {
            match readings.last() {
                Some(last) if last.time >= row.time => continue,
                Some(&last) if row.stands_for() - last.stands_for() > QUARTER => {
                    add_span(holes, TimeSpan::between(last, row));
                }
                _ => {}
            }
            readings.push(row);
        }
        match (readings.last(), next) {
            (Some(&last), Some((follows, first))) if follows != Some(last.time) => {
                add_span(holes, TimeSpan::between(last, first));
            }
            _ => {}
        }
        Ok(())
    }
}
