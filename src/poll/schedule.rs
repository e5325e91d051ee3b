//! Decides whose turn it is on one bus, one request at a time.
//!
//! The most urgent claim goes first. Urgency grows with waiting, so nothing starves, and a line that is slower than
//! planned stretches all periods alike. Probes of dead meters and values at "0s" get the time that is left, and a small
//! share of a full line.

use std::time::Duration;

use tokio::time::Instant;

use super::forecast::Forecast;
use super::meter::Meter;
use super::pace::Pressure;
use super::request::Task;
use crate::bus::Outcome;

/// After a probe of a dead meter, the others get this many times as long.
const PROBE_SPACING: u32 = 14;
/// The same after a read of values at "0s", which so get the tenth of a full line that [`Forecast`] assumes.
const FLAT_OUT_SPACING: u32 = 9;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Lane {
    Due,
    FlatOut,
    Probe,
}

#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub meter: usize,
    pub task: Task,
    lane: Lane,
}

impl Turn {
    pub(super) fn due(meter: usize, task: Task) -> Self {
        Self { meter, task, lane: Lane::Due }
    }
}

pub enum Next {
    Turn(Turn),
    /// Until when; None if nothing will ever fall due.
    Idle(Option<Instant>),
}

/// The first candidate of each lane.
#[derive(Default)]
struct FirstInLine {
    due: Option<(Turn, f64)>,
    flat_out: Option<(Turn, Instant)>,
    /// With the time since which it is due, and how long it would take to time out.
    probe: Option<(Turn, Instant, Duration)>,
    /// When a living meter next has something due, and when a dead one may next be tried.
    next_due: Option<Instant>,
    next_retry: Option<Instant>,
}

pub struct Schedule {
    pressure: Pressure,
    /// From when a probe, and a read of values at "0s", may go ahead of what is due.
    next_probe: Instant,
    next_flat_out: Instant,
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self { pressure: 0.0, next_probe: now, next_flat_out: now }
    }

    pub fn pressure(&self) -> Pressure {
        self.pressure
    }

    pub fn follow(&mut self, forecast: &Forecast) {
        self.pressure = forecast.pacing.pressure;
    }

    pub fn next<'a>(&self, meters: impl Iterator<Item = &'a Meter>, now: Instant) -> Next {
        let first = self.gather(meters, now);
        if let Some((probe, _, takes)) = first.probe {
            let is_idle = first.due.is_none() && first.flat_out.is_none();
            let fits_in = is_idle && first.next_due.is_none_or(|due| due > now + takes * 5 / 4);
            if fits_in || now >= self.next_probe {
                return Next::Turn(probe);
            }
        }
        match (first.due, first.flat_out) {
            (Some(_), Some((flat_out, _))) if now >= self.next_flat_out => Next::Turn(flat_out),
            (Some((turn, _)), _) | (None, Some((turn, _))) => Next::Turn(turn),
            (None, None) => {
                let next_probe = first.probe.map(|_| self.next_probe);
                Next::Idle([first.next_due, first.next_retry, next_probe].into_iter().flatten().min())
            }
        }
    }

    fn gather<'a>(&self, meters: impl Iterator<Item = &'a Meter>, now: Instant) -> FirstInLine {
        let mut first = FirstInLine::default();
        for (index, meter) in meters.enumerate() {
            let claims = meter.claims(self.pressure, now);
            let turn = |task, lane| Turn { meter: index, task, lane };
            if let Some(since) = meter.probe_since() {
                first.next_retry = earliest(first.next_retry, claims.later);
                let task = claims.due.map(|(task, _)| task).or(claims.flat_out.map(|_| Task::FlatOut));
                if let Some(task) = task.filter(|_| first.probe.is_none_or(|(_, oldest, _)| since < oldest)) {
                    first.probe = Some((turn(task, Lane::Probe), since, meter.target().max_answer));
                }
                continue;
            }
            first.next_due = earliest(first.next_due, claims.later);
            if let Some((task, urgency)) = claims.due {
                if first.due.is_none_or(|(_, highest)| urgency > highest) {
                    first.due = Some((turn(task, Lane::Due), urgency));
                }
            }
            if let Some(since) = claims.flat_out {
                if first.flat_out.is_none_or(|(_, oldest)| since < oldest) {
                    first.flat_out = Some((turn(Task::FlatOut, Lane::FlatOut), since));
                }
            }
        }
        first
    }

    pub fn finish(&mut self, turn: Turn, outcome: &Outcome, took: Duration, now: Instant) {
        match turn.lane {
            Lane::Probe if matches!(outcome, Outcome::Failed { .. }) => self.next_probe = now + took * PROBE_SPACING,
            Lane::FlatOut => self.next_flat_out = now + took * FLAT_OUT_SPACING,
            Lane::Probe | Lane::Due => {}
        }
    }
}

fn earliest(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    one.into_iter().chain(other).min()
}
