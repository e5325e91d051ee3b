//! Notices counters that stand still under load, which no meter does. A gateway's cache is answering for it.

use std::time::Duration;

use tokio::time::Instant;

/// Together they are more than two of the coarsest counter's steps.
const LEAST_WATTS: f64 = 1000.0;
const TIME: Duration = Duration::from_secs(900);

#[derive(Default)]
pub struct Standstill {
    /// Since when nothing has moved under load.
    since: Option<Instant>,
    /// When the last long one ended.
    ended: Option<Instant>,
}

impl Standstill {
    /// `watts` is the active power, if that is among the values just read.
    pub fn note(&mut self, has_moved: bool, watts: Option<f64>, now: Instant) {
        if has_moved {
            self.ended = self.since.take().filter(|since| now >= *since + TIME).map(|_| now).or(self.ended);
        } else if watts.is_some_and(|watts| watts.abs() >= LEAST_WATTS) {
            self.since.get_or_insert(now);
        }
    }

    /// Whether a counter's reading of this time is older than it seems.
    pub fn spoils(&self, read_at: Instant) -> bool {
        self.since.is_some_and(|since| read_at >= since + TIME) || self.ended.is_some_and(|ended| read_at < ended)
    }
}
