//! The last few seconds of one meter's replies. A client's words all come from one reply, so no value is torn.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::access::ClientSpan;
use crate::bus::{Mark, Validity};
use crate::profile::Protocol;

/// The oldest reply that a client is served. It leaves a refresh, due each second, half a second to complete.
pub const MAX_AGE: Duration = Duration::from_millis(1500);
/// How long a client is kept waiting. Home Assistant gives up after 3 s.
pub const CLIENT_TIMEOUT: Duration = Duration::from_millis(2500);

pub struct CachedReply {
    pub span: ClientSpan,
    /// The words, or an exception.
    pub words: Result<Vec<u16>, u8>,
    pub began: Instant,
    pub ended: Instant,
    /// Its mark, while the audit may still dispute it. It is not served until then.
    pub open: Option<Mark>,
}

impl CachedReply {
    fn covers(&self, wanted: ClientSpan, protocol: &Protocol) -> bool {
        let may_be_cut = self.words.is_ok() && self.span.is_plain && wanted.is_plain;
        self.span == wanted || (may_be_cut && protocol.covers(self.span.read, wanted.read))
    }

    fn is_fresh_at(&self, asked: Instant) -> bool {
        self.ended + MAX_AGE >= asked
    }
}

/// Oldest first.
#[derive(Default)]
pub struct RecentReplies(VecDeque<CachedReply>);

impl RecentReplies {
    pub fn add(&mut self, reply: CachedReply) {
        self.0.retain(|old| old.ended + MAX_AGE + CLIENT_TIMEOUT >= reply.ended);
        self.0.push_back(reply);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn discard(&mut self, ended: Instant) {
        self.0.retain(|reply| reply.ended != ended);
    }

    /// Drops the replies that the audit has disputed, and tells whether any other can now be served.
    pub fn release(&mut self, standing: Mark) -> bool {
        self.0.retain(|reply| reply.open.is_none_or(|mark| mark.validity(standing) != Validity::Disputed));
        let mut has_changed = false;
        for reply in &mut self.0 {
            has_changed |= reply.open.take_if(|mark| mark.validity(standing) == Validity::Stands).is_some();
        }
        has_changed
    }

    /// The newest words for a client that asked at this time, or else the newest exception.
    pub fn get(&self, wanted: ClientSpan, asked: Instant, protocol: &Protocol) -> Option<Result<Vec<u16>, u8>> {
        let usable =
            self.0.iter().filter(|it| it.open.is_none() && it.is_fresh_at(asked) && it.covers(wanted, protocol));
        let best = usable.max_by_key(|reply| (reply.words.is_ok(), reply.ended))?;
        match &best.words {
            Ok(words) => protocol.words_of(best.span.read, words, wanted.read).map(|words| Ok(words.to_vec())),
            Err(code) => Some(Err(*code)),
        }
    }

    /// When the newest read began that covers a request made at `asked`, even if its reply is still open.
    pub fn last_read(&self, wanted: ClientSpan, asked: Instant, protocol: &Protocol) -> Option<Instant> {
        self.0.iter().rev().find(|it| it.is_fresh_at(asked) && it.covers(wanted, protocol)).map(|it| it.began)
    }
}
