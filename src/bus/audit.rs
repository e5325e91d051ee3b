//! Accounts for every frame on the line, so that none but the reply to our request passes for it.
//!
//! A frame that fits a request may still be a copy of an earlier reply, or the reply to somebody else's request. Then
//! the true reply follows it. So an answer stays *open* for the length of one more exchange, and a rival that comes
//! meanwhile *disputes* it. A line that has shown a spare frame is *wary*: it waits that time out after each answer.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::cause::Cause;
use super::frame::{EXCEPTION_FLAG, Frame, Shape};
use super::framer::Found;
use super::ledger::Ledger;
use crate::util::shared::Shared;

const WARY_FOR: Duration = Duration::from_secs(60);
/// Answers that are kept to know their copies by.
const REMEMBERED: usize = 48;
/// A run of answers that look alike stays open as a whole, and is waited out at this length.
const LONGEST_RUN: usize = 16;

/// Stands for all answers up to some moment.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Mark {
    answers: u64,
    disputes: u64,
}

#[derive(PartialEq)]
pub enum Verdict {
    Open,
    Stands,
    Disputed,
}

impl Mark {
    /// `standing` is the mark of the answers that are no longer open.
    pub fn verdict(self, standing: Self) -> Verdict {
        match self {
            _ if self.disputes != standing.disputes => Verdict::Disputed,
            _ if self.answers > standing.answers => Verdict::Open,
            _ => Verdict::Stands,
        }
    }
}

/// Until when an answer is open.
#[derive(Clone, Copy)]
pub struct Window {
    pub until: Instant,
    /// Applies once a later request is being answered, because a rival would have come before that.
    pub if_overtaken: Instant,
}

struct Answer {
    request: Vec<u8>,
    frame: Frame,
}

#[derive(Default)]
pub struct Audit {
    ledgers: HashMap<u8, Ledger>,
    /// Oldest first.
    answers: VecDeque<Answer>,
    /// Of each of the last answers that is open.
    open: VecDeque<Window>,
    answer_count: u64,
    /// How many open answers in a row look like the one before.
    run: usize,
    pub disputes: u64,
    pub standing: Shared<Mark>,
    /// How the last answer fares while it is waited out, when nobody relies on it yet.
    pub waiting_out: Option<Verdict>,
    /// A frame that came while ours was awaited. It is spare if ours comes too, and else may be ours, misaddressed.
    suspect: Option<(u8, Cause)>,
    wary: Option<(Instant, Cause)>,
    told: Vec<Cause>,
    /// Addresses that have sent a spare frame since this was last taken.
    pub spares: BTreeSet<u8>,
    pub is_behind_gateway: bool,
    /// A copy of the last request was heard on a line that had not echoed.
    pub was_asked_twice: bool,
}

impl Audit {
    pub fn ledger(&mut self, address: u8) -> &mut Ledger {
        self.ledgers.entry(address).or_default()
    }

    pub fn owes(&self, address: u8, shape: Shape) -> bool {
        self.ledgers.get(&address).is_some_and(|ledger| ledger.owes(shape))
    }

    pub fn sent(&mut self, address: u8, shape: Shape) {
        (self.suspect, self.waiting_out) = (None, None);
        self.ledger(address).sent(shape);
    }

    /// Takes the frame for the reply to `request`, and tells whether it can answer no other of ours.
    pub fn answered(&mut self, request: &[u8], frame: &Frame, window: Window) -> bool {
        if let Some((address, cause)) = self.suspect.take() {
            self.spare(address, cause);
        }
        let is_certain = self.ledger(frame.address).heard(frame.shape);
        let is_alike = !self.open.is_empty() && self.answers.back().is_some_and(|last| looks_alike(&last.frame, frame));
        self.run = if is_alike { self.run + 1 } else { 0 };
        if is_alike {
            // This may be the true reply to the last request, which only a rival to this one would show.
            self.open.iter_mut().for_each(|earlier| *earlier = window);
        } else {
            self.overtake();
        }
        if self.answers.len() >= REMEMBERED && self.open.len() < self.answers.len() {
            self.answers.pop_front();
        }
        self.answers.push_back(Answer { request: request.to_vec(), frame: frame.clone() });
        self.open.push_back(window);
        self.answer_count += 1;
        is_certain
    }

