//! The last few seconds of one meter's answers. A client's words all come from one reply, so no value is torn.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::rules::Span;
use crate::bus::{Mark, Verdict};
use crate::profile::Protocol;

/// No client gets words that were older than this when it asked. It leaves a refresh half a second to come through.
pub const OLDEST: Duration = Duration::from_millis(1500);
/// How long a client is kept waiting. Home Assistant gives up after 3 s.
pub const PATIENCE: Duration = Duration::from_millis(2500);

pub struct Answer {
    pub span: Span,
    /// The words, or an exception.
    pub words: Result<Vec<u16>, u8>,
    pub began: Instant,
    pub ended: Instant,
    /// Set until the line lets it stand.
    pub open: Option<Mark>,
}

impl Answer {
    fn covers(&self, wanted: Span, protocol: &Protocol) -> bool {
        let may_be_cut = self.words.is_ok() && self.span.is_plain && wanted.is_plain;
        self.span == wanted || (may_be_cut && protocol.covers(self.span.read, wanted.read))
    }

    fn is_fresh_at(&self, asked: Instant) -> bool {
        self.ended + OLDEST >= asked
    }
}

/// Oldest first.
#[derive(Default)]
pub struct Cache(VecDeque<Answer>);

impl Cache {
    pub fn add(&mut self, answer: Answer) {
        self.0.retain(|old| old.ended + OLDEST + PATIENCE >= answer.ended);
        self.0.push_back(answer);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn discard(&mut self, ended: Instant) {
        self.0.retain(|answer| answer.ended != ended);
    }

    /// Drops the answers that the line has disputed, and tells whether any has come to stand.
    pub fn release(&mut self, standing: Mark) -> bool {
        self.0.retain(|answer| answer.open.is_none_or(|mark| mark.verdict(standing) != Verdict::Disputed));
        let mut has_news = false;
        for answer in &mut self.0 {
            has_news |= answer.open.take_if(|mark| mark.verdict(standing) == Verdict::Stands).is_some();
        }
        has_news
    }

    /// The newest words for a client that asked at this time, or else the newest exception.
    pub fn get(&self, wanted: Span, asked: Instant, protocol: &Protocol) -> Option<Result<Vec<u16>, u8>> {
        let usable =
            self.0.iter().filter(|it| it.open.is_none() && it.is_fresh_at(asked) && it.covers(wanted, protocol));
        let best = usable.max_by_key(|answer| (answer.words.is_ok(), answer.ended))?;
        match &best.words {
            Ok(words) => protocol.words_of(best.span.read, words, wanted.read).map(|words| Ok(words.to_vec())),
            Err(code) => Some(Err(*code)),
        }
    }

    /// When the newest read began that answers a client who asked at this time, or will once it stands.
    pub fn last_read(&self, wanted: Span, asked: Instant, protocol: &Protocol) -> Option<Instant> {
        self.0.iter().rev().find(|it| it.is_fresh_at(asked) && it.covers(wanted, protocol)).map(|it| it.began)
    }
}
