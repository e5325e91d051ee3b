//! Notices counters that stand still under load, which no meter does. A gateway's cache is answering for it.

use std::time::Duration;

use tokio::time::Instant;

/// More than two steps of the coarsest counter.
const WATT_HOURS: f64 = 250.0;
const LEAST_WATTS: f64 = 1000.0;
const LEAST_SECONDS: f64 = 60.0;

#[derive(Default)]
pub struct Standstill {
    /// While nothing moves under load: by when a counter should have.
    overdue_at: Option<Instant>,
    /// When the last long one ended.
    ended: Option<Instant>,
}

impl Standstill {
    /// `watts` is the active power, if that is among the values just read.
    pub fn note(&mut self, has_moved: bool, watts: Option<f64>, now: Instant) {
        if has_moved {
            self.ended = self.overdue_at.take().filter(|overdue_at| now >= *overdue_at).map(|_| now).or(self.ended);
        } else if let Some(watts) = watts.map(f64::abs).filter(|watts| *watts >= LEAST_WATTS) {
            let seconds = (3600.0 * WATT_HOURS / watts).max(LEAST_SECONDS);
            self.overdue_at.get_or_insert(now + Duration::from_secs_f64(seconds));
        }
    }

    /// Whether a counter's reading of this time is older than it seems.
    pub fn spoils(&self, read_at: Instant) -> bool {
        self.overdue_at.is_some_and(|at| read_at >= at) || self.ended.is_some_and(|ended| read_at < ended)
    }
}
