//! Shares one counter's readings out among periods.
//!
//! Each bound gets one whole-numbered value, which ends one period and begins the next. So periods add up exactly.

use super::cell::{Cell, Note};
use crate::outputs::history::entry::{DAY, QUARTER};
use crate::outputs::history::file::{Segment, SegmentCause, StoredReading, TimeSpan};

/// A reset or a new meter may take these seconds to be believed, without making its period incomplete.
const BREAK: i64 = 300;
/// Readings that are a quarter hour apart, give or take these seconds, are taken as exactly that.
const JITTER: i64 = 9;

/// A counter's value at a moment.
#[derive(Clone, Copy)]
struct ValueAt {
    time: i64,
    value: i64,
    is_estimated: bool,
}

/// The start of a quarter hour that was read at both ends, and its mean in watts.
pub type QuarterMean = (i64, i64);

pub struct Tally<'a> {
    /// The start of each period, and the end of the last.
    bounds: &'a [i64],
    cells: Vec<Cell>,
    /// For each period: until when it has readings, and how many seconds before that have none.
    covered: Vec<(i64, i64)>,
    /// Only where they are asked for.
    means: Option<Vec<QuarterMean>>,

    /// The index of the segment whose readings are being taken, among the counter's `segments`.
    segment: u32,
    segments: &'a [Segment],
    /// From when on a later segment covers the same time again.
    overrun_from: i64,
    /// The segment's last reading, and where its part of the present period began. None before its first reading.
    stretch: Option<(ValueAt, ValueAt)>,
    next_bound: usize,
    last_on_quarter: Option<(i64, StoredReading)>,
}

impl<'a> Tally<'a> {
    pub fn new(segments: &'a [Segment], bounds: &'a [i64], keeps_means: bool) -> Self {
        let covered = Vec::from_iter(bounds.windows(2).map(|period| (period[0], 0)));
        Self {
            bounds,
            cells: vec![Cell::default(); covered.len()],
            covered,
            means: keeps_means.then(Vec::new),
            segment: 0,
            segments,
            overrun_from: i64::MAX,
            stretch: None,
            next_bound: 0,
            last_on_quarter: None,
        }
    }

    /// The readings of the segment with this index follow.
    pub fn begin(&mut self, index: usize) {
        self.end_stretch();
        let (segments, segment) = (self.segments, &self.segments[index]);
        let later = segments[index + 1..].iter().filter(|later| later.cause == SegmentCause::Clock);
        self.overrun_from = later.map(|later| later.first_time).min().unwrap_or(i64::MAX);
        self.segment = index as u32;
        let note = match (segment.cause, segments[..index].last()) {
            (SegmentCause::Reset, _) => Note::Reset,
            (SegmentCause::Replaced, _) => Note::Replaced,
            (SegmentCause::Clock, Some(before)) => {
                return self.bridge(before.last_time, before.last_value, segment.first_time);
            }
            _ => return,
        };
        if let Some(period) = self.period_of(segment.first_time) {
            self.cells[period].mark(note);
            self.covered[period].1 -= BREAK;
        }
    }

    /// Starts a stretch from the last value before the clock was set, so that no energy is lost.
    fn bridge(&mut self, last_time: i64, value: i64, next_time: i64) {
        self.advance(ValueAt { time: last_time.min(next_time - 1), value, is_estimated: true });
    }

    pub fn take(&mut self, readings: &[StoredReading]) {
        for reading in readings {
            let time = reading.stands_for();
            match self.stretch {
                // The clock had leapt ahead. The energy was not used over the time that it skipped.
                Some((last, _)) if time > self.overrun_from && time > last.time + DAY => {
                    self.end_stretch();
                    self.bridge(time, last.value, time);
                }
                _ => {}
            }
            if reading.on_quarter {
                self.note_quarter(time, *reading);
            }
            self.advance(ValueAt { time, value: reading.value, is_estimated: false });
        }
    }

    pub fn mark_damaged(&mut self, span: TimeSpan) {
        let first = self.bounds.partition_point(|bound| *bound <= span.after).saturating_sub(1);
        let periods =
            self.bounds.iter().zip(&mut self.cells).skip(first).take_while(|(start, _)| **start < span.before);
        periods.for_each(|(_, cell)| cell.mark(Note::Damaged));
    }

