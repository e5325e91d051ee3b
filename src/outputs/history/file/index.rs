//! All that the file knows but the readings: its meters, their counters and the segments of those.
//!
//! These types are stored as JSON: in the file's table `catalog`, beside the file, and in backups. So a field may be added
//! with a default, but never renamed.

use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::rows::{LAST_TIME, StoredReading};
use crate::outputs::history::entry::{ClockState, DAY, RecordedMeter};
use crate::profile::{Counter, Labels, MeterInfo};
use crate::store::{Rename, StoredCounter};

/// Why a segment begins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SegmentCause {
    #[default]
    Start,
    Reset,
    Replaced,
    /// The clock has gone back. The counter goes on.
    Clock,
}

/// The time between two readings, each as it stands in a report. Neither belongs to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TimeSpan {
    pub after: i64,
    pub before: i64,
}

impl TimeSpan {
    pub fn between(first: StoredReading, second: StoredReading) -> Self {
        Self { after: first.stands_for(), before: second.stands_for() }
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.after < other.before && self.before > other.after
    }

    pub fn contains(self, time: i64) -> bool {
        self.after < time && time < self.before
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub id: i64,
    pub cause: SegmentCause,
    pub model: String,
    pub serial: String,
    pub address: u8,
    pub first_time: i64,
    pub first_value: i64,
    pub last_time: i64,
    pub last_value: i64,
    /// The readings from then on move if the clock is set.
    pub provisional_from: Option<i64>,
    /// The values at both ends of each unusual rise.
    pub unusual: Vec<(i64, i64)>,
    /// Where readings have been lost.
    pub holes: Vec<TimeSpan>,
    /// Where the readings contradict their neighbours. They are kept, but reports pass over them.
    pub contradictions: Vec<TimeSpan>,
}

impl Segment {
    /// Whether any of the rise between these two values is unusual.
    pub fn has_unusual(&self, from: i64, to: i64) -> bool {
        self.unusual.iter().any(|(start, end)| from < *end && to > *start)
    }

    pub fn device(&self) -> MeterInfo {
        MeterInfo { model: self.model.clone(), serial: self.serial.clone(), ..MeterInfo::default() }
    }

    pub fn days(&self) -> RangeInclusive<i64> {
        self.first_time / DAY..=self.last_time / DAY
    }

    pub fn first(&self) -> StoredReading {
        StoredReading { time: self.first_time, value: self.first_value, on_quarter: false }
    }

    pub fn last(&self) -> StoredReading {
        StoredReading { time: self.last_time, value: self.last_value, on_quarter: false }
    }

    pub fn set_ends(&mut self, first: StoredReading, last: StoredReading) {
        (self.first_time, self.first_value) = (first.time, first.value);
        (self.last_time, self.last_value) = (last.time, last.value);
    }

