//! What clients ask of one meter, and when they are likely to ask for it again.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::access::ClientSpan;
use super::replies::CLIENT_TIMEOUT;

/// Requests for the same words within this time are one *round*, however many clients make them.
const ROUND: Duration = Duration::from_millis(500);
/// Rounds this close count as periodic even if they are uneven. Slower ones must be regular to within `ROUND`.
const RAPID: Duration = Duration::from_millis(2500);
/// Words are kept fresh from this long before a round is expected, until this long after.
const LEAD: Duration = Duration::from_millis(800);
const GRACE: Duration = Duration::from_millis(1500);
const MOST_PATTERNS: usize = 256;

/// How the last unmerged read of these registers ended.
#[derive(Clone, Copy, PartialEq)]
pub enum LastResult {
    Untried,
    Answered,
    Failed,
}

/// A range of registers that clients ask for, and the timing of their requests.
pub struct ReadPattern {
    pub span: ClientSpan,
    pub result: LastResult,
    /// When the last round began, and the one before.
    round: Instant,
    round_before: Option<Instant>,
    is_periodic: bool,
    /// The times of the first and the last request that found no fresh words.
    missed: Option<(Instant, Instant)>,
}

impl ReadPattern {
    fn note_round(&mut self, now: Instant) {
        let gap = now - self.round;
        if gap >= ROUND {
            let is_even = self.round_before.is_some_and(|before| gap.abs_diff(self.round - before) <= ROUND);
            self.is_periodic = is_even || gap <= RAPID;
            (self.round_before, self.round) = (Some(self.round), now);
        }
    }

    /// Notes a cache miss. If others are waiting already (`has_queue`), this client shares their place in line.
    pub fn note_miss(&mut self, asked: Instant, has_queue: bool) {
        let (first, last) = self.missed.filter(|_| has_queue).unwrap_or((asked, asked));
        self.missed = Some((first, last.max(asked)));
    }

    /// The times of the first and the last cache miss, until the last of those clients has timed out.
    pub fn missed(&self, now: Instant) -> Option<(Instant, Instant)> {
        self.missed.filter(|(_, last)| now < *last + CLIENT_TIMEOUT)
    }

    /// When its words should be fresh. Reading them at other times would take the line from the poller for nothing.
    pub fn expected(&self) -> Option<Range<Instant>> {
        let gap = self.round - self.round_before.filter(|_| self.is_periodic && self.result != LastResult::Failed)?;
        Some(self.round + gap.saturating_sub(LEAD)..self.round + gap + GRACE)
    }

    /// Whether it was asked for during or after the previous round of `other`, and so is likely to be asked for next.
    pub fn follows(&self, other: &Self) -> bool {
        other.round_before.is_some_and(|before| self.round + ROUND >= before)
    }

    /// Only reads that the meter has answered are merged, so a merged one begins and ends where the meter allows.
    pub fn may_be_merged(&self) -> bool {
        self.span.is_plain && self.result == LastResult::Answered
    }
}

#[derive(Default)]
pub struct ReadPatterns(Vec<ReadPattern>);

impl ReadPatterns {
    pub fn all(&self) -> &[ReadPattern] {
        &self.0
    }

    pub fn find(&mut self, span: ClientSpan) -> Option<&mut ReadPattern> {
        self.0.iter_mut().find(|pattern| pattern.span == span)
    }

    /// Noting one request twice changes nothing.
    pub fn note(&mut self, span: ClientSpan, asked: Instant) -> &mut ReadPattern {
        let index = self.0.iter().position(|pattern| pattern.span == span).unwrap_or_else(|| {
            let oldest = (0..self.0.len()).min_by_key(|index| self.0[*index].round);
            if let Some(oldest) = oldest.filter(|_| self.0.len() >= MOST_PATTERNS) {
                self.0.swap_remove(oldest);
            }
            let result = LastResult::Untried;
            self.0.push(ReadPattern {
                span,
                result,
                round: asked,
                round_before: None,
                is_periodic: false,
                missed: None,
            });
            self.0.len() - 1
        });
        self.0[index].note_round(asked);
        &mut self.0[index]
    }
}
