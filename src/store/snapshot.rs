//! A copy of the store at one moment: the values that are fresh, and the reason for each that is missing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::bus::BusHealth;
use super::conditions::Concern;
use super::outputs::OutputHealth;
use super::readings::Slot;
use super::record::{MeterHealth, MeterRecord};
use super::series::{Series, Table};
use crate::config::{BusConfig, MeterConfig};
use crate::poll::{Gap, Pacing};
use crate::util::shared::Shared;

pub struct Snapshot {
    pub buses: Vec<BusSnapshot>,
    pub outputs: Vec<OutputHealth>,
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
    pub(super) table: Arc<Table>,
    /// For each series of the table: its value or NaN, and its age in seconds. Small, since each scrape copies them.
    pub(super) values: Vec<f64>,
    ages: Vec<f32>,
    /// How many values are missing for each reason.
    gaps: BTreeMap<Gap, usize>,
    /// The index of each counter that has gone to another count, other than by a reset to zero, and when it last did.
    pub jumps: Vec<(usize, Instant)>,
    is_frozen: bool,
    record: Shared<MeterRecord>,
}

impl MeterSnapshot {
    pub fn new(config: &Arc<MeterConfig>, shared: &Shared<MeterRecord>, stale_after: Duration, pacing: Pacing) -> Self {
        let (record, now) = (shared.lock(), Instant::now());
        let is_stale = |since: Option<Instant>| since.is_some_and(|since| now >= since + stale_after);
        let is_overdue = |series: &Series, since: Option<Instant>| {
            let period = || pacing.period(series.class, &config.polling).unwrap_or(f64::INFINITY);
            since.is_some_and(|since| {
                is_stale(Some(since)) && (now - since - stale_after).as_secs_f64() > 2.0 * period()
            })
        };
        let mut snapshot = Self {
            config: config.clone(),
            health: record.health.clone(),
            out_of_range: 0,
            table: record.readings.table.clone(),
            values: Vec::with_capacity(record.readings.slots.len()),
            ages: record.readings.slots.iter().map(|slot| (now - slot.read_at.unwrap_or(now)).as_secs_f32()).collect(),
            gaps: record.setup_gap.map(|gap| (gap, 1)).into_iter().collect(),
            jumps: Vec::new(),
            is_frozen: record.stillness.is_frozen(now),
            record: shared.clone(),
        };
        let (is_this_meter, device) = (record.is_meter(config), record.device.lock());
        for (index, (series, slot)) in record.readings.iter().enumerate() {
            let slot = if is_this_meter { *slot } else { Slot::default() };
            if is_this_meter && device.has_jumps() {
                snapshot.jumps.extend(device.jumped_at(series).map(|at| (index, at)));
            }
            let is_failing = is_stale(record.failing_since) || is_stale(slot.failing_since);
            let is_fresh = !is_failing && !is_overdue(series, slot.read_at);
            let value = slot.value.filter(|_| is_fresh);
            let gap = match slot.gap {
                _ if value.is_some() => None,
                Some(Gap::Unread) if is_overdue(series, record.waiting_since.max(slot.read_at)) => Some(Gap::Overdue),
                // One round of tries that fails is no news.
                Some(Gap::Failed(_)) if is_fresh => Some(Gap::Unread),
                None if slot.value.is_some() => Some(Gap::Overdue),
                gap => gap,
            };
            snapshot.values.push(value.unwrap_or(f64::NAN));
            snapshot.out_of_range += usize::from(slot.is_overflow && is_fresh);
            gap.into_iter().for_each(|gap| *snapshot.gaps.entry(gap).or_default() += 1);
        }
        snapshot
    }

    /// How many values it should have that are not exported.
    pub fn missing(&self) -> usize {
        self.gaps.values().sum()
    }

    /// None for a meter that is down, which is reason enough.
    pub fn concerns(&self) -> impl Iterator<Item = Concern> {
        let missing = self.gaps.iter().map(|(gap, count)| Concern::Missing(*gap, *count));
        let others =
            [(self.out_of_range > 0).then_some(Concern::OutOfRange), self.is_frozen.then_some(Concern::Frozen)];
        missing.chain(others.into_iter().flatten()).filter(|_| self.health.up)
    }

    /// The series that have a value, in the order of their metric's name and then of their address.
    pub fn samples(&self) -> impl Iterator<Item = (&Series, f64)> {
        self.aged_samples().map(|(series, value, _)| (series, value))
    }

    /// The same, each with how long before the snapshot it was read.
    pub fn aged_samples(&self) -> impl Iterator<Item = (&Series, f64, Duration)> {
        let all = self.table.series.iter().zip(&self.values).zip(&self.ages);
        let with_value = all.filter(|((_, value), _)| !value.is_nan());
        with_value.map(|((series, value), age)| (series, *value, Duration::from_secs_f32(*age)))
    }

    /// Like meters share one, and a meter keeps it until its layout changes.
    pub fn table(&self) -> &Arc<Table> {
        &self.table
    }

    /// Every series of the table, also those without a value.
    pub fn all_series(&self) -> impl Iterator<Item = (&Series, Option<f64>)> {
        self.table.series.iter().zip(self.values.iter().map(|value| Some(*value).filter(|value| !value.is_nan())))
    }

    /// When the newest of its values was read, or now if it has none.
    pub fn time(&self) -> jiff::Timestamp {
        let (now, age) = (jiff::Timestamp::now(), self.aged_samples().map(|(.., age)| age).min());
        now.checked_sub(age.unwrap_or_default()).unwrap_or(now)
    }

    /// Active power in watts over the last minutes, oldest first.
    pub fn power_history(&self) -> Vec<(Instant, f64)> {
        self.record.lock().power.iter().copied().collect()
    }
}
