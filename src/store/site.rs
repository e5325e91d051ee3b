//! The store of a whole site: an entry for each bus and meter in the config.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast;
use tokio::time::Instant;

use super::bus::BusHealth;
use super::counters::{KnownDevices, Place, Rename, StoredMeter};
use super::meter_entry::{Change, MeterEntry};
use super::outputs::HealthProbe;
use super::snapshot::{BusSnapshot, Snapshot};
use crate::config::{BusConfig, Config};
use crate::util::shared::Shared;

/// A bus task that has not come round for this long is hung. No exchange or command takes as long.
const HUNG_AFTER: Duration = Duration::from_secs(60);
/// A follower that falls further behind is told that it has, and takes a snapshot to catch up.
const CHANGES_KEPT: usize = 256;

#[derive(Clone)]
pub struct BusEntry {
    pub config: Arc<BusConfig>,
    pub meters: Vec<MeterEntry>,
    health: Shared<BusHealth>,
}

impl BusEntry {
    pub fn report(&self, health: &BusHealth) {
        self.health.lock().clone_from(health);
    }
}

#[derive(Clone, Default)]
struct Contents {
    buses: Arc<[BusEntry]>,
    reload_failed: bool,
}

#[derive(Clone)]
pub struct Store {
    outputs: Shared<Vec<HealthProbe>>,
    contents: Shared<Contents>,
    devices: Shared<KnownDevices>,
    changes: broadcast::Sender<Change>,
}

impl Default for Store {
    fn default() -> Self {
        let (outputs, contents, devices) = Default::default();
        Self { outputs, contents, devices, changes: broadcast::Sender::new(CHANGES_KEPT) }
    }
}

impl Store {
    /// Switches to a config. A bus on the same device keeps its entry, and so does a meter at the same address on it.
    pub fn configure(&self, config: &Config) -> Arc<[BusEntry]> {
        let old_buses = self.contents.lock().buses.clone();
        let (mut buses, mut places) = (Vec::new(), BTreeMap::new());
        for bus in &config.buses {
            let old_bus = old_buses.iter().find(|old| old.config.port.device == bus.port.device);
            let health = old_bus.map(|old| old.health.clone()).unwrap_or_default();
            let meters = bus.meters.iter().map(|meter| {
                let old = old_bus.and_then(|bus| bus.meters.iter().find(|old| old.config.address == meter.address));
                let place = Place { bus: bus.name.clone(), address: meter.address };
                places.insert(meter.name.clone(), place.clone());
                MeterEntry {
                    config: meter.clone(),
                    place,
                    record: old.map(|old| old.record.clone()).unwrap_or_default(),
                    bus: health.clone(),
                    stale_after: config.stale_after,
                    devices: self.devices.clone(),
                    changes: self.changes.clone(),
                }
            });
            buses.push(BusEntry { config: bus.clone(), meters: meters.collect(), health });
        }
        self.devices.lock().configured = places;
        let buses: Arc<[BusEntry]> = buses.into();
        *self.contents.lock() = Contents { buses: buses.clone(), reload_failed: false };
        buses
    }

    /// Has the judge go on from the history. `clock` is the time in seconds since 1970, and whether that tells how long
    /// ago the last write was.
    pub fn recall(&self, stored: Vec<StoredMeter>, clock: (i64, bool), now: Instant) {
        self.devices.lock().recall(stored, clock, now);
    }

    pub fn take_renames(&self) -> Vec<Rename> {
        std::mem::take(&mut self.devices.lock().renames)
    }

    pub fn report_health_of(&self, outputs: Vec<HealthProbe>) {
        *self.outputs.lock() = outputs;
    }

    pub fn note_failed_reload(&self) {
        self.contents.lock().reload_failed = true;
    }

    /// For an output that pushes. However slowly it reads, no bus waits for it.
    pub fn follow(&self) -> broadcast::Receiver<Change> {
        self.changes.subscribe()
    }

    /// As of the config in force. For a snapshot of one meter at a time.
    pub fn buses(&self) -> Arc<[BusEntry]> {
        self.contents.lock().buses.clone()
    }

    pub fn snapshot(&self) -> Snapshot {
        let Contents { buses, reload_failed } = self.contents.lock().clone();
        let of_bus = |bus: &BusEntry| {
            let health = bus.health.lock().clone();
            BusSnapshot {
                config: bus.config.clone(),
                health,
                meters: bus.meters.iter().map(MeterEntry::snapshot).collect(),
            }
        };
        let probes = self.outputs.lock().clone();
        let outputs = probes.iter().filter_map(|probe| probe()).collect();
        Snapshot { buses: buses.iter().map(of_bus).collect(), outputs, reload_failed }
    }

    /// Whether every bus task still makes progress. A dead meter or a missing port is progress.
    pub fn is_healthy(&self) -> bool {
        self.contents.lock().buses.iter().all(|bus| bus.health.lock().heartbeat.elapsed() < HUNG_AFTER)
    }

    /// How many meters are up, and how many there are.
    pub fn meters_up(&self) -> (usize, usize) {
        let buses = self.contents.lock().buses.clone();
        let meters = || buses.iter().flat_map(|bus| &bus.meters);
        (meters().filter(|meter| meter.record.lock().health.up).count(), meters().count())
    }
}
