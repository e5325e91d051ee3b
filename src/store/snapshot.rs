//! A copy of the store at one moment, without the values that have gone stale.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{BusEntry, BusHealth, MeterHealth, MeterState, Series, Shared, Store};
use crate::config::{BusConfig, MeterConfig};

pub struct Snapshot {
    pub buses: Vec<BusSnapshot>,
    pub reload_failed: bool,
}

pub struct BusSnapshot {
    pub config: Arc<BusConfig>,
    pub health: BusHealth,
    pub meters: Vec<MeterSnapshot>,
}

pub struct MeterSnapshot {
    pub config: Arc<MeterConfig>,
    pub health: MeterHealth,
    pub out_of_range: usize,
    pub held: u64,
    pub resets: u64,
    pub(super) series: Arc<[Series]>,
    /// NaN where a series has no value.
    pub(super) values: Vec<f64>,
    state: Shared<MeterState>,
}

impl MeterSnapshot {
    pub fn new(config: &Arc<MeterConfig>, shared: &Shared<MeterState>, stale_after: Duration) -> Self {
        let (state, now) = (shared.lock(), Instant::now());
        let is_stale = |since: Option<Instant>| since.is_some_and(|since| now >= since + stale_after);
        let (values, out_of_range) = state.readings.current(|since| is_stale(since) || is_stale(state.failing_since));
        Self {
            config: config.clone(),
            health: state.health.clone(),
            out_of_range,
            held: state.readings.held,
            resets: state.readings.resets,
            series: state.readings.series.clone(),
            values,
            state: shared.clone(),
        }
    }

    /// The series that have a value, in the order of their metric's name and then of their address.
    pub fn samples(&self) -> impl Iterator<Item = (&Series, f64)> {
        self.series.iter().zip(self.values.iter().copied()).filter(|(_, value)| !value.is_nan())
    }

    /// Active power in watts over the last minutes, oldest first.
    pub fn power_history(&self) -> Vec<(Instant, f64)> {
        self.state.lock().power.iter().copied().collect()
    }
}

impl Store {
    pub fn snapshot(&self) -> Snapshot {
        let contents = self.0.lock().clone();
        let bus = |bus: &BusEntry| {
            let meters = bus.config.meters.iter().zip(&bus.meters);
            let meters =
                meters.map(|(config, state)| MeterSnapshot::new(config, state, contents.stale_after)).collect();
            BusSnapshot { config: bus.config.clone(), health: bus.health.lock().clone(), meters }
        };
        Snapshot { buses: contents.buses.iter().map(bus).collect(), reload_failed: contents.reload_failed }
    }
}
