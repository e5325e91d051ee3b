//! The late-reply defence: which replies one meter may still send.
//!
//! RTU replies carry no request id, but a meter answers in order and at most once. So a reply settles the oldest
//! request that it could answer, and every request before that one. A value is trusted only when its reply
//! leaves nothing unsettled. Until then the meter is sent fences: reads of a length that is not owed.

use std::collections::VecDeque;

use super::frame::{Read, Shape};

/// Unanswered fences in a row before another is tried.
const TRIES_PER_FENCE: u64 = 3;

#[derive(Default)]
pub struct PendingRequests {
    /// Unanswered requests, oldest first, as a shape and a count. An unanswered fence is repeated, so an outage of any
    /// duration adds one entry and uses up one reply length.
    owed: VecDeque<(Shape, u64)>,
    /// False at first, because another process may have left requests behind.
    trusted: bool,
    unanswered_fence: Option<Read>,
    /// Fences answered without settling everything. It rotates the choice past any fence that the meter refuses.
    turn: usize,
}

impl PendingRequests {
    pub fn is_settled(&self) -> bool {
        self.trusted && self.owed.is_empty()
    }

    pub fn is_trusted(&self) -> bool {
        self.trusted
    }

    pub fn owes(&self, shape: Shape) -> bool {
        self.owed.iter().any(|(owed, _)| shape.answers(*owed))
    }

    /// The fence to send before the meter can be asked anything else.
    pub fn fence(&mut self, choices: &[Read]) -> Option<Read> {
        if self.is_settled() {
            self.unanswered_fence = None;
            return None;
        }
        if self.unanswered_fence.is_none() {
            let in_turn = || choices.iter().cycle().skip(self.turn % choices.len().max(1)).take(choices.len());
            let unused = in_turn().find(|read| self.owed.iter().all(|(owed, _)| owed.length != read.reply().length));
            let newest = || in_turn().find(|read| self.owed.back().is_some_and(|(owed, _)| *owed == read.reply()));
            self.unanswered_fence = unused.or_else(newest).or(choices.first()).copied();
        }
        // The meter may be ignoring this very read. The same length with the other function is as good a fence.
        let is_ignored = |fence: Read| {
            self.owed.back().is_some_and(|(owed, count)| *owed == fence.reply() && *count >= TRIES_PER_FENCE)
        };
        if self.unanswered_fence.is_some_and(is_ignored) {
            let has_twin = |read: &&Read| {
                choices.iter().any(|other| other != *read && (other.at, other.count) == (read.at, read.count))
            };
            let mut twins = choices.iter().filter(has_twin);
            if self.unanswered_fence.is_some_and(|fence| !has_twin(&&fence)) {
                let unused = twins.find(|read| !self.owes(read.reply()));
                self.unanswered_fence = unused.copied().or(self.unanswered_fence);
            }
        }
        self.unanswered_fence
    }

    pub fn sent(&mut self, expected: Shape) {
        match self.owed.back_mut() {
            Some((newest, count)) if *newest == expected => *count += 1,
            _ => self.owed.push_back((expected, 1)),
        }
    }

    /// The meter owes a second master this reply. Only one is listed, so that a dead meter's list does not grow.
    pub fn asked_by_another(&mut self, expected: Shape) {
        if self.owed.iter().map(|(_, count)| count).sum::<u64>() <= 1 {
            self.sent(expected);
        } else {
            self.trusted = false;
        }
    }

    /// Settles what a reply of this shape settles, and tells whether it answers the newest request for certain.
    pub fn heard(&mut self, shape: Shape) -> bool {
        let Some(oldest) = self.owed.iter().position(|(owed, _)| shape.answers(*owed)) else {
            // More replies than requests: the count can no longer be relied on.
            self.trusted = false;
            return false;
        };
        self.owed.drain(..oldest);
        self.owed[0].1 -= 1;
        self.owed.retain(|(_, count)| *count > 0);
        self.owed.is_empty()
    }

    /// An exception does not show which request it answers, so it ends the fencing only once all `choices` were tried.
    pub fn fence_answered(&mut self, refused: bool, choices: usize) {
        self.unanswered_fence = None;
        self.turn = self.turn.wrapping_add(1);
        self.trusted = self.owed.is_empty() && (!refused || self.turn >= choices);
        if self.trusted {
            self.turn = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FENCES: [Read; 3] = [
        Read { function: 3, at: 11, count: 1 },
        Read { function: 4, at: 0, count: 2 },
        Read { function: 3, at: 0, count: 4 },
    ];
    const WIDE: Read = Read { function: 4, at: 0, count: 12 };

    fn send_fence(pending: &mut PendingRequests) -> Read {
        let fence = pending.fence(&FENCES).unwrap();
        pending.sent(fence.reply());
        fence
    }

    fn after_losing(read: Read) -> PendingRequests {
        let mut pending = PendingRequests { trusted: true, ..PendingRequests::default() };
        assert_eq!(pending.fence(&FENCES), None, "a healthy meter pays nothing");
        pending.sent(read.reply());
        pending
    }

    #[test]
    fn a_fence_never_has_the_length_of_the_lost_request() {
        assert_eq!(send_fence(&mut after_losing(Read { count: 1, ..WIDE })).count, 2);
    }

    #[test]
    fn a_long_outage_takes_no_room_and_two_fences_end_it() {
        let mut pending = after_losing(WIDE);
        for _ in 0..10_000 {
            assert_eq!(send_fence(&mut pending), FENCES[0]);
        }
        assert_eq!(pending.owed.len(), 2);
        assert!(!pending.heard(FENCES[0].reply()), "it may answer the first of the ten thousand");
        pending.fence_answered(false, 3);
        let second = send_fence(&mut pending);
        assert!(pending.heard(second.reply()));
        pending.fence_answered(false, 3);
        assert!(pending.is_settled());
    }

    #[test]
    fn exceptions_settle_only_a_device_that_refuses_every_fence() {
        let mut pending = after_losing(WIDE);
        let mut refused = Vec::new();
        while !pending.is_settled() && refused.len() < 10 {
            let fence = send_fence(&mut pending);
            pending.heard(Shape { function: fence.function | 0x80, length: 2 });
            pending.fence_answered(true, 3);
            refused.push(fence);
        }
        assert_eq!(refused, FENCES);
    }
}
