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
use super::pending::PendingRequests;
use crate::util::shared::Shared;

const WARY_FOR: Duration = Duration::from_secs(60);
/// How many past answers are kept, to recognise copies of them.
const REMEMBERED: usize = 48;
/// Answers that look alike stay open together. After this many in a row the line pauses, so that they can stand.
const LONGEST_RUN: usize = 16;

/// A point in the sequence of answers. It covers every answer up to then.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Mark {
    answers: u64,
    disputes: u64,
}

#[derive(PartialEq)]
pub enum Validity {
    Open,
    Stands,
    Disputed,
}

impl Mark {
    /// `standing` is the mark of the answers that are no longer open.
    pub fn validity(self, standing: Self) -> Validity {
        match self {
            _ if self.disputes != standing.disputes => Validity::Disputed,
            _ if self.answers > standing.answers => Validity::Open,
            _ => Validity::Stands,
        }
    }
}

/// Until when an answer is open.
#[derive(Clone, Copy)]
pub struct Window {
    pub until: Instant,
    /// The earlier end that applies once the next reply has begun, because a rival would have come before that.
    pub if_overtaken: Instant,
}

struct AcceptedReply {
    request: Vec<u8>,
    frame: Frame,
}

#[derive(Default)]
pub struct Audit {
    pending: HashMap<u8, PendingRequests>,
    /// Oldest first.
    answers: VecDeque<AcceptedReply>,
    /// The window of each answer that is still open, oldest first.
    open: VecDeque<Window>,
    answer_count: u64,
    /// How many open answers in a row look like the one before.
    run: usize,
    pub disputes: u64,
    pub standing: Shared<Mark>,
    /// The state of the last answer while the line waits out its window, before anybody has been given it.
    pub waiting_out: Option<Validity>,
    /// A frame that came while we awaited our reply. If ours comes too it was spare, else it may be ours, misaddressed.
    suspect: Option<(u8, Cause)>,
    wary: Option<(Instant, Cause)>,
    logged: Vec<Cause>,
    /// Addresses that have sent a spare frame since this was last taken.
    pub spares: BTreeSet<u8>,
    pub is_behind_gateway: bool,
    /// A copy of the last request was heard on a line that had not echoed.
    pub was_asked_twice: bool,
}

impl Audit {
    pub fn pending(&mut self, address: u8) -> &mut PendingRequests {
        self.pending.entry(address).or_default()
    }

    pub fn owes(&self, address: u8, shape: Shape) -> bool {
        self.pending.get(&address).is_some_and(|pending| pending.owes(shape))
    }

    pub fn sent(&mut self, address: u8, shape: Shape) {
        (self.suspect, self.waiting_out) = (None, None);
        self.pending(address).sent(shape);
    }

    /// Records the frame as the reply to `request`, and tells whether it can answer no other request of ours.
    pub fn answered(&mut self, request: &[u8], frame: &Frame, window: Window) -> bool {
        if let Some((address, cause)) = self.suspect.take() {
            self.spare(address, cause);
        }
        let is_certain = self.pending(frame.address).heard(frame.shape);
        let is_alike = !self.open.is_empty() && self.answers.back().is_some_and(|last| looks_alike(&last.frame, frame));
        self.run = if is_alike { self.run + 1 } else { 0 };
        if is_alike {
            // This frame may be the true reply to the request before, so the earlier answers stay open as long as it.
            self.open.iter_mut().for_each(|earlier| *earlier = window);
        } else {
            self.overtake();
        }
        if self.answers.len() >= REMEMBERED && self.open.len() < self.answers.len() {
            self.answers.pop_front();
        }
        self.answers.push_back(AcceptedReply { request: request.to_vec(), frame: frame.clone() });
        self.open.push_back(window);
        self.answer_count += 1;
        is_certain
    }

    /// Records a frame that does not answer the current request. `is_awaiting` says that a request is out.
    pub fn overheard(&mut self, found: Found, is_awaiting: bool) {
        let (frame, is_in_turn) = match found {
            Found::Request { address, reply } => {
                self.pending.entry(address).and_modify(|pending| pending.asked_by_another(reply));
                return self.spare(address, Cause::SecondMaster);
            }
            Found::Reply(frame) => (frame, true),
            Found::OtherTransaction(frame) => (frame, false),
        };
        let is_owed = self.owes(frame.address, frame.shape);
        // A copy of the last answer must settle nothing, or a request would count as answered too early.
        let is_copy = self.answers.back().is_some_and(|last| last.frame == frame);
        let was_trusted = self.pending.get(&frame.address).is_none_or(PendingRequests::is_trusted);
        let is_final = !matches!(frame.pdu[..], [_, 4..=255]);
        if let Some(pending) = self.pending.get_mut(&frame.address).filter(|_| is_in_turn && is_final && !is_copy) {
            pending.heard(frame.shape);
        }
        if is_owed {
            return;
        }
        let mut open = self.answers.iter().rev().take(self.open.len());
        let rival = open.find(|answer| looks_alike(&answer.frame, &frame) && answer.frame != frame);
        let is_repeat = |frame: &Frame, but_for: Option<&AcceptedReply>| {
            let is_other = |answer: &&AcceptedReply| but_for.is_none_or(|it| it.request != answer.request);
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
        self.waiting_out = self.waiting_out.take().map(|_| Validity::Disputed);
        self.open.clear();
        *self.standing.lock() = self.mark();
    }

    fn spare(&mut self, address: u8, cause: Cause) {
        // Only a foreign request proves its cause. Spare replies can mislead, so the first cause is kept.
        let cause = self.wary().filter(|_| cause != Cause::SecondMaster).unwrap_or(cause);
        self.wary = Some((Instant::now() + WARY_FOR, cause));
        self.spares.insert(address);
        if !self.logged.contains(&cause) {
            self.logged.push(cause);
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

    /// Shortens the open windows, because a reply has begun that looks unlike the last answer.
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
