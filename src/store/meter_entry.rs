//! One meter of the config: finds out which device its poller has found, and applies the poller's events.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast;
use tokio::time::Instant;

use super::bus::BusHealth;
use super::counters::{Found, KnownDevices, Place, Recognised};
use super::energy::MeterEnergy;
use super::record::{Doubts, MeterRecord, Recognition};
use super::snapshot::MeterSnapshot;
use crate::config::MeterConfig;
use crate::poll::Event;
use crate::profile::{Decoded, Group, MeterInfo};
use crate::util::shared::Shared;

/// Names the meter that has changed.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Samples(Arc<MeterConfig>),
    UpOrDown(Arc<MeterConfig>),
}

/// What has come of some events.
#[derive(Default)]
pub struct Applied {
    pub doubts: Doubts,
    pub has_come_up: bool,
    /// The device that was here before, if another has been fitted.
    pub replaced: Option<Arc<MeterInfo>>,
}

#[derive(Clone)]
pub struct MeterEntry {
    pub config: Arc<MeterConfig>,
    pub(super) place: Place,
    pub(super) record: Shared<MeterRecord>,
    pub(super) bus: Shared<BusHealth>,
    pub(super) stale_after: Duration,
    pub(super) devices: Shared<KnownDevices>,
    pub(super) changes: broadcast::Sender<Change>,
}

impl MeterEntry {
    pub fn snapshot(&self) -> MeterSnapshot {
        let pacing = self.bus.lock().pacing;
        MeterSnapshot::new(&self.config, &self.record, self.stale_after, pacing)
    }

    pub fn energy(&self) -> Option<MeterEnergy> {
        self.record.lock().energy(&self.config)
    }

    /// A snapshot sees all of the events or none. An error says why the device must give no readings as this meter.
    pub fn apply(&self, events: &[Event], now: Instant) -> Result<Applied, String> {
        let is_line_full = self.bus.lock().pacing.is_stretched();
        let (mut record, mut applied) = (self.record.lock(), Applied::default());
        (record.is_line_full, record.breaker) = (is_line_full, self.config.breakers.main);
        record.note_host_time();
        let was_up = record.health.up;
        for event in events {
            self.check_device(&mut record, event, &mut applied, now)?;
            record.apply(event, &mut applied.doubts, now);
        }
        if record.recognition == Recognition::AwaitsCount {
            match record.readings.table.main_point {
                Some((point, _)) if events.iter().any(|event| matches!(event, Event::Identified(_))) => {
                    applied.doubts.points.push(point);
                }
                Some(_) => {}
                None => self.recognise(&mut record, None, &mut applied, now)?,
            }
        }
        let is_up = record.health.up;
        drop(record);
        applied.has_come_up = is_up && !was_up;
        // Sending never waits, and fails only where nobody follows.
        if is_up != was_up {
            let _ = self.changes.send(Change::UpOrDown(self.config.clone()));
        }
        if events.iter().any(|event| matches!(event, Event::Samples(_))) {
            let _ = self.changes.send(Change::Samples(self.config.clone()));
        }
        Ok(applied)
    }

    /// A device is known by its serial number. One that has none is known by each reading of its main counter.
    fn check_device(
        &self,
        record: &mut MeterRecord,
        event: &Event,
        applied: &mut Applied,
        now: Instant,
    ) -> Result<(), String> {
        let main = record.readings.table.main_point.filter(|_| !record.has_serial());
        let count = match (event, main) {
            (Event::Identified(info), _) => {
                let is_settled = record.health.up && record.recognition == Recognition::Meter(self.config.name.clone());
                let reads_energy = self.config.polling.intervals[Group::Energy as usize].is_some();
                record.identified_as = Some(info.clone());
                if !is_settled && reads_energy && self.devices.lock().needs_count(info) {
                    record.recognition = Recognition::AwaitsCount;
                    return Ok(());
                }
                None
            }
            (Event::Samples(samples), Some((main, step))) => match samples.iter().find(|(point, _)| *point == main) {
                Some((_, Decoded::Number(value))) => Some((*value, step)),
                Some(_) => None,
                None => return Ok(()),
            },
            (Event::Missed(points, _), Some((main, _))) if points.contains(&main) => None,
            _ => return Ok(()),
        };
        self.recognise(record, count, applied, now)
    }

    fn recognise(
        &self,
        record: &mut MeterRecord,
        main_count: Option<(f64, f64)>,
        applied: &mut Applied,
        now: Instant,
    ) -> Result<(), String> {
        let Some(info) = &record.identified_as else { return Ok(()) };
        let found = Found { config: &self.config, place: &self.place, info, main_count, witness: record.witness() };
        let Recognised { device, info, replaced } = self.devices.lock().recognise(&found, now)?;
        (record.device, record.health.info) = (device, Some(info));
        record.recognition = Recognition::Meter(self.config.name.clone());
        if std::mem::take(&mut record.is_up_once_recognised) {
            record.come_up(now);
        }
        applied.replaced = replaced.or(applied.replaced.take());
        Ok(())
    }
}
