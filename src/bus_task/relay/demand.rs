//! What clients ask of one meter, and when they are likely to ask for it again.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::cache::PATIENCE;
use super::rules::Span;

/// Requests for the same words within this time are one *round*, however many clients make them.
const ROUND: Duration = Duration::from_millis(500);
/// Rounds this close are taken to go on, even if they are uneven. Slower ones must keep time to within `ROUND`.
const RAPID: Duration = Duration::from_millis(2500);
/// Words are kept fresh from this long before a round is expected, until this long after.
const LEAD: Duration = Duration::from_millis(800);
const GRACE: Duration = Duration::from_millis(1500);
const MOST_WISHES: usize = 256;

/// How the meter took the last read of just these words.
#[derive(Clone, Copy, PartialEq)]
pub enum Record {
    Untried,
    Answered,
    Failed,
}

/// One read that clients ask for.
pub struct Wish {
    pub span: Span,
    pub record: Record,
    /// When the last round began, and the one before.
    round: Instant,
    round_before: Option<Instant>,
    keeps_time: bool,
    /// When the first and the last of the clients asked that found no fresh words.
    missed: Option<(Instant, Instant)>,
}

impl Wish {
    fn note_round(&mut self, now: Instant) {
        let gap = now - self.round;
        if gap >= ROUND {
            let is_even = self.round_before.is_some_and(|before| gap.abs_diff(self.round - before) <= ROUND);
            self.keeps_time = is_even || gap <= RAPID;
            (self.round_before, self.round) = (Some(self.round), now);
        }
    }

    /// `has_queue` says that others are waiting already, whose place this client shares.
    pub fn note_miss(&mut self, asked: Instant, has_queue: bool) {
        let (first, last) = self.missed.filter(|_| has_queue).unwrap_or((asked, asked));
        self.missed = Some((first, last.max(asked)));
    }

    /// When the first and the last client asked that may still be waiting.
    pub fn missed(&self, now: Instant) -> Option<(Instant, Instant)> {
        self.missed.filter(|(_, last)| now < *last + PATIENCE)
    }

    /// When its words should be fresh. Reading them at other times would take the line from the poller for nothing.
    pub fn expected(&self) -> Option<Range<Instant>> {
        let gap = self.round - self.round_before.filter(|_| self.keeps_time && self.record != Record::Failed)?;
        Some(self.round + gap.saturating_sub(LEAD)..self.round + gap + GRACE)
    }

    /// Whether it followed `other` last time, and so will now.
    pub fn follows(&self, other: &Self) -> bool {
        other.round_before.is_some_and(|before| self.round + ROUND >= before)
    }

    /// A merged read begins and ends only where the meter is known to allow it.
    pub fn may_be_merged(&self) -> bool {
        self.span.is_plain && self.record == Record::Answered
    }
}

#[derive(Default)]
pub struct Demand(Vec<Wish>);

impl Demand {
    pub fn wishes(&self) -> &[Wish] {
        &self.0
    }

    pub fn find(&mut self, span: Span) -> Option<&mut Wish> {
        self.0.iter_mut().find(|wish| wish.span == span)
    }

    /// Noting one request twice changes nothing.
    pub fn note(&mut self, span: Span, asked: Instant) -> &mut Wish {
        let index = self.0.iter().position(|wish| wish.span == span).unwrap_or_else(|| {
            let oldest = (0..self.0.len()).min_by_key(|index| self.0[*index].round);
            if let Some(oldest) = oldest.filter(|_| self.0.len() >= MOST_WISHES) {
                self.0.swap_remove(oldest);
            }
            let record = Record::Untried;
            self.0.push(Wish { span, record, round: asked, round_before: None, keeps_time: false, missed: None });
            self.0.len() - 1
        });
        self.0[index].note_round(asked);
        &mut self.0[index]
    }
}
