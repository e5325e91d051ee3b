//! The open connections, and the limit on their number.

use std::cmp::Reverse;
use std::net::IpAddr;

use tokio::task::AbortHandle;
use tokio::time::Instant;

use crate::util::shared::Shared;

pub struct ClientHandle {
    pub host: IpAddr,
    pub last_request: Shared<Option<Instant>>,
    pub task: AbortHandle,
}

impl Drop for ClientHandle {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Oldest first.
#[derive(Default)]
pub struct Clients(Vec<ClientHandle>);

impl Clients {
    pub fn count(&self) -> usize {
        self.0.iter().filter(|client| !client.task.is_finished()).count()
    }

    pub fn add(&mut self, client: ClientHandle) {
        self.0.push(client);
    }

    pub fn keep(&mut self, is_allowed: impl Fn(IpAddr) -> bool) {
        self.0.retain(|client| is_allowed(client.host) && !client.task.is_finished());
    }

    /// Closes the quietest connections of the hosts that have most, so that a program which leaves its old ones open
    /// locks nobody out. Those that have never asked go first. Tells how many it closed.
    pub fn cut_down_to(&mut self, most: usize) -> u64 {
        self.keep(|_| true);
        let excess = self.0.len().saturating_sub(most);
        for _ in 0..excess {
            let of_host = |host| self.0.iter().filter(|client| client.host == host).count();
            let rank = |index: &usize| (Reverse(of_host(self.0[*index].host)), *self.0[*index].last_request.lock());
            (0..self.0.len()).min_by_key(rank).map(|index| self.0.remove(index));
        }
        excess as u64
    }
}