    /// Takes what does not fit the request of the moment. `is_awaiting` says that there is one.
    pub fn overheard(&mut self, found: Found, is_awaiting: bool) {
        let (frame, is_in_turn) = match found {
            Found::Request { address, reply } => {
                self.ledgers.entry(address).and_modify(|ledger| ledger.asked_by_another(reply));
                return self.spare(address, Cause::SecondMaster);
            }
            Found::Reply(frame) => (frame, true),
            Found::OtherTransaction(frame) => (frame, false),
        };
        let is_owed = self.owes(frame.address, frame.shape);
        // A copy of the last answer must settle nothing, or the ledger would run ahead of the meter.
        let is_copy = self.answers.back().is_some_and(|last| last.frame == frame);
        let was_trusted = self.ledgers.get(&frame.address).is_none_or(Ledger::is_trusted);
        let is_final = !matches!(frame.pdu[..], [_, 4..=255]);
        if let Some(ledger) = self.ledgers.get_mut(&frame.address).filter(|_| is_in_turn && is_final && !is_copy) {
            ledger.heard(frame.shape);
        }
        if is_owed {
            return;
        }
        let mut open = self.answers.iter().rev().take(self.open.len());
        let rival = open.find(|answer| looks_alike(&answer.frame, &frame) && answer.frame != frame);
        let is_repeat = |frame: &Frame, but_for: Option<&Answer>| {
            let is_other = |answer: &&Answer| but_for.is_none_or(|it| it.request != answer.request);
            self.answers.iter().filter(is_other).any(|answer| answer.frame == *frame)
        };
        let cause = if self.was_asked_twice {
            Cause::SecondMaster
        } else if is_copy || is_repeat(&frame, rival) || rival.is_some_and(|it| is_repeat(&it.frame, rival)) {
            Cause::Doubled
        } else if self.is_behind_gateway {
            Cause::AnotherClient
        } else {
            Cause::Unasked
        };
        if rival.is_some() {
            self.dispute();
        } else if !was_trusted && !is_copy {
            // Another process may have left its request behind.
            return;
        } else if is_awaiting {
            self.suspect = Some((frame.address, cause));
            return;
        }
        self.spare(frame.address, cause);
    }

    /// Voids the open answers.
    pub fn dispute(&mut self) {
        self.disputes += u64::from(self.open.len() > usize::from(self.waiting_out.is_some()));
        self.waiting_out = self.waiting_out.take().map(|_| Verdict::Disputed);
        self.open.clear();
        *self.standing.lock() = self.mark();
    }

    fn spare(&mut self, address: u8, cause: Cause) {
        // Only a request proves its cause. Among many spare replies, some will look as if they had another.
        let cause = self.wary().filter(|_| cause != Cause::SecondMaster).unwrap_or(cause);
        self.wary = Some((Instant::now() + WARY_FOR, cause));
        self.spares.insert(address);
        if !self.told.contains(&cause) {
            self.told.push(cause);
            tracing::warn!("{cause}");
        }
    }

    /// Why the line is wary, if it is.
    pub fn wary(&self) -> Option<Cause> {
        self.wary.filter(|(until, _)| Instant::now() < *until).map(|(_, cause)| cause)
    }

    pub fn must_wait_out(&self) -> bool {
        self.wary().is_some() || self.run >= LONGEST_RUN
    }

    /// The shape of this meter's last answer, if that is one of the last two on the line.
    pub fn last_shape(&self, address: u8) -> Option<Shape> {
        self.answers.iter().rev().take(2).find(|it| it.frame.address == address).map(|it| it.frame.shape)
    }

    /// When the answers that are open will all stand.
    pub fn open_until(&self) -> Option<Instant> {
        self.open.iter().map(|window| window.until).max()
    }

    /// A reply has begun that looks unlike the last answer.
    pub fn overtake(&mut self) {
        self.open.iter_mut().for_each(|window| window.until = window.if_overtaken);
    }

    /// Lets the answers stand whose time has passed by `listened_until`.
    pub fn close(&mut self, listened_until: Instant) {
        while self.open.front().is_some_and(|window| window.until <= listened_until) {
            self.open.pop_front();
        }
        self.standing.lock().answers = self.answer_count - self.open.len() as u64;
    }

    pub fn mark(&self) -> Mark {
        Mark { answers: self.answer_count, disputes: self.disputes }
    }
}

/// Whether both could be the reply to one request.
fn looks_alike(one: &Frame, other: &Frame) -> bool {
    let function = |frame: &Frame| frame.shape.function & !EXCEPTION_FLAG;
    let fits = one.shape == other.shape || one.shape.is_exception() || other.shape.is_exception();
    one.address == other.address && function(one) == function(other) && fits
}
