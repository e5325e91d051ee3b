//! One meter as clients see it: its fresh words, and the read that they need next.

use std::time::Duration;

use tokio::time::Instant;

use super::cache::{Answer, Cache};
use super::demand::{Demand, Record, Wish};
use super::rules::{Rules, Span};
use super::setbacks::Setbacks;
use crate::bus::{Mark, Outcome, Read, Target};
use crate::poll::{Attempt, Bid, Meter, Tries};

const REFRESH: Duration = Duration::from_secs(1);
/// A client has no patience for more, and asks again by itself.
const TRIES: u32 = 2;
/// A gateway's exception for a meter that does not answer.
const NO_ANSWER: u8 = 0x0B;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    /// The read may take in a password.
    Withheld,
    /// The meter's own exception.
    ByMeter(u8),
    /// The clients' share of the bus had no room for it in time.
    Busy,
    /// The meter is down, is not identified, or has not answered this read.
    Unanswered,
}

/// A read for clients, ready for the line.
pub struct Errand {
    pub read: Read,
    pub target: Target,
    pub bid: Bid,
    /// The wish that it is for. The read may be wider.
    head: Span,
}

/// How much a wish needs its read, the most urgent first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    WaitingSince(Instant),
    RefreshSince(Instant),
    /// It may wait long for a gap between alarms, and must not keep the others waiting too.
    SilenceExpected(Instant),
    NotBefore(Instant),
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Status {
    /// Its model, and so the place of its password, is being found out.
    #[default]
    Unknown,
    Ready,
    Down,
}

#[derive(Default)]
pub struct Mirror {
    status: Status,
    /// Of the model that it last was.
    rules: Option<Rules>,
    cache: Cache,
    demand: Demand,
    tries: Tries,
    setbacks: Setbacks,
}

impl Mirror {
    fn rules(&self) -> Option<&Rules> {
        self.rules.as_ref().filter(|_| self.is_ready())
    }

    pub fn is_ready(&self) -> bool {
        self.status == Status::Ready
    }

    /// Keeps up with the poller and the line, and tells whether a waiting client should look again. A write, a reload
    /// or an outage has the poller survey the meter, and no words outlast that.
    pub fn follow(&mut self, meter: &Meter, standing: Mark) -> bool {
        let before = self.status;
        if let Some(identity) = meter.polled_as() {
            if self.rules.as_ref().is_none_or(|rules| rules.identity != *identity) {
                *self = Self { rules: Some(Rules::new(identity)), ..Self::default() };
            }
            self.status = Status::Ready;
        } else {
            self.status = if meter.is_down() { Status::Down } else { Status::Unknown };
            self.cache.clear();
        }
        self.cache.release(standing) || self.status != before
    }

    /// The answer for a client that asked at this time. None if it has to wait.
    pub fn answer(&mut self, read: Read, asked: Instant, now: Instant) -> Option<Result<Vec<u16>, Refusal>> {
        let rules = match self.status {
            Status::Unknown => return None,
            Status::Down => return Some(Err(Refusal::Unanswered)),
            Status::Ready => self.rules.as_ref()?,
        };
        let Some(span) = rules.admit(read) else { return Some(Err(Refusal::Withheld)) };
        let wish = self.demand.note(span, asked);
        let found = self.cache.get(span, asked, rules.protocol());
        if found.is_none() {
            wish.note_miss(asked, waiting_since(wish, &self.cache, rules, now).is_some());
        }
        Some(found?.map_err(|code| if code == NO_ANSWER { Refusal::Unanswered } else { Refusal::ByMeter(code) }))
    }

    pub fn needs(&self, now: Instant) -> impl Iterator<Item = (Need, &Wish)> {
        self.demand.wishes().iter().filter_map(move |wish| Some((self.need(wish, now)?, wish)))
    }

    fn need(&self, wish: &Wish, now: Instant) -> Option<Need> {
        let rules = self.rules()?;
        let (need, since): (fn(_) -> _, _) = match waiting_since(wish, &self.cache, rules, now) {
            Some(since) => (Need::WaitingSince, since),
            None => (Need::RefreshSince, refresh_time(wish, &self.cache, rules, now)?),
        };
        Some(match since {
            _ if since > now => Need::NotBefore(since),
            _ if self.expects_silence(wish, now) => Need::SilenceExpected(since),
            _ => need(since),
        })
    }

