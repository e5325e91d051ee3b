//! Which readings of one counter are kept: one for each quarter hour, and those on both sides of anything unusual.

use std::sync::Arc;

use tokio::time::Instant;

use crate::outputs::history::{Continuity, Reading};
use crate::store::CounterReading;

pub struct Track {
    last: Reading,
    read_at: Instant,
    /// Whether `last` has been kept as the end of a run.
    is_closed: bool,
    /// A quarter hour that has passed with no reading near it.
    missed: Option<i64>,
}

/// Whether it has been reset or set after `since`, and read since that.
pub fn has_restarted(seen: &CounterReading, since: Instant) -> bool {
    seen.restarted_at.is_some_and(|at| since < at && at <= seen.read_at)
}

impl Track {
    pub fn start(first: Reading, read_at: Instant, kept: &mut Vec<Reading>) -> Self {
        kept.push(first.clone());
        Self { last: Reading { continuity: Continuity::Watched, ..first }, read_at, is_closed: false, missed: None }
    }

    /// `near` is by how many seconds a reading may miss a quarter hour and still stand for it.
    pub fn follow(&mut self, seen: &CounterReading, mut next: Reading, near: i64, kept: &mut Vec<Reading>) {
        if seen.read_at == self.read_at {
            return;
        }
        let is_steady = (0..=Continuity::STEADY_RISE).contains(&(next.value - self.last.value));
        next.continuity = match has_restarted(seen, self.read_at) {
            true => Continuity::Restarted,
            false if is_steady && !self.is_closed && Arc::ptr_eq(&next.source, &self.last.source) => {
                Continuity::Watched
            }
            false => Continuity::Unwatched,
        };
        if next.continuity == Continuity::Watched {
            (self.last, self.read_at) = (next, seen.read_at);
        } else {
            self.close(kept);
            next.on_quarter = self.missed.is_some_and(|quarter| (next.time - quarter).abs() <= near);
            *self = Self::start(next, seen.read_at, kept);
        }
    }

    pub fn end_quarter(&mut self, quarter: i64, near: i64, kept: &mut Vec<Reading>) {
        if !self.is_closed && (self.last.time - quarter).abs() <= near {
            kept.push(Reading { on_quarter: true, ..self.last.clone() });
        } else {
            self.close(kept);
            self.missed = Some(quarter);
        }
    }

    /// Keeps the last reading, since none may follow for a while.
    pub fn close(&mut self, kept: &mut Vec<Reading>) {
        if !std::mem::replace(&mut self.is_closed, true) {
            kept.push(Reading { on_quarter: false, ..self.last.clone() });
        }
    }
}
