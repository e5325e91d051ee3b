//! The energy counters on their way to the history, and back from it after a restart.

use std::sync::Arc;

use tokio::time::Instant;

use super::counters::CounterReading;
use super::record::MeterRecord;
use crate::profile::{Counter, MeterInfo};

pub struct MeterEnergy {
    pub info: Arc<MeterInfo>,
    /// The most active power of the last minutes, in either direction.
    pub top_watts: f64,
    pub readings: Vec<CounterReading>,
}

impl MeterEnergy {
    /// With the readings taken from `since` on. None until the meter has been identified.
    pub(super) fn of(record: &MeterRecord, since: Instant) -> Option<Self> {
        let readings = record.readings.table.series.iter().filter_map(|series| record.memory.last_accepted(series));
        let is_fresh =
            |reading: &CounterReading| reading.read_at >= since && !record.standstill.spoils(reading.read_at);
        Some(Self {
            info: record.health.info.clone()?,
            top_watts: record.power.iter().map(|(_, watts)| watts.abs()).fold(0.0, f64::max),
            readings: readings.filter(is_fresh).collect(),
        })
    }
}

/// Where a meter's counters stood when they were last stored.
pub struct StoredMeter {
    pub name: String,
    pub info: MeterInfo,
    pub counters: Vec<(Counter, f64)>,
}

impl StoredMeter {
    /// A serial number finds a meter under any name.
    pub(super) fn is(&self, name: &str, info: &MeterInfo) -> bool {
        let has_its_serial = !info.serial.is_empty() && self.info.serial == info.serial;
        self.info.may_be(info) && (has_its_serial || self.name == name)
    }
}