    fn expects_silence(&self, wish: &Wish, now: Instant) -> bool {
        wish.record != Record::Answered && self.setbacks.expects_silence(now)
    }

    /// The read for this wish, merged with those that will soon be asked for.
    pub fn errand(&self, head: &Wish, meter: &Meter, now: Instant) -> Option<Errand> {
        let read = self.merged(head, meter, now).unwrap_or(head.span.read);
        let target = Target { is_for_client: true, ..meter.target() };
        let expects_silence = self.expects_silence(head, now);
        let cost = meter.cost(read)?;
        // Silence costs the longest answer time, and then a fence.
        let takes = if expects_silence { cost * 2 + target.max_answer } else { cost };
        Some(Errand { read, target, bid: Bid { takes, expects_silence }, head: head.span })
    }

    fn merged(&self, head: &Wish, meter: &Meter, now: Instant) -> Option<Read> {
        let rules = self.rules().filter(|_| head.may_be_merged())?;
        let is_waited_for = |wish| waiting_since(wish, &self.cache, rules, now).is_some();
        let is_foreseen = !is_waited_for(head);
        let rides = |wish: &&Wish| {
            let is_expected = wish.expected().is_some_and(|expected| expected.contains(&now));
            wish.may_be_merged() && (is_expected || wish.missed(now).is_some() || (!is_foreseen && wish.follows(head)))
        };
        let wanted = self.demand.wishes().iter().filter(rides).chain([head]).map(|wish| wish.span.read);
        let plan = meter.merge(wanted.collect(), self.setbacks.widest_merge(now));
        let read = plan.into_iter().find(|read| rules.protocol().covers(*read, head.span.read))?;
        rules.admit(read).filter(|span| span.is_plain).map(|span| span.read)
    }

    pub fn finish(&mut self, errand: &Errand, outcome: &Outcome, mark: Mark, began: Instant, now: Instant) {
        let is_merged = errand.read != errand.head.read;
        let wish = self.demand.find(errand.head).filter(|_| !is_merged);
        let is_untried = wish.as_ref().is_some_and(|wish| wish.record != Record::Answered);
        if is_untried && matches!(outcome, Outcome::Failed { fence: false, .. }) {
            self.setbacks.met_silence(now);
        }
        let attempt = self.tries.count(errand.read, outcome, TRIES);
        let is_about_read = matches!(attempt, Attempt::Refused(_) | Attempt::ReadFails(_));
        let words = match (attempt, outcome) {
            (Attempt::Again, _) => return,
            (Attempt::Answered(words), _) => Ok(words.to_vec()),
            (Attempt::Refused(code), _) | (_, &Outcome::Busy { code, .. }) => Err(code),
            _ => Err(NO_ANSWER),
        };
        self.tries = Tries::default();
        if is_merged && is_about_read {
            return self.setbacks.merged_read_failed(errand.read.count, now);
        }
        if let Some(wish) = wish {
            wish.record = if words.is_ok() { Record::Answered } else { Record::Failed };
        }
        self.keep(if words.is_ok() { errand.read } else { errand.head.read }, words, mark, began, now);
    }

    pub fn keep(&mut self, read: Read, words: Result<Vec<u16>, u8>, mark: Mark, began: Instant, ended: Instant) {
        if let Some(span) = self.rules().and_then(|rules| rules.admit(read)) {
            self.cache.add(Answer { span, words, began, ended, open: Some(mark) });
        }
    }

    pub fn discard(&mut self, ended: Instant) {
        self.cache.discard(ended);
    }
}

/// Since when clients have waited for a read that is still to be made.
fn waiting_since(wish: &Wish, cache: &Cache, rules: &Rules, now: Instant) -> Option<Instant> {
    let (first, last) = wish.missed(now)?;
    cache.last_read(wish.span, last, rules.protocol()).is_none().then_some(first)
}

fn refresh_time(wish: &Wish, cache: &Cache, rules: &Rules, now: Instant) -> Option<Instant> {
    let expected = wish.expected().filter(|expected| now < expected.end)?;
    let last_read = cache.last_read(wish.span, now, rules.protocol());
    let at = last_read.map_or(expected.start, |last| expected.start.max(last + REFRESH));
    (at < expected.end).then_some(at)
}
