//! The last readings and the health of each meter and bus. Pollers write; the web reads snapshots.

mod exposition;
mod guard;
mod readings;
mod snapshot;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use exposition::{CONTENT_TYPE, Exposition};
use prometheus::{Histogram, HistogramOpts};
pub use readings::{Keep, Readings, Series};
pub use snapshot::{BusSnapshot, MeterSnapshot, Snapshot};
use tokio::time::Instant;

use crate::bus::Reason;
use crate::config::{BusConfig, Config};
use crate::profile::Group;

/// A bus task that has not come round for this long is hung. No exchange or command takes as long.
const HUNG_AFTER: Duration = Duration::from_secs(60);
const RESPONSE_BUCKETS: [f64; 10] = [0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5];
const POWER_SPACING: Duration = Duration::from_secs(4);
const POWER_SPAN: Duration = Duration::from_secs(600);

/// A lock that is held only while copying, so that a scrape and a bus never wait long for each other.
#[derive(Default)]
pub struct Shared<T>(Arc<Mutex<T>>);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Shared<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct MeterInfo {
    pub model: String,
    pub variant: String,
    pub serial: String,
    pub firmware: String,
}

impl MeterInfo {
    /// A serial number that could not be read tells nothing.
    pub fn may_be(&self, other: &Self) -> bool {
        self.model == other.model && (self.serial == other.serial || self.serial.is_empty() || other.serial.is_empty())
    }
}

#[derive(Clone, Default)]
pub struct MeterHealth {
    pub up: bool,
    /// Why it is down, in plain words. None until it has been tried.
    pub problem: Option<Arc<str>>,
    pub last_error: Option<(Reason, Instant)>,
    pub info: Option<Arc<MeterInfo>>,
    pub last_success: [Option<Instant>; Group::COUNT],
    pub requests: u64,
    pub errors: [u64; Reason::ALL.len()],
}

#[derive(Default)]
pub struct MeterState {
    pub health: MeterHealth,
    pub readings: Readings,
    /// The meter whose counters `readings` remembers.
    pub counted: Option<Arc<MeterInfo>>,
    /// Since when no request has been answered.
    pub failing_since: Option<Instant>,
    /// The last ten minutes' active power in watts, oldest first.
    pub power: VecDeque<(Instant, f64)>,
}

impl MeterState {
    pub fn record_power(&mut self, watts: f64, now: Instant) {
        if self.power.back().is_none_or(|(last, _)| now >= *last + POWER_SPACING) {
            self.power.retain(|(at, _)| now < *at + POWER_SPAN);
            self.power.push_back((now, watts));
        }
    }
}

#[derive(Clone)]
pub struct BusHealth {
    pub up: bool,
    /// What is wrong with the port or the whole line, in plain words.
    pub problem: Option<Arc<str>>,
    pub busy: Duration,
    /// The share of the last seconds that was spent on requests.
    pub utilization: f64,
    pub slowdown: f64,
    pub response: Histogram,
    pub heartbeat: Instant,
}

impl Default for BusHealth {
    fn default() -> Self {
        let options = HistogramOpts::new("response", "response").buckets(RESPONSE_BUCKETS.into());
        let response = Histogram::with_opts(options).expect("the name and buckets are constants");
        Self {
            up: false,
            problem: None,
            busy: Duration::ZERO,
            utilization: 0.0,
            slowdown: 1.0,
            response,
            heartbeat: Instant::now(),
        }
    }
}

/// One bus's part of the store. `meters` runs parallel to `config.meters`.
#[derive(Clone)]
pub struct BusEntry {
    pub config: Arc<BusConfig>,
    pub health: Shared<BusHealth>,
    pub meters: Vec<Shared<MeterState>>,
}

#[derive(Clone, Default)]
struct Contents {
    buses: Arc<[BusEntry]>,
    stale_after: Duration,
    reload_failed: bool,
}

#[derive(Clone, Default)]
pub struct Store(Shared<Contents>);

impl Store {
    /// Switches to a config. A bus on the same device, and a meter with the same name and address, keep their state.
    pub fn configure(&self, config: &Config) -> Arc<[BusEntry]> {
        let old = self.0.lock().buses.clone();
        let entry = |bus: &Arc<BusConfig>| {
            let old = old.iter().find(|old| old.config.port.device == bus.port.device);
            let meters = bus.meters.iter().map(|meter| {
                let mut known = old.into_iter().flat_map(|old| old.config.meters.iter().zip(&old.meters));
                let same = known.find(|(old, _)| old.address == meter.address && old.name == meter.name);
                same.map(|(_, state)| state.clone()).unwrap_or_default()
            });
            BusEntry {
                config: bus.clone(),
                health: old.map(|old| old.health.clone()).unwrap_or_default(),
                meters: meters.collect(),
            }
        };
        let buses: Arc<[BusEntry]> = config.buses.iter().map(entry).collect();
        *self.0.lock() = Contents { buses: buses.clone(), stale_after: config.stale_after, reload_failed: false };
        buses
    }

    pub fn note_failed_reload(&self) {
        self.0.lock().reload_failed = true;
    }

    /// Whether every bus task still makes progress. A dead meter or a missing port is progress.
    pub fn is_healthy(&self) -> bool {
        self.0.lock().buses.iter().all(|bus| bus.health.lock().heartbeat.elapsed() < HUNG_AFTER)
    }

    /// How many meters are up, and how many there are.
    pub fn meters_up(&self) -> (usize, usize) {
        let buses = self.0.lock().buses.clone();
        let meters = || buses.iter().flat_map(|bus| &bus.meters);
        (meters().filter(|meter| meter.lock().health.up).count(), meters().count())
    }
}