    fn note_quarter(&mut self, time: i64, reading: StoredReading) {
        let Some((start, first)) = self.last_on_quarter.replace((time, reading)) else { return };
        let Some(cell) = self.next_bound.checked_sub(1).and_then(|period| self.cells.get_mut(period)) else { return };
        if time - start == QUARTER {
            let seconds = Some(reading.time - first.time).filter(|seconds| (seconds - QUARTER).abs() > JITTER);
            let rise = reading.value - first.value;
            let watts = seconds.map_or(rise * 4, |seconds| (rise * 3600 + seconds / 2) / seconds.max(1));
            cell.note_peak(watts);
            self.means.iter_mut().for_each(|means| means.push((start, watts)));
        }
    }

    /// Inlined, since a year's report comes here tens of millions of times, and seldom passes a bound.
    #[inline(always)]
    fn advance(&mut self, mut to: ValueAt) {
        let Some((last, _)) = &mut self.stretch else { return self.start_stretch(to) };
        to.time = to.time.max(last.time);
        let last = std::mem::replace(last, to);
        if self.bounds.get(self.next_bound).is_some_and(|bound| *bound <= to.time) {
            self.pass_bounds(last);
        }
    }

    #[cold]
    fn start_stretch(&mut self, first: ValueAt) {
        self.next_bound = self.bounds.partition_point(|bound| *bound <= first.time);
        self.stretch = Some((first, first));
    }

    /// Ends the periods that end between the stretch's last reading and the one before.
    #[cold]
    fn pass_bounds(&mut self, before: ValueAt) {
        let Some((to, mut from)) = self.stretch else { return };
        while let Some(&bound) = self.bounds.get(self.next_bound).filter(|bound| **bound <= to.time) {
            let at_bound = if bound == to.time { to } else { between(before, to, bound) };
            self.count(from, at_bound);
            (from, self.next_bound) = (at_bound, self.next_bound + 1);
        }
        self.stretch = Some((to, from));
    }

    fn end_stretch(&mut self) {
        if let Some((last, from)) = self.stretch.take() {
            self.count(from, last);
        }
        self.last_on_quarter = None;
    }

    /// Adds a part of the present period.
    fn count(&mut self, from: ValueAt, to: ValueAt) {
        let Some(period) = self.next_bound.checked_sub(1).filter(|period| *period < self.cells.len()) else { return };
        let (cell, (until, uncovered)) = (&mut self.cells[period], &mut self.covered[period]);
        cell.opening.get_or_insert(from.value);
        if to.time == from.time && to.value == from.value {
            return;
        }
        if from.is_estimated || to.is_estimated || from.time < *until {
            cell.mark(Note::Estimated);
        }
        if self.segments[self.segment as usize].has_unusual(from.value, to.value) {
            cell.mark(Note::Unusual);
        }
        cell.used = Some(cell.used.unwrap_or(0).saturating_add(to.value - from.value));
        (cell.closing, cell.segment) = (Some(to.value), Some(self.segment));
        *uncovered += (from.time - *until).max(0);
        *until = to.time.max(*until);
    }

    fn period_of(&self, time: i64) -> Option<usize> {
        let next = self.bounds.partition_point(|bound| *bound <= time);
        next.checked_sub(1).filter(|period| *period < self.cells.len())
    }

    pub fn finish(mut self) -> (Vec<Cell>, Vec<QuarterMean>) {
        self.end_stretch();
        for (period, (until, uncovered)) in self.covered.iter().enumerate() {
            let end = self.bounds[period + 1];
            if *until < end || *uncovered > 0 || self.cells[period].used.is_none() {
                self.cells[period].mark(Note::Incomplete);
            }
        }
        (self.cells, self.means.unwrap_or_default())
    }
}

fn between(from: ValueAt, to: ValueAt, time: i64) -> ValueAt {
    let share = i128::from(to.value - from.value) * i128::from(time - from.time) / i128::from(to.time - from.time);
    ValueAt { time, value: from.value + share as i64, is_estimated: true }
}
