//! Whether a meter is up, when to try it next, and the log line for each change.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::logging::Damper;
use crate::store::MeterState;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Unknown,
    Up,
    Silent,
    /// Its port cannot be opened, which the bus's own log line tells.
    Unreachable,
    /// It answers, but cannot be polled.
    Rejected,
}

pub struct Presence {
    pub status: Status,
    /// Failed tries in a row.
    pub failures: u32,
    pub last_heard: Option<Instant>,
    /// The meter is not surveyed or probed before this.
    pub not_before: Option<Instant>,
    pause: Duration,
    damper: Damper,
}

impl Default for Presence {
    fn default() -> Self {
        let (status, damper) = (Status::Unknown, Damper::default());
        Self { status, failures: 0, last_heard: None, not_before: None, pause: FIRST_PAUSE, damper }
    }
}

impl Presence {
    pub fn heard(&mut self, state: &mut MeterState, now: Instant) {
        (self.failures, self.last_heard) = (0, Some(now));
        state.failing_since = None;
    }

    pub fn postpone(&mut self, now: Instant) {
        self.not_before = Some(now + self.pause);
        self.pause = (self.pause * 2).min(LONGEST_PAUSE);
    }

    pub fn hasten(&mut self) {
        (self.not_before, self.pause) = (None, FIRST_PAUSE);
    }

    pub fn set_up(&mut self, name: &str, state: &mut MeterState, now: Instant) {
        if self.status != Status::Up && self.damper.allows(now) {
            let info = state.health.info.clone().unwrap_or_default();
            tracing::info!(meter = name, model = info.model, serial = info.serial, "meter is up");
        }
        self.status = Status::Up;
        (state.health.up, state.health.problem) = (true, None);
    }

    pub fn set_down(&mut self, name: &str, status: Status, problem: &str, state: &mut MeterState, now: Instant) {
        let other_rejection = status == Status::Rejected && state.health.problem.as_deref() != Some(problem);
        if (self.status != status || other_rejection) && status != Status::Unreachable && self.damper.allows(now) {
            tracing::warn!(meter = name, "meter is down: {problem}");
        }
        self.status = status;
        (state.health.up, state.health.problem) = (false, Some(Arc::from(problem)));
        state.readings.fail_all(state.failing_since.unwrap_or(now));
        self.postpone(now);
    }
}
