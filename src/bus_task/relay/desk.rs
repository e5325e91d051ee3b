//! Where the clients of one bus and its task meet. Neither holds the other up: a fresh answer needs no turn on the line.

use std::sync::Arc;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::cache::PATIENCE;
use super::mirror::{Errand, Mirror, Need, Refusal};
use crate::bus::{Mark, Outcome, Read};
use crate::poll::Meter;
use crate::util::shared::Shared;

#[derive(Debug, PartialEq)]
pub struct Served {
    pub words: Vec<u16>,
    pub has_waited: bool,
}

/// What clients want of the line.
pub struct Wanted {
    pub errand: Option<Errand>,
    /// When they will want more, unless one has `called` before.
    pub later: Option<Instant>,
}

#[derive(Clone, Default)]
pub struct Relay {
    /// By address. Empty while there is no server.
    mirrors: Shared<Vec<(u8, Mirror)>>,
    for_task: Arc<Notify>,
    for_clients: Arc<Notify>,
}

/// The clients' side.
impl Relay {
    /// Lets clients read these meters, and no others.
    pub fn share(&self, addresses: &[u8]) {
        let mut mirrors = self.mirrors.lock();
        mirrors.retain(|(address, _)| addresses.contains(address));
        for address in addresses {
            if !mirrors.iter().any(|(known, _)| known == address) {
                mirrors.push((*address, Mirror::default()));
            }
        }
        self.for_task.notify_one();
    }

    /// Takes function 03 or 04, for 1 to 125 words.
    pub async fn read(&self, address: u8, read: Read) -> Result<Served, Refusal> {
        let (asked, mut has_waited) = (Instant::now(), false);
        loop {
            let news = self.for_clients.notified();
            let answer = self.with(address, |mirror| mirror.answer(read, asked, Instant::now()));
            if !has_waited {
                // Even a request that is answered at once moves the next refresh.
                self.for_task.notify_one();
            }
            if let Some(answer) = answer.ok_or(Refusal::Unanswered)? {
                return answer.map(|words| Served { words, has_waited });
            }
            if timeout_at(asked + PATIENCE, news).await.is_err() {
                let is_ready = self.with(address, |mirror| mirror.is_ready()) == Some(true);
                return Err(if is_ready { Refusal::Busy } else { Refusal::Unanswered });
            }
            has_waited = true;
        }
    }

    fn with<T>(&self, address: u8, act: impl FnOnce(&mut Mirror) -> T) -> Option<T> {
        self.mirrors.lock().iter_mut().find(|(known, _)| *known == address).map(|(_, mirror)| act(mirror))
    }
}

/// The task's side.
impl Relay {
    /// Returns when what clients want may have changed.
    pub async fn called(&self) {
        self.for_task.notified().await;
    }

    /// Call this whenever the meter or the line's `standing` may have changed.
    pub fn follow(&self, meter: &Meter, standing: Mark) {
        if self.with(meter.config().address, |mirror| mirror.follow(meter, standing)) == Some(true) {
            self.for_clients.notify_waiters();
        }
    }

    pub fn wanted<'a>(&self, mut meters: impl Iterator<Item = &'a Meter>, now: Instant) -> Wanted {
        let mirrors = self.mirrors.lock();
        let (mut first, mut later) = (None, None);
        for (address, mirror) in mirrors.iter() {
            for (need, wish) in mirror.needs(now) {
                match need {
                    Need::NotBefore(at) => later = Some(at.min(later.unwrap_or(at))),
                    _ if first.is_none_or(|(best, _, _, _)| need < best) => {
                        first = Some((need, wish, mirror, *address))
                    }
                    _ => {}
                }
            }
        }
        let errand = first.and_then(|(_, wish, mirror, address)| {
            mirror.errand(wish, meters.find(|meter| meter.config().address == address)?, now)
        });
        Wanted { errand, later }
    }

    /// `mark` is the line's after the exchange.
    pub fn finish(&self, errand: &Errand, outcome: &Outcome, mark: Mark, began: Instant, now: Instant) {
        self.with(errand.target.address, |mirror| mirror.finish(errand, outcome, mark, began, now));
    }

    /// Takes words that the poller has read.
    pub fn overhear(&self, address: u8, read: Read, words: &[u16], mark: Mark, began: Instant, now: Instant) {
        self.with(address, |mirror| mirror.keep(read, Ok(words.to_vec()), mark, began, now));
    }

    /// Takes back the words that were overheard at this time.
    pub fn discard(&self, address: u8, overheard: Instant) {
        self.with(address, |mirror| mirror.discard(overheard));
    }
}
