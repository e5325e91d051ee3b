//! One meter's cached registers, and the read that its clients need next.

use std::time::Duration;

use tokio::time::Instant;

use super::access::{AccessRules, ClientSpan};
use super::backoff::Backoff;
use super::patterns::{LastResult, ReadPattern, ReadPatterns};
use super::replies::{CachedReply, RecentReplies};
use crate::bus::{Mark, Outcome, Read, Target};
use crate::poll::{Attempt, Bid, Meter, Tries};

const REFRESH: Duration = Duration::from_secs(1);
/// A client would time out during more tries, and retries by itself anyway.
const TRIES: u32 = 2;
/// A gateway's exception for a meter that does not answer.
const NO_ANSWER: u8 = 0x0B;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RelayError {
    /// The read may include a password.
    Withheld,
    /// The meter's own exception.
    ByMeter(u8),
    /// The clients' share of the bus had no room for it in time.
    Busy,
    /// The meter is down, is not identified, or has not answered this read.
    Unanswered,
}

/// A read for clients, ready for the line.
pub struct ClientRead {
    pub read: Read,
    pub target: Target,
    pub bid: Bid,
    /// The span of the pattern that it is for. A merged read is wider.
    head: ClientSpan,
}

/// How urgently a pattern needs its read, the most urgent first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    WaitingSince(Instant),
    RefreshSince(Instant),
    /// A read that is likely to time out needs a long gap between alarms, so it goes last and blocks no other.
    SilenceExpected(Instant),
    NotBefore(Instant),
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Readiness {
    /// Its model, and so the place of its password, is being found out.
    #[default]
    Unknown,
    Ready,
    Down,
}

#[derive(Default)]
pub struct RegisterCache {
    readiness: Readiness,
    /// For the model that the meter was last identified as.
    rules: Option<AccessRules>,
    replies: RecentReplies,
    patterns: ReadPatterns,
    tries: Tries,
    backoff: Backoff,
}

impl RegisterCache {
    fn rules(&self) -> Option<&AccessRules> {
        self.rules.as_ref().filter(|_| self.is_ready())
    }

    pub fn is_ready(&self) -> bool {
        self.readiness == Readiness::Ready
    }

    /// Follows the meter's state and the audit, and tells whether waiting clients should look again. The cache is
    /// emptied whenever the meter must be surveyed again: after a write, a reload or an outage.
    pub fn follow(&mut self, meter: &Meter, standing: Mark) -> bool {
        let before = self.readiness;
        if let Some(identity) = meter.polled_as() {
            if self.rules.as_ref().is_none_or(|rules| rules.identity != *identity) {
                *self = Self { rules: Some(AccessRules::new(identity)), ..Self::default() };
            }
            self.readiness = Readiness::Ready;
        } else {
            self.readiness = if meter.is_down() { Readiness::Down } else { Readiness::Unknown };
            self.replies.clear();
        }
        self.replies.release(standing) || self.readiness != before
    }

    /// The answer for a client that asked at this time. None if it has to wait.
    pub fn answer(&mut self, read: Read, asked: Instant, now: Instant) -> Option<Result<Vec<u16>, RelayError>> {
        let rules = match self.readiness {
            Readiness::Unknown => return None,
            Readiness::Down => return Some(Err(RelayError::Unanswered)),
            Readiness::Ready => self.rules.as_ref()?,
        };
        let Some(span) = rules.admit(read) else { return Some(Err(RelayError::Withheld)) };
        let pattern = self.patterns.note(span, asked);
        let found = self.replies.get(span, asked, rules.protocol());
        if found.is_none() {
            pattern.note_miss(asked, waiting_since(pattern, &self.replies, rules, now).is_some());
        }
        Some(found?.map_err(|code| if code == NO_ANSWER { RelayError::Unanswered } else { RelayError::ByMeter(code) }))
    }

    pub fn priorities(&self, now: Instant) -> impl Iterator<Item = (Priority, &ReadPattern)> {
        self.patterns.all().iter().filter_map(move |pattern| Some((self.priority(pattern, now)?, pattern)))
    }

    fn priority(&self, pattern: &ReadPattern, now: Instant) -> Option<Priority> {
        let rules = self.rules()?;
        let (priority, since): (fn(_) -> _, _) = match waiting_since(pattern, &self.replies, rules, now) {
            Some(since) => (Priority::WaitingSince, since),
            None => (Priority::RefreshSince, refresh_time(pattern, &self.replies, rules, now)?),
        };
        Some(match since {
            _ if since > now => Priority::NotBefore(since),
            _ if self.expects_silence(pattern, now) => Priority::SilenceExpected(since),
            _ => priority(since),
        })
    }

