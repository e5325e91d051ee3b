//! What is remembered of one physical meter's series. It outlives their values, any layout that lacks them, and the
//! meter's name.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::time::Instant;

use super::evidence::Witness;
use super::judge::{Count, Judge, Ruling};
use super::run::{CounterReading, RunStart};
use crate::profile::{Counter, Scope, Unit};
use crate::store::series::{Origin, Series};

/// The state of the meter and its line when a reply came.
#[derive(Clone, Copy)]
pub struct Circumstances {
    pub now: Instant,
    pub witness: Witness,
    /// Whether a counter's first reading can be confirmed. A full line would take half as long again to start.
    pub has_room: bool,
    /// For how many seconds no value of the meter has changed, so that a gateway's cache may be answering.
    pub still_for: f64,
    pub is_frozen_under_load: bool,
    pub has_serial: bool,
}

#[derive(Default)]
pub struct Device {
    /// The cause of each counter's first run.
    first_cause: RunStart,
    /// By the key of the series.
    judges: BTreeMap<Arc<str>, Judge>,
    /// A signal's last level, and the edges counted.
    edges: BTreeMap<Arc<str>, (bool, u64)>,
    was_nonzero: BTreeSet<Arc<str>>,
    /// Whether any counter has been seen above zero.
    has_counted: bool,
    has_jumped: bool,
    /// When it took over a name from another device, if no serial number shows that.
    pub(super) took_name_at: Option<Instant>,
}

impl Device {
    pub(super) fn new(first_cause: RunStart, judges: BTreeMap<Arc<str>, Judge>) -> Self {
        Self { first_cause, judges, ..Self::default() }
    }

    pub fn last_accepted(&self, series: &Series) -> Option<CounterReading> {
        let (counter, judge) = (series.counter.clone()?, self.judges.get(&series.key)?);
        let (count, run) = judge.last_accepted()?;
        Some(CounterReading { counter, value: count.value, read_at: count.at, run, unusual_at: judge.unusual_at })
    }

    /// Spares a scrape the search of each series for a jump.
    pub fn has_jumps(&self) -> bool {
        self.has_jumped || self.took_name_at.is_some()
    }

    /// When what is published for this series last went to another count, other than by a reset to zero.
    pub fn jumped_at(&self, series: &Series) -> Option<Instant> {
        self.judges.get(&series.key).and_then(|judge| judge.jumped_at.max(self.took_name_at))
    }

    pub(super) fn main_judge(&self) -> Option<&Judge> {
        self.judges.get(Counter::MAIN_KEY)
    }

    pub fn note_counting(&mut self) {
        self.has_counted = true;
    }

    /// The value to publish for this reading, and what a counter's judge made of it.
    pub fn admit(&mut self, series: &Series, reading: f64, circumstances: &Circumstances) -> (Option<f64>, Ruling) {
        let value = match series.origin {
            Origin::Gauge => Some(reading),
            Origin::OnceNonzero => {
                self.was_nonzero.extend((reading != 0.0).then(|| series.key.clone()));
                self.was_nonzero.contains(&series.key).then_some(reading)
            }
            Origin::Edges { to_on } => {
                let is_on = reading != 0.0;
                let (was_on, count) = self.edges.entry(series.key.clone()).or_insert((is_on, 0));
                *count += u64::from(is_on == to_on && *was_on != to_on);
                *was_on = is_on;
                Some(*count as f64)
            }
            Origin::Counter { step } => {
                return self.admit_count(series, Count { value: reading, step, at: circumstances.now }, circumstances);
            }
        };
        (value, Ruling::Accepted)
    }

    fn admit_count(&mut self, series: &Series, count: Count, circumstances: &Circumstances) -> (Option<f64>, Ruling) {
        // With no serial number, only the main counter shows that another meter has been fitted. The others follow it.
        let awaits_main =
            !circumstances.has_serial && !series.is_main() && self.main_judge().is_some_and(Judge::suspects_jump);
        let judge = self.judges.entry(series.key.clone()).or_insert_with(|| Judge::new(self.first_cause));
        let is_cached = circumstances.is_frozen_under_load && judge.value() == Some(count.value);
        if awaits_main || is_cached {
            return (judge.value(), Ruling::Deferred);
        }
        let is_unchanged = judge.last_value() == Some(count.value);
        let stale_by = judge.seconds_until(count.at).min(circumstances.still_for);
        // A meter that has just been powered up, perhaps together with this host, can read zero for a moment.
        let doubt_first =
            if count.value == 0.0 { !self.has_counted || series.is_main() } else { circumstances.has_room };
        let ruling = judge.offer(count, witness_for(series, circumstances.witness), doubt_first);
        if is_unchanged {
            judge.stale_by = stale_by;
        }
        let value = judge.value();
        self.has_jumped |= judge.jumped_at.is_some();
        if !circumstances.has_serial && series.is_main() && ruling == Ruling::NewRun(RunStart::Jumped) {
            let others = self.judges.iter_mut().filter(|(key, _)| **key != series.key);
            others.for_each(|(_, judge)| judge.expect_jump(count.at));
        }
        (value, ruling)
    }

    pub fn expect_jump(&mut self, series: &Series, now: Instant) {
        if let Some(judge) = self.judges.get_mut(&series.key) {
            judge.expect_jump(now);
        }
    }

    pub fn note_outage(&mut self) {
        self.judges.values_mut().for_each(Judge::interrupt);
    }

    /// The host has slept for these seconds, which the times of the readings leave out.
    pub fn note_sleep(&mut self, seconds: f64) {
        self.judges.values_mut().for_each(|judge| judge.add_downtime(seconds));
    }
}

fn witness_for(series: &Series, of_meter: Witness) -> Option<Witness> {
    let is_energy = matches!(series.metric.unit, Unit::WattHours | Unit::VarHours | Unit::VoltampereHours);
    // A channel has a sensor of its own, which the meter's rating says nothing of.
    let rated_watts = of_meter.rated_watts.filter(|_| !matches!(series.metric.scope, Scope::Channel | Scope::Load));
    is_energy.then_some(Witness { rated_watts, ..of_meter })
}
