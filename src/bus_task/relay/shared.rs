//! The state that a bus's task shares with the Modbus server. A cache hit needs no turn on the line.

use std::sync::Arc;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::register_cache::{ClientRead, Priority, RegisterCache, RelayError};
use super::replies::CLIENT_TIMEOUT;
use crate::bus::{Mark, Outcome, Read};
use crate::poll::Meter;
use crate::util::shared::Shared;

#[derive(Debug, PartialEq)]
pub struct Served {
    pub words: Vec<u16>,
    pub has_waited: bool,
}

/// The most urgent read for clients, if one is due.
pub struct NextRead {
    pub pending: Option<ClientRead>,
    /// When the next refresh falls due, unless a new request comes first.
    pub later: Option<Instant>,
}

#[derive(Clone, Default)]
pub struct Relay {
    /// By address. Empty while there is no server.
    caches: Shared<Vec<(u8, RegisterCache)>>,
    for_task: Arc<Notify>,
    for_clients: Arc<Notify>,
}

/// The clients' side.
impl Relay {
    /// Lets clients read these meters, and no others.
    pub fn share(&self, addresses: &[u8]) {
        let mut caches = self.caches.lock();
        caches.retain(|(address, _)| addresses.contains(address));
        for address in addresses {
            if !caches.iter().any(|(known, _)| known == address) {
                caches.push((*address, RegisterCache::default()));
            }
        }
        self.for_task.notify_one();
    }

    /// Takes function 03 or 04, for 1 to 125 words.
    pub async fn read(&self, address: u8, read: Read) -> Result<Served, RelayError> {
        let (asked, mut has_waited) = (Instant::now(), false);
        loop {
            let changed = self.for_clients.notified();
            let answer = self.with(address, |cache| cache.answer(read, asked, Instant::now()));
            if !has_waited {
                // Even a request that is answered at once moves the next refresh.
                self.for_task.notify_one();
            }
            if let Some(answer) = answer.ok_or(RelayError::Unanswered)? {
                return answer.map(|words| Served { words, has_waited });
            }
            if timeout_at(asked + CLIENT_TIMEOUT, changed).await.is_err() {
                let is_ready = self.with(address, |cache| cache.is_ready()) == Some(true);
                return Err(if is_ready { RelayError::Busy } else { RelayError::Unanswered });
            }
            has_waited = true;
        }
    }

    fn with<T>(&self, address: u8, act: impl FnOnce(&mut RegisterCache) -> T) -> Option<T> {
        self.caches.lock().iter_mut().find(|(known, _)| *known == address).map(|(_, cache)| act(cache))
    }
}

/// The task's side.
impl Relay {
    /// Returns when `next_read` may give another result.
    pub async fn changed(&self) {
        self.for_task.notified().await;
    }

    /// Call this whenever the meter or the line's `standing` may have changed.
    pub fn follow(&self, meter: &Meter, standing: Mark) {
        if self.with(meter.config().address, |cache| cache.follow(meter, standing)) == Some(true) {
            self.for_clients.notify_waiters();
        }
    }

    pub fn next_read<'a>(&self, mut meters: impl Iterator<Item = &'a Meter>, now: Instant) -> NextRead {
        let caches = self.caches.lock();
        let (mut first, mut later) = (None, None);
        for (address, cache) in caches.iter() {
            for (priority, pattern) in cache.priorities(now) {
                match priority {
                    Priority::NotBefore(at) => later = Some(at.min(later.unwrap_or(at))),
                    _ if first.is_none_or(|(best, _, _, _)| priority < best) => {
                        first = Some((priority, pattern, cache, *address))
                    }
                    _ => {}
                }
            }
        }
        let pending = first.and_then(|(_, pattern, cache, address)| {
            cache.client_read(pattern, meters.find(|meter| meter.config().address == address)?, now)
        });
        NextRead { pending, later }
    }

    /// `mark` is the line's after the exchange.
    pub fn finish(&self, pending: &ClientRead, outcome: &Outcome, mark: Mark, began: Instant, now: Instant) {
        self.with(pending.target.address, |cache| cache.finish(pending, outcome, mark, began, now));
    }

    /// Caches words that the poller has read, which spares clients a read of their own.
    pub fn add_polled(&self, address: u8, read: Read, words: &[u16], mark: Mark, began: Instant, now: Instant) {
        self.with(address, |cache| cache.keep(read, Ok(words.to_vec()), mark, began, now));
    }

    /// Drops the words that the poller read at this time, because a counter in them is in doubt.
    pub fn discard(&self, address: u8, polled_at: Instant) {
        self.with(address, |cache| cache.discard(polled_at));
    }
}
