//! The store of a whole site: an entry for each bus and meter in the config.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast;
use tokio::time::Instant;

use super::bus::BusHealth;
use super::counters::Serials;
use super::energy::{MeterEnergy, StoredMeter};
use super::outputs::HealthProbe;
use super::record::{Doubts, MeterRecord};
use super::snapshot::{BusSnapshot, MeterSnapshot, Snapshot};
use crate::config::{BusConfig, Config, MeterConfig};
use crate::poll::Event;
use crate::profile::MeterInfo;
use crate::util::shared::Shared;

/// A bus task that has not come round for this long is hung. No exchange or command takes as long.
const HUNG_AFTER: Duration = Duration::from_secs(60);
/// A follower that falls further behind is told that it has, and takes a snapshot to catch up.
const CHANGES_KEPT: usize = 256;

/// Names the meter that has changed.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Samples(Arc<MeterConfig>),
    UpOrDown(Arc<MeterConfig>),
}

#[derive(Clone)]
pub struct MeterEntry {
    pub config: Arc<MeterConfig>,
    record: Shared<MeterRecord>,
    /// A record outlives a change of name, but what it holds from before may be another meter's.
    named_at: Instant,
    bus: Shared<BusHealth>,
    stale_after: Duration,
    serials: Shared<Serials>,
    stored: Shared<Vec<StoredMeter>>,
    changes: broadcast::Sender<Change>,
}

impl MeterEntry {
    pub fn snapshot(&self) -> MeterSnapshot {
        let pacing = self.bus.lock().pacing;
        MeterSnapshot::new(&self.config, &self.record, self.stale_after, pacing)
    }

    pub fn energy(&self) -> Option<MeterEnergy> {
        MeterEnergy::of(&self.record.lock(), self.named_at)
    }

    fn take_stored(&self, info: &MeterInfo) -> Option<StoredMeter> {
        let mut all = self.stored.lock();
        let position = all.iter().position(|stored| stored.is(&self.config.name, info))?;
        Some(all.swap_remove(position))
    }

    /// A snapshot sees all of the events or none. None is applied if they are another meter's, as the error says.
    pub fn apply(&self, events: &[Event], now: Instant) -> Result<Doubts, String> {
        let mut stored = None;
        for event in events {
            if let Event::Identified(info) = event {
                self.serials.lock().claim(&self.config.name, info)?;
                stored = self.take_stored(info);
            }
        }
        let is_line_full = self.bus.lock().pacing.is_stretched();
        let (mut record, mut doubts) = (self.record.lock(), Doubts::default());
        record.is_line_full = is_line_full;
        let was_up = record.health.up;
        events.iter().for_each(|event| record.apply(event, &mut doubts, now));
        stored.into_iter().for_each(|stored| record.memory.recall(stored.counters));
        let is_up = record.health.up;
        drop(record);
        // Sending never waits, and fails only where nobody follows.
        if is_up != was_up {
            let _ = self.changes.send(Change::UpOrDown(self.config.clone()));
        }
        if events.iter().any(|event| matches!(event, Event::Samples(_))) {
            let _ = self.changes.send(Change::Samples(self.config.clone()));
        }
        Ok(doubts)
    }
}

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
    serials: Shared<Serials>,
    stored: Shared<Vec<StoredMeter>>,
    changes: broadcast::Sender<Change>,
}

impl Default for Store {
    fn default() -> Self {
        let (outputs, contents, serials, stored) = Default::default();
        Self { outputs, contents, serials, stored, changes: broadcast::Sender::new(CHANGES_KEPT) }
    }
}

impl Store {
    /// Switches to a config. A bus on the same device keeps its entry, and so does a meter at the same address on it.
    pub fn configure(&self, config: &Config) -> Arc<[BusEntry]> {
        let old_buses = self.contents.lock().buses.clone();
        let mut buses = Vec::new();
        for bus in &config.buses {
            let old_bus = old_buses.iter().find(|old| old.config.port.device == bus.port.device);
            let health = old_bus.map(|old| old.health.clone()).unwrap_or_default();
            let meters = bus.meters.iter().map(|meter| {
                let old = old_bus.and_then(|bus| bus.meters.iter().find(|old| old.config.address == meter.address));
                let record = old.map_or_else(|| Shared::new(moved_here(meter, &old_buses)), |old| old.record.clone());
                let namesake = old.filter(|old| old.config.name == meter.name);
                MeterEntry {
                    config: meter.clone(),
                    record,
                    named_at: namesake.map_or_else(Instant::now, |old| old.named_at),
                    bus: health.clone(),
                    stale_after: config.stale_after,
                    serials: self.serials.clone(),
                    stored: self.stored.clone(),
                    changes: self.changes.clone(),
                }
            });
            buses.push(BusEntry { config: bus.clone(), meters: meters.collect(), health });
        }
        let names = BTreeSet::from_iter(config.buses.iter().flat_map(|bus| &bus.meters).map(|meter| &*meter.name));
        self.serials.lock().keep(|name| names.contains(name));
        let buses: Arc<[BusEntry]> = buses.into();
        *self.contents.lock() = Contents { buses: buses.clone(), reload_failed: false };
        buses
    }

    /// Has the guards check each counter's first reading against the history.
    pub fn recall(&self, stored: Vec<StoredMeter>) {
        *self.stored.lock() = stored;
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

/// A meter that keeps its name at a new address or port takes its guards along. Its serial number will tell if it is
/// the same meter.
fn moved_here(meter: &MeterConfig, old_buses: &[BusEntry]) -> MeterRecord {
    let mut record = MeterRecord::default();
    let namesake = old_buses.iter().flat_map(|bus| &bus.meters).find(|old| old.config.name == meter.name);
    if let Some(memory) = namesake.map(|old| old.record.lock().memory.clone()).filter(|memory| memory.knows_serial()) {
        record.memory = memory;
    }
    record
}
