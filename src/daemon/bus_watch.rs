//! Judges a bus as a whole, keeps its metrics, and logs each change with its likely cause.

use std::time::Duration;

use tokio::time::Instant;

use crate::bus::{Outcome, Reason};
use crate::logging::Damper;
use crate::poll::{Load, Meter};
use crate::store::{BusHealth, Shared};

const ALL_SILENT: &str =
    "every meter is silent: check baud rate, parity and A/B polarity, and the cable and its supply";
const REOPEN_SPACING: Duration = Duration::from_secs(10);
const LOAD_WINDOW: Duration = Duration::from_secs(5);
/// The warning comes above the first, and is armed again below the second.
const OVERLOAD: (f64, f64) = (1.05, 0.9);

pub struct BusWatch {
    pub span: tracing::Span,
    health: Shared<BusHealth>,
    damper: Damper,
    silent_tries: usize,
    reopened: Option<Instant>,
    /// Seconds that answered reads took and should have taken, with old ones fading.
    timing: (f64, f64),
    /// When the window began, and the busy time then.
    window: (Instant, Duration),
    overloaded: bool,
}

impl BusWatch {
    pub fn new(health: Shared<BusHealth>) -> Self {
        let window = (Instant::now(), health.lock().busy);
        let (span, damper) = (tracing::Span::none(), Damper::default());
        Self { span, health, damper, silent_tries: 0, reopened: None, timing: (0.0, 0.0), window, overloaded: false }
    }

    /// Tells whether the bus was down.
    pub fn port_opened(&mut self, now: Instant) -> bool {
        let mut health = self.health.lock();
        let was_down = !std::mem::replace(&mut health.up, true);
        if was_down {
            health.problem = None;
            if self.damper.allows(now) {
                tracing::info!("bus is up");
            }
        }
        was_down
    }

    pub fn port_failed(&mut self, problem: &str, now: Instant) {
        let mut health = self.health.lock();
        if health.problem.as_deref() != Some(problem) && self.damper.allows(now) {
            tracing::error!("bus is down: {}", crate::text::printable(problem));
        }
        (health.up, health.problem) = (false, Some(problem.into()));
    }

    pub fn add_busy(&mut self, took: Duration) {
        self.health.lock().busy += took;
    }

    pub fn exchanged(&mut self, outcome: &Outcome, took: Duration, planned: Option<Duration>, round_trip: Duration) {
        self.add_busy(took);
        if !matches!(outcome, Outcome::Failed { .. } | Outcome::Dropped) {
            self.health.lock().response.observe(round_trip.as_secs_f64());
        }
        if let (Outcome::Words(_), Some(planned)) = (outcome, planned) {
            self.timing = (self.timing.0 * 0.99 + took.as_secs_f64(), self.timing.1 * 0.99 + planned.as_secs_f64());
        }
    }

    /// Whether so many tries have met silence that the adapter or gateway is the likelier cause.
    pub fn seems_hung(&mut self, outcome: &Outcome, was_up: bool, meters: &[Meter], now: Instant) -> bool {
        match outcome {
            // A meter that is known to be dead says nothing about the port, while others live.
            Outcome::Failed { reason: Reason::Timeout, .. } => {
                self.silent_tries += usize::from(was_up || !meters.iter().any(Meter::is_up))
            }
            _ => self.silent_tries = 0,
        }
        let hung =
            self.silent_tries >= 2 * meters.len().min(3) && self.reopened.is_none_or(|at| now >= at + REOPEN_SPACING);
        if hung {
            (self.silent_tries, self.reopened) = (0, Some(now));
        }
        hung
    }

    pub fn review(&mut self, meters: &[Meter], now: Instant) {
        let mut health = self.health.lock();
        health.heartbeat = now;
        if health.up {
            let silent = !meters.is_empty() && meters.iter().all(Meter::is_silent);
            if silent && health.problem.is_none() && self.damper.allows(now) {
                tracing::warn!("{ALL_SILENT}");
            }
            health.problem = silent.then(|| ALL_SILENT.into());
        }
        if now < self.window.0 + LOAD_WINDOW {
            return;
        }
        health.utilization = (health.busy - self.window.1).div_duration_f64(now - self.window.0).min(1.0);
        self.window = (now, health.busy);

        let pace = if self.timing.1 > 0.0 { self.timing.0 / self.timing.1 } else { 1.0 };
        let load = meters.iter().map(Meter::load).sum::<Load>().scaled(pace);
        health.slowdown = (load.slowdown() * 100.0).round() / 100.0;
        if load.total > OVERLOAD.0 && !self.overloaded && meters.iter().all(Meter::has_been_tried) {
            self.overloaded = true;
            tracing::warn!("{}", load.overload_message());
        }
        self.overloaded &= load.total > OVERLOAD.1;
    }
}
