//! What is remembered of one physical meter's series. It outlives their values, and any layout that lacks them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::time::Instant;

use super::guard::{Guard, Ruling};
use crate::profile::{Counter, MeterInfo, Quantity, Scope};
use crate::store::series::{Origin, Series};

/// The last reading that the counter's guard has accepted.
#[derive(Clone)]
pub struct CounterReading {
    pub counter: Arc<Counter>,
    pub value: f64,
    pub read_at: Instant,
    /// Since when it counts on from a reset, or from a value that we have set.
    pub restarted_at: Option<Instant>,
}

#[derive(Clone, Default)]
pub struct Memory {
    owner: Option<Arc<MeterInfo>>,
    guards: BTreeMap<Arc<str>, Guard>,
    /// A signal's last level, and the edges counted.
    edges: BTreeMap<Arc<str>, (bool, u64)>,
    was_nonzero: BTreeSet<Arc<str>>,
    /// Whether any counter has been seen above zero.
    has_counted: bool,
    /// What the history had last, of each counter that has not been read since.
    stored: Vec<(Counter, f64)>,
}

impl Memory {
    /// Starts afresh if this is another meter.
    pub fn belongs_to(&mut self, info: &Arc<MeterInfo>) {
        if !self.owner.as_ref().is_some_and(|owner| owner.may_be(info)) {
            *self = Self::default();
        }
        // A serial number that could not be read this time is not forgotten.
        if self.owner.is_none() || !info.serial.is_empty() {
            self.owner = Some(info.clone());
        }
    }

    /// Whether its meter can be recognised at another address.
    pub fn knows_serial(&self) -> bool {
        self.owner.as_ref().is_some_and(|owner| !owner.serial.is_empty())
    }

    pub fn recall(&mut self, stored: Vec<(Counter, f64)>) {
        self.stored = stored;
    }

    pub fn last_accepted(&self, series: &Series) -> Option<CounterReading> {
        let counter = series.counter.as_ref()?;
        let guard = self.guards.get(&series.key)?;
        let (value, read_at) = guard.last_accepted()?;
        Some(CounterReading { counter: counter.clone(), value, read_at, restarted_at: guard.restarted_at() })
    }

    pub fn note_counting(&mut self) {
        self.has_counted = true;
    }

    /// The value to publish for this reading, and what a counter's guard made of it. A counter's first reading must be
    /// confirmed if the line `has_room`: a full one would take half as long again to start.
    pub fn admit(&mut self, series: &Series, reading: f64, has_room: bool, now: Instant) -> (Option<f64>, Ruling) {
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
                // A meter that has just been powered up, perhaps together with this host, can read zero for a moment.
                let doubt_zero = !self.has_counted || series.metric.is(Scope::Total, Quantity::ActiveEnergyImported);
                let guard = self.guards.entry(series.key.clone()).or_insert_with(|| {
                    let is_its_own =
                        |(stored, _): &(Counter, f64)| series.counter.iter().any(|own| own.is_same(stored));
                    let position = self.stored.iter().position(is_its_own);
                    Guard::after(position.map(|position| self.stored.swap_remove(position).1))
                });
                let ruling = guard.offer(reading, step, if reading == 0.0 { doubt_zero } else { has_room }, now);
                return (guard.value(), ruling);
            }
        };
        (value, Ruling::Accepted)
    }

    pub fn expect_reset(&mut self, series: &Series, now: Instant) {
        if let Some(guard) = self.guards.get_mut(&series.key) {
            guard.expect_reset(now);
        }
    }

    pub fn note_outage(&mut self) {
        self.guards.values_mut().for_each(Guard::interrupt);
    }
}
