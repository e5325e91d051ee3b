//! When to ask again and when to give up. The poller and all commands go by this one rule.

use std::collections::BTreeMap;

use crate::bus::{Outcome, Read, Reason};

/// After this many fences in a row that settle nothing, replies are taken to be out of step.
const MOST_FENCES: u32 = 16;

pub enum Attempt<'a> {
    Answered(&'a [u16]),
    Refused(u8),
    Again,
    /// This read has used up its tries, although the meter is there.
    ReadFails(Failing),
    /// Too many tries in a row got nothing back.
    MeterFails(Reason),
    /// Too many tries in a row got only this exception, even the fences.
    OnlyExceptions(u8),
}

#[derive(Clone, Copy)]
pub struct Failing {
    pub reason: Reason,
    /// Rounds of tries in a row that failed while every fence was answered, so that the line is not at fault.
    pub(super) rounds_on_sound_line: u32,
}

/// The failed tries of one meter.
#[derive(Default)]
pub struct Tries {
    unanswered_in_a_row: u32,
    fences_in_a_row: u32,
    /// Failed tries of each read since it was last answered.
    failures: BTreeMap<Read, u32>,
    fence_failed: bool,
}

/// A gateway may answer for a dead meter with any exception that does not refuse the read.
pub(super) fn is_sign_of_life(outcome: &Outcome) -> bool {
    outcome.shows_life() && !matches!(outcome, Outcome::Busy { .. })
}

impl Tries {
    /// `limit` is the config's `tries`.
    pub fn count<'a>(&mut self, read: Read, outcome: &'a Outcome, limit: u32) -> Attempt<'a> {
        if is_sign_of_life(outcome) {
            (self.unanswered_in_a_row, self.fences_in_a_row) = (0, 0);
        }
        match *outcome {
            Outcome::Words(ref words) => {
                self.clear_failures(read);
                Attempt::Answered(words)
            }
            Outcome::Refused(code) => {
                self.clear_failures(read);
                Attempt::Refused(code)
            }
            Outcome::Fenced { .. } => {
                self.fences_in_a_row += 1;
                match self.fences_in_a_row {
                    ..MOST_FENCES => Attempt::Again,
                    _ => self.unanswered(Reason::Unexpected, limit),
                }
            }
            Outcome::Busy { code, fence } => match self.failed(read, Reason::Exception, fence, limit) {
                Attempt::MeterFails(_) => Attempt::OnlyExceptions(code),
                other => other,
            },
            Outcome::Dropped => self.count_failure(read, Reason::Io, limit).unwrap_or(Attempt::Again),
            Outcome::Failed { reason, fence, .. } => self.failed(read, reason, fence, limit),
        }
    }

    fn failed(&mut self, read: Read, reason: Reason, fence: bool, limit: u32) -> Attempt<'static> {
        // Only where the meter has just answered something else can the failure be about this read.
        let is_about_read = !fence && !self.is_failing();
        self.fence_failed |= fence;
        let of_meter = self.unanswered(reason, limit);
        if is_about_read { self.count_failure(read, reason, limit).unwrap_or(of_meter) } else { of_meter }
    }

    pub(super) fn unanswered(&mut self, reason: Reason, limit: u32) -> Attempt<'static> {
        self.unanswered_in_a_row = self.unanswered_in_a_row.saturating_add(1);
        if self.unanswered_in_a_row >= limit { Attempt::MeterFails(reason) } else { Attempt::Again }
    }

    /// Counts a failed try of the read, and tells if that ends a round of tries.
    fn count_failure(&mut self, read: Read, reason: Reason, limit: u32) -> Option<Attempt<'static>> {
        // One failure alone says nothing about a read.
        let per_round = limit.max(2);
        let failures = self.failures.entry(read).or_default();
        *failures = failures.wrapping_add(1);
        if *failures % per_round != 0 {
            return None;
        }
        if std::mem::take(&mut self.fence_failed) {
            *failures = 0;
        }
        Some(Attempt::ReadFails(Failing { reason, rounds_on_sound_line: *failures / per_round }))
    }

    pub(super) fn clear_failures(&mut self, read: Read) {
        self.failures.remove(&read);
    }

    /// Whether the last try got nothing back.
    pub(super) fn is_failing(&self) -> bool {
        self.unanswered_in_a_row > 0
    }

    /// Whether a failed fence or read is still held against the meter, even if it has answered since.
    pub(super) fn has_failed(&self) -> bool {
        self.fence_failed || !self.failures.is_empty()
    }

    pub(super) fn unanswered_in_a_row(&self) -> u32 {
        self.unanswered_in_a_row
    }
}