    fn expects_silence(&self, pattern: &ReadPattern, now: Instant) -> bool {
        pattern.result != LastResult::Answered && self.backoff.expects_silence(now)
    }

    /// The read for this pattern, merged with those that will soon be asked for.
    pub fn client_read(&self, head: &ReadPattern, meter: &Meter, now: Instant) -> Option<ClientRead> {
        let read = self.merged(head, meter, now).unwrap_or(head.span.read);
        let target = Target { is_for_client: true, ..meter.target() };
        let expects_silence = self.expects_silence(head, now);
        let cost = meter.cost(read)?;
        // Silence costs the longest answer time, and then a fence.
        let takes = if expects_silence { cost * 2 + target.max_answer } else { cost };
        Some(ClientRead { read, target, bid: Bid { takes, expects_silence }, head: head.span })
    }

    fn merged(&self, head: &ReadPattern, meter: &Meter, now: Instant) -> Option<Read> {
        let rules = self.rules().filter(|_| head.may_be_merged())?;
        let is_waited_for = |pattern| waiting_since(pattern, &self.replies, rules, now).is_some();
        let is_prefetch = !is_waited_for(head);
        let joins = |pattern: &&ReadPattern| {
            let is_expected = pattern.expected().is_some_and(|expected| expected.contains(&now));
            pattern.may_be_merged()
                && (is_expected || pattern.missed(now).is_some() || (!is_prefetch && pattern.follows(head)))
        };
        let wanted = self.patterns.all().iter().filter(joins).chain([head]).map(|pattern| pattern.span.read);
        let plan = meter.merge(wanted.collect(), self.backoff.widest_merge(now));
        let read = plan.into_iter().find(|read| rules.protocol().covers(*read, head.span.read))?;
        rules.admit(read).filter(|span| span.is_plain).map(|span| span.read)
    }

    pub fn finish(&mut self, pending: &ClientRead, outcome: &Outcome, mark: Mark, began: Instant, now: Instant) {
        let is_merged = pending.read != pending.head.read;
        let pattern = self.patterns.find(pending.head).filter(|_| !is_merged);
        let is_untried = pattern.as_ref().is_some_and(|pattern| pattern.result != LastResult::Answered);
        if is_untried && matches!(outcome, Outcome::Failed { fence: false, .. }) {
            self.backoff.met_silence(now);
        }
        let attempt = self.tries.count(pending.read, outcome, TRIES);
        let is_about_read = matches!(attempt, Attempt::Refused(_) | Attempt::ReadFails(_));
        let words = match (attempt, outcome) {
            (Attempt::Again, _) => return,
            (Attempt::Answered(words), _) => Ok(words.to_vec()),
            (Attempt::Refused(code), _) | (_, &Outcome::Busy { code, .. }) => Err(code),
            _ => Err(NO_ANSWER),
        };
        self.tries = Tries::default();
        if is_merged && is_about_read {
            return self.backoff.merged_read_failed(pending.read.count, now);
        }
        if let Some(pattern) = pattern {
            pattern.result = if words.is_ok() { LastResult::Answered } else { LastResult::Failed };
        }
        self.keep(if words.is_ok() { pending.read } else { pending.head.read }, words, mark, began, now);
    }

    pub fn keep(&mut self, read: Read, words: Result<Vec<u16>, u8>, mark: Mark, began: Instant, ended: Instant) {
        if let Some(span) = self.rules().and_then(|rules| rules.admit(read)) {
            self.replies.add(CachedReply { span, words, began, ended, open: Some(mark) });
        }
    }

    pub fn discard(&mut self, ended: Instant) {
        self.replies.discard(ended);
    }
}

/// Since when clients have waited for a read that is still to be made.
fn waiting_since(pattern: &ReadPattern, replies: &RecentReplies, rules: &AccessRules, now: Instant) -> Option<Instant> {
    let (first, last) = pattern.missed(now)?;
    replies.last_read(pattern.span, last, rules.protocol()).is_none().then_some(first)
}

fn refresh_time(pattern: &ReadPattern, replies: &RecentReplies, rules: &AccessRules, now: Instant) -> Option<Instant> {
    let expected = pattern.expected().filter(|expected| now < expected.end)?;
    let last_read = replies.last_read(pattern.span, now, rules.protocol());
    let at = last_read.map_or(expected.start, |last| expected.start.max(last + REFRESH));
    (at < expected.end).then_some(at)
}
