//! Works out the figures of a counter or a sum from the file.

use super::cell::Cell;
use super::selection::Parts;
use super::tally::{QuarterMean, Tally};
use crate::outputs::history::entry::QUARTER;
use crate::outputs::history::file::{FileError, KnownCounter, ReadingCursor, SegmentCause};
use crate::outputs::history::repair::StoredHistory;

pub struct CellReader<'a> {
    cursor: ReadingCursor<'a>,
    /// Whether a packed day has been missing or has failed its check.
    pub has_met_damage: bool,
}

impl<'a> CellReader<'a> {
    pub fn new(source: &'a StoredHistory) -> Result<Self, FileError> {
        Ok(Self { cursor: ReadingCursor::new(source.file.connection())?, has_met_damage: false })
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
                let mut recorded = self.cursor.read(segment, start, end)?;
                self.has_met_damage |= recorded.is_rebuilt;
                recorded.drop_contradictions();
                tally.begin(index);
                tally.take(&recorded.readings);
                recorded.holes.iter().chain(&recorded.contradictions).for_each(|span| tally.mark_damaged(*span));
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
            cells.iter_mut().zip(&of_member).for_each(|(cell, member)| cell.add_member(*sign, member));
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