    /// Its last reading, with its mean load for a habit.
    pub(super) fn as_stored(&self) -> StoredCounter {
        let mut stored = StoredCounter { value: self.last_value as f64, time: self.last_time, ..Default::default() };
        stored.habit.learn((self.last_value - self.first_value) as f64, (self.last_time - self.first_time) as f64);
        stored
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KnownCounter {
    pub id: i64,
    pub counter: Counter,
    /// In the order in which they were recorded.
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KnownMeter {
    pub id: i64,
    pub name: String,
    pub former_names: Vec<String>,
    pub labels: Labels,
    pub bus: String,
    pub counters: Vec<KnownCounter>,
}

impl KnownMeter {
    /// It tells which device the meter last was, and where.
    pub(super) fn newest_segment(&self) -> Option<&Segment> {
        self.counters.iter().filter_map(|counter| counter.segments.last()).max_by_key(|segment| segment.id)
    }
}

/// A write that has changed days that were over, so that a backup must take them again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rewrite {
    pub write: u64,
    pub from_day: i64,
}

/// A write that has given the readings from this time on another time, so that an older backup has them wrong.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Move {
    pub write: u64,
    pub from_time: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Index {
    /// Tells this history from any other. It stays through a salvage and a restore.
    pub id: u32,
    /// How often it has been written. A copy that is older has a lower number.
    pub writes: u64,
    pub clock: Option<ClockState>,
    pub meters: Vec<KnownMeter>,
    /// The id of the newest segment. None is used twice.
    pub last_segment: i64,
    /// The segments that have been removed as faults, which an older backup must not bring back.
    pub undone: Vec<i64>,
    pub rewrites: Vec<Rewrite>,
    pub moves: Vec<Move>,
    /// Whether readings have been lost that a backup may still have.
    pub awaits_backup: bool,
}

impl Index {
    pub fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.meters.iter().flat_map(|meter| &meter.counters).flat_map(|known| &known.segments)
    }

    pub fn segments_mut(&mut self) -> impl Iterator<Item = &mut Segment> {
        self.meters.iter_mut().flat_map(|meter| &mut meter.counters).flat_map(|known| &mut known.segments)
    }

    /// The times of its first and its last reading.
    pub fn times(&self) -> Option<(i64, i64)> {
        self.segments().map(|it| it.first_time).min().zip(self.segments().map(|it| it.last_time).max())
    }

    pub fn days(&self) -> Range<i64> {
        self.times().map_or(0..0, |(first, last)| first / DAY..last / DAY + 1)
    }

    /// Whether no arithmetic on it can overflow.
    pub fn is_possible(&self) -> bool {
        let is_small = |number: i64| (-LAST_TIME..LAST_TIME).contains(&number);
        let is_possible = |it: &Segment| {
            let mut spans = it.holes.iter().chain(&it.contradictions);
            let has_possible_ends =
                it.first().is_possible() && it.last().is_possible() && it.first_time <= it.last_time;
            has_possible_ends
                && it.provisional_from.is_none_or(is_small)
                && spans.all(|span| is_small(span.after) && is_small(span.before))
        };
        let counters = self.meters.iter().flat_map(|meter| &meter.counters);
        let mut numbers = self.meters.iter().map(|meter| meter.id).chain(counters.map(|known| known.id));
        self.segments().all(is_possible)
            && numbers.all(is_small)
            && is_small(self.last_segment)
            && self.writes < u64::MAX / 2
            && self.clock.as_ref().is_none_or(|clock| is_small(clock.time))
    }

    /// The days before this one change only in a `Rewrite`. A reading may be stored a while after it was taken.
    pub fn first_open_day(&self) -> i64 {
        self.clock.as_ref().map_or(0, |clock| clock.time / DAY - 1)
    }

    /// For the write that is being made.
    pub fn note_rewrite(&mut self, from_day: i64) {
        self.rewrites.retain(|earlier| earlier.from_day < from_day);
        self.rewrites.push(Rewrite { write: self.writes + 1, from_day });
    }

    pub(super) fn note_move(&mut self, from_time: i64) {
        self.moves.retain(|earlier| earlier.from_time < from_time);
        self.moves.push(Move { write: self.writes + 1, from_time });
    }

    /// The time from which the readings of an `older` copy of this history have been moved since.
    pub fn moved_since(&self, older: &Self) -> i64 {
        let later = self.moves.iter().filter(|it| older.id == self.id && it.write > older.writes);
        later.map(|it| it.from_time).min().unwrap_or(i64::MAX)
    }

    /// The position of the meter with this name, which is added if it is new.
    pub fn meter_named(&mut self, name: &str) -> usize {
        self.meters.iter().position(|meter| meter.name == name).unwrap_or_else(|| {
            let id = self.meters.iter().map(|meter| meter.id).max().unwrap_or(0) + 1;
            self.meters.push(KnownMeter { id, name: name.to_owned(), ..KnownMeter::default() });
            self.meters.len() - 1
        })
    }

    /// The position of this counter in the meter at that position. It is added if it is new.
    pub fn counter_of(&mut self, meter: usize, counter: &Counter) -> usize {
        self.meters[meter].counters.iter().position(|known| known.counter.is_same(counter)).unwrap_or_else(|| {
            let id = self.meters.iter().flat_map(|meter| &meter.counters).map(|known| known.id).max().unwrap_or(0) + 1;
            self.meters[meter].counters.push(KnownCounter { id, counter: counter.clone(), segments: Vec::new() });
            self.meters[meter].counters.len() - 1
        })
    }

    /// The positions of the meter and the counter, which take the labels and the bus that they have now.
    pub(super) fn enter(&mut self, source: &RecordedMeter, counter: &Counter) -> (usize, usize) {
        let meter = self.meter_named(&source.name);
        let position = self.counter_of(meter, counter);
        let known = &mut self.meters[meter];
        (known.labels, known.bus) = (source.labels.clone(), source.bus.clone());
        known.counters[position].counter.labels = counter.labels.clone();
        (meter, position)
    }

    /// Does nothing if it already has the new name, so that no two pasts are mixed.
    pub(super) fn rename(&mut self, Rename { from, to }: &Rename) {
        let position = self.meters.iter().position(|meter| meter.name == *from);
        let Some(position) = position.filter(|_| self.meters.iter().all(|meter| meter.name != *to)) else { return };
        self.meters.iter_mut().for_each(|meter| meter.former_names.retain(|name| name != from));
        self.meters[position].former_names.push(from.clone());
        self.meters[position].name.clone_from(to);
    }

    /// As reports list them: by kind, and channel 10 after channel 9.
    pub(super) fn sort_counters(&mut self) {
        for meter in &mut self.meters {
            meter.counters.sort_by_cached_key(|it| (it.counter.rank(), it.counter.item.len(), it.counter.item.clone()));
        }
    }
}
