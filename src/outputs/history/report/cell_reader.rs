//! Works out the figures of a counter or a sum from the file.

use rusqlite::Connection;

use super::cell::Cell;
use super::selection::Parts;
use super::tally::{QuarterMean, Tally};
use crate::outputs::history::entry::QUARTER;
use crate::outputs::history::file::{FileError, KnownCounter, ReadingCursor, SegmentCause};

pub struct CellReader<'a>(ReadingCursor<'a>);

impl<'a> CellReader<'a> {
    pub fn new(file: &'a Connection) -> Result<Self, FileError> {
        ReadingCursor::new(file).map(Self)
    }

    /// One for each period between two of the `bounds`.
    pub fn cells(&mut self, parts: &Parts, bounds: &[i64]) -> Result<Vec<Cell>, FileError> {
        match parts {
            Parts::One(known) => Ok(self.tally(*known, bounds, false)?.0),
            Parts::Sum(terms) => self.sum(terms, bounds),
        }
    }

    fn tally(
        &mut self,
        known: Option<&KnownCounter>,
        bounds: &[i64],
        keeps_means: bool,
    ) -> Result<(Vec<Cell>, Vec<QuarterMean>), FileError> {
        let (start, end) = (bounds.first().copied().unwrap_or(0), bounds.last().copied().unwrap_or(0));
        let segments = known.map_or(&[][..], |known| &known.segments);
        let mut tally = Tally::new(segments, bounds, keeps_means);
        for (index, segment) in segments.iter().enumerate() {
            let may_reach_back = segment.cause == SegmentCause::Clock;
            if segment.last_time + QUARTER >= start && (segment.first_time - QUARTER <= end || may_reach_back) {
                tally.begin(index);
                self.0.read(segment.id, start, end, &mut |readings| tally.take(readings))?;
            }
        }
        Ok(tally.finish())
    }

    /// Its peak is the highest quarter hour of the members together, among those in which all were read.
    fn sum(&mut self, terms: &[(i64, Option<&KnownCounter>)], bounds: &[i64]) -> Result<Vec<Cell>, FileError> {
        let mut cells = vec![Cell { used: Some(0), ..Cell::default() }; bounds.len().saturating_sub(1)];
        let mut together: Option<Vec<QuarterMean>> = None;
        for (sign, known) in terms {
            let (of_member, mut means) = self.tally(*known, bounds, true)?;
            cells.iter_mut().zip(&of_member).for_each(|(cell, member)| cell.take_in(*sign, member));
            // They are out of order only where the clock has gone back.
            means.sort_unstable();
            let together = together.get_or_insert_with(|| means.iter().map(|(start, _)| (*start, 0)).collect());
            let mut means = means.into_iter().peekable();
            together.retain_mut(|(start, watts)| {
                while means.next_if(|(own, _)| own < start).is_some() {}
                let own = means.next_if(|(own, _)| own == start);
                own.inspect(|(_, own)| *watts = watts.saturating_add(sign * own)).is_some()
            });
        }
        for (start, watts) in together.unwrap_or_default() {
            let period = bounds.partition_point(|bound| *bound <= start).checked_sub(1);
            period.and_then(|period| cells.get_mut(period)).into_iter().for_each(|cell| cell.note_peak(watts));
        }
        Ok(cells)
    }
}
