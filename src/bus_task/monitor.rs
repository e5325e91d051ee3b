//! Tracks the health of a whole bus, and logs each change with its likely cause.

use std::sync::Arc;
use std::time::Duration;

use smart_default::SmartDefault;
use tokio::time::Instant;

use super::polled_meter::{PolledMeter, meters};
use crate::bus::{Line, Outcome, Reason};
use crate::poll::{Forecast, Meter, Overhead};
use crate::store::BusHealth;
use crate::util::logging::Damper;

const ALL_SILENT: &str =
    "every meter is silent: check baud rate, parity and A/B polarity, and the cable and its supply";
const REOPEN_SPACING: Duration = Duration::from_secs(10);
const REVIEW_EVERY: Duration = Duration::from_secs(2);
const UTILIZATION_WINDOW: Duration = Duration::from_secs(5);
/// The weight that earlier reads keep in `took` and `planned` at each answered read.
const TIMING_DECAY: f64 = 0.99;

/// By how much each review shortens the time after which values are overdue, on a line that has got faster.
const EASING: f64 = 0.02;

#[derive(SmartDefault)]
pub struct BusMonitor {
    health: BusHealth,
    damper: Damper,
    silent_tries: usize,
    reopened: Option<Instant>,
    #[default(Instant::now())]
    reviewed: Instant,
    /// Decaying sums of the seconds that answered reads took, and were planned to take.
    took: f64,
    planned: f64,
    /// When the window of `utilization` began, and the busy time then.
    #[default((Instant::now(), Duration::ZERO))]
    window: (Instant, Duration),
    warned_of_overload: bool,
}

impl BusMonitor {
    pub fn health(&self) -> &BusHealth {
        &self.health
    }

    /// Tells whether the bus was down.
    pub fn port_opened(&mut self, now: Instant) -> bool {
        let was_down = !std::mem::replace(&mut self.health.up, true);
        if was_down {
            self.health.problem = None;
            if self.damper.allows(now) {
                tracing::info!("bus is up");
            }
        }
        was_down
    }

    pub fn port_failed(&mut self, problem: &str, now: Instant) {
        if self.health.problem.as_deref() != Some(problem) && self.damper.allows(now) {
            tracing::error!("bus is down: {}", crate::util::text::printable(problem));
        }
        (self.health.up, self.health.problem) = (false, Some(problem.into()));
    }

    pub fn add_busy(&mut self, took: Duration) {
        self.health.busy += took;
    }

    pub fn exchanged(&mut self, outcome: &Outcome, took: Duration, planned: Option<Duration>, round_trip: Duration) {
        self.add_busy(took);
        if !matches!(outcome, Outcome::Failed { .. } | Outcome::Dropped) {
            self.health.response.observe(round_trip.as_secs_f64());
        }
        if let (Outcome::Words(_), Some(planned)) = (outcome, planned) {
            self.took = self.took * TIMING_DECAY + took.as_secs_f64();
            self.planned = self.planned * TIMING_DECAY + planned.as_secs_f64();
        }
    }

    /// Whether so many tries have met silence that the adapter or gateway is the likelier cause.
    pub fn seems_hung(&mut self, outcome: &Outcome, was_up: bool, polled_meters: &[PolledMeter], now: Instant) -> bool {
        if !matches!(outcome, Outcome::Failed { reason: Reason::Timeout, .. }) {
            self.silent_tries = 0;
        } else if was_up || !meters(polled_meters).any(Meter::is_up) {
            // A meter that is known to be dead says nothing about the port, while others live.
            self.silent_tries += 1;
        }
        let may_reopen = self.reopened.is_none_or(|at| now >= at + REOPEN_SPACING);
        let is_hung = may_reopen && self.silent_tries >= 2 * polled_meters.len().min(3);
        if is_hung {
            (self.silent_tries, self.reopened) = (0, Some(now));
        }
        is_hung
    }

    /// Gives a new forecast every few seconds.
    pub fn review(
        &mut self,
        polled_meters: &[PolledMeter],
        line: &Line,
        overhead: Overhead,
        now: Instant,
    ) -> Option<Arc<Forecast>> {
        self.health.heartbeat = now;
        if self.health.up {
            let problem = why_all_are_silent(polled_meters);
            if let Some(problem) = problem.as_ref().filter(|_| self.health.problem.is_none() && self.damper.allows(now))
            {
                tracing::warn!("{problem}");
            }
            self.health.problem = problem.or_else(|| line.spare_cause().map(|cause| cause.to_string())).map(Arc::from);
        }
        let (start, busy_then) = self.window;
        if now >= start + UTILIZATION_WINDOW {
            self.health.utilization = (self.health.busy - busy_then).div_duration_f64(now - start).min(1.0);
            self.window = (now, self.health.busy);
        }
        if now < self.reviewed + REVIEW_EVERY {
            return None;
        }
        self.reviewed = now;
        let pace = if self.planned > 0.0 { self.took / self.planned } else { 1.0 };
        let forecast = Arc::new(Forecast::of_meters(meters(polled_meters), line.port().wire.baud, pace, overhead));
        self.health.pacing = self.health.pacing.eased_towards(forecast.pacing, EASING);
        // Until every meter has been tried the forecast is a guess: fit for scheduling, but not for showing.
        if !meters(polled_meters).any(Meter::is_untried) {
            self.warn_of_overload(&forecast);
            self.health.forecast = forecast.clone();
        }
        Some(forecast)
    }

    /// Warns once, and again only after the bus has been back to normal.
    fn warn_of_overload(&mut self, forecast: &Forecast) {
        if forecast.is_overloaded() && !self.warned_of_overload {
            tracing::warn!("the bus is overloaded: {}", forecast.overload_message());
        }
        self.warned_of_overload = forecast.is_overloaded() || (self.warned_of_overload && forecast.slowdown() > 1.0);
    }
}

/// The message for a bus on which no meter replies at all. Broken replies are reported on their own meter.
fn why_all_are_silent(polled_meters: &[PolledMeter]) -> Option<String> {
    let silence = |polled: &PolledMeter| {
        polled.last_failure.filter(|(reason, _)| reason.is_silence() && polled.meter.is_silent())
    };
    let (_, cause) = polled_meters.iter().map(silence).reduce(|first, other| other.and(first))??;
    Some(cause.map_or(ALL_SILENT.to_owned(), |cause| format!("every meter is silent: {cause}")))
}
