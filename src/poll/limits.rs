//! Learns what one meter refuses: wide reads, or certain registers.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::Instant;

use super::request::{Purpose, Request};
use super::tries::Failing;
use crate::bus::Read;
use crate::profile::Protocol;

const FIRST_BAN: Duration = Duration::from_secs(120);
const LONGEST_BAN: Duration = Duration::from_secs(1800);
/// Splits made while searching for a refused register are of no use once it is found.
const FORGET_SEARCH: Duration = Duration::from_secs(60);
/// Limits expire, because on a noisy line a meter may only have seemed to refuse a read.
const FORGET_ALL: Duration = Duration::from_secs(3600);
/// Silence can be bad luck, so a single value is taken to be refused only after this many rounds of tries.
const ROUNDS_TO_BAN: u32 = 3;
const ILLEGAL_QUANTITY: u8 = 3;

#[derive(Debug, Default)]
pub struct Limits {
    widest_answered: u16,
    /// The first wide read that was refused, while none as wide has been answered.
    wide_refusal: Option<Read>,
    narrow: bool,
    /// Each a function and an address: a read may begin there, but may not cross it.
    cuts: BTreeSet<(u8, u16)>,
    /// Refused values: when to try each again, and the pause before that.
    bans: BTreeMap<Read, (Instant, Duration)>,
    found_culprit: bool,
    last_change: Option<Instant>,
}

#[derive(Debug, PartialEq)]
pub enum Learned {
    Narrowed { words: u16 },
    Split,
    Banned { until: Instant },
}

impl Limits {
    pub fn is_narrow(&self) -> bool {
        self.narrow
    }

    pub fn banned_until(&self, value: Read) -> Option<Instant> {
        self.bans.get(&value).map(|(until, _)| *until)
    }

    /// A value that was refused is tried again alone, so that a second refusal costs no other value.
    pub fn isolates(&self, value: Read) -> bool {
        self.bans.contains_key(&value)
    }

    pub fn separates(&self, read: Read, next: Read) -> bool {
        let from = |at| Read { at, count: 0, ..read };
        read.at < next.at
            && (self.cuts.range((read.function, read.at + 1)..=(read.function, next.at)).next().is_some()
                || self.bans.range(from(read.at)..from(next.at)).next().is_some())
    }

    pub fn answered(&mut self, read: Read) {
        self.widest_answered = self.widest_answered.max(read.count);
        self.wide_refusal = self.wide_refusal.filter(|refused| refused.count > read.count);
        self.bans.remove(&read);
    }

    /// Where a read of these sorted values is best split: in its widest hole, or else near its middle.
    pub fn split(protocol: &Protocol, values: &[Read]) -> Option<u16> {
        let mut end = protocol.end(*values.first()?);
        let boundaries = values.iter().enumerate().filter_map(|(index, value)| {
            let hole = u32::from(value.at).checked_sub(end);
            end = end.max(protocol.end(*value));
            Some((hole?, index.min(values.len() - index), value.at))
        });
        boundaries.max().map(|(_, _, at)| at)
    }

    /// Whether a read that keeps failing is dealt with like one that is refused.
    pub fn takes_for_refusal(&self, request: &Request, failing: Failing, can_split: bool) -> bool {
        // Splitting a read loses no value, so it needs no proof, and may help however the read fails.
        if can_split {
            return true;
        }
        // Some meters refuse by silence or with a busy exception, but none by garbling its reply.
        if !failing.reason.is_silence() {
            return false;
        }
        // Silence is expected for another family's identification or a value refused before, so one round is enough.
        let is_later_question = request.purpose == Purpose::Identification { is_first_question: false };
        let rounds_needed = if is_later_question || self.isolates(request.read) { 1 } else { ROUNDS_TO_BAN };
        failing.rounds_on_sound_line >= rounds_needed
    }

    /// `code` is None for a refusal by silence.
    pub fn refused(&mut self, protocol: &Protocol, request: &Request, code: Option<u8>, now: Instant) -> Learned {
        let read = request.read;
        self.last_change = Some(now);
        let Some(cut) = Self::split(protocol, &request.wanted) else {
            let last_pause = request.wanted.iter().filter_map(|value| Some(self.bans.get(value)?.1)).max();
            let pause = last_pause.map_or(FIRST_BAN, |pause| (pause * 4).min(LONGEST_BAN));
            self.found_culprit |= last_pause.is_none();
            self.bans.extend(request.wanted.iter().map(|value| (*value, (now + pause, pause))));
            return Learned::Banned { until: now + pause };
        };
        if !self.narrow && read.count > protocol.fallback_words {
            if self.is_about_width(protocol, read, code) {
                self.narrow = true;
                self.cuts.clear();
                return Learned::Narrowed { words: protocol.fallback_words };
            }
            self.wide_refusal.get_or_insert(read);
        }
        self.cuts.insert((read.function, cut));
        Learned::Split
    }

    /// One refusal may be about an address in the read. A second is about its width if no wide read has ever been
    /// answered, or if the two have no address in common.
    fn is_about_width(&self, protocol: &Protocol, read: Read, code: Option<u8>) -> bool {
        if self.widest_answered <= protocol.fallback_words {
            return self.wide_refusal.is_some() || code == Some(ILLEGAL_QUANTITY);
        }
        let ends_before = |one: Read, other: Read| protocol.end(one) <= other.at.into();
        self.wide_refusal.is_some_and(|first| ends_before(first, read) || ends_before(read, first))
    }

    /// Drops what was learned long enough ago, and tells whether it did.
    pub fn forget(&mut self, now: Instant) -> bool {
        let after = if self.found_culprit { FORGET_SEARCH } else { FORGET_ALL };
        let expired = self.last_change.is_some_and(|last| now >= last + after);
        if expired {
            *self =
                Self { widest_answered: self.widest_answered, bans: std::mem::take(&mut self.bans), ..Self::default() };
        }
        expired
    }
}
