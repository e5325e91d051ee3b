//! What the history is told. Times are in seconds since 1970 UTC, and values in the counter's unit.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::MeterConfig;
use crate::profile::{Counter, Labels, MeterInfo};
use crate::store::{Rename, RunStart};

pub const QUARTER: i64 = 900;
pub const DAY: i64 = 86_400;

/// Of a day that is counted from 1970 in UTC, such as `2026-11-30`.
pub fn date_of(day: i64) -> String {
    jiff::Timestamp::from_second(day * DAY).unwrap_or_default().strftime("%F").to_string()
}

/// A name in the config, and the meter that was found under it.
#[derive(Clone, Debug, PartialEq)]
pub struct RecordedMeter {
    pub name: String,
    pub labels: Labels,
    pub bus: String,
    pub address: u8,
    pub model: String,
    /// Empty if it has none.
    pub serial: String,
}

impl RecordedMeter {
    pub fn new(bus: &str, config: &MeterConfig, info: &MeterInfo) -> Self {
        Self {
            name: config.name.clone(),
            labels: config.labels.clone(),
            bus: bus.to_owned(),
            address: config.address,
            model: info.model.clone(),
            serial: info.serial.clone(),
        }
    }

    pub(super) fn device(&self) -> MeterInfo {
        MeterInfo { model: self.model.clone(), serial: self.serial.clone(), ..MeterInfo::default() }
    }
}

#[derive(Clone, Debug)]
pub struct Reading {
    pub source: Arc<RecordedMeter>,
    pub counter: Arc<Counter>,
    /// When it was really read.
    pub time: i64,
    pub value: i64,
    /// Whether it stands for the nearest quarter hour.
    pub on_quarter: bool,
    /// None if it goes on from the reading before.
    pub run_start: Option<RunStart>,
    /// Whether the rise that ends in it is far beyond the counter's habit.
    pub is_unusual: bool,
    /// Whether the clock may yet turn out to be wrong.
    pub is_provisional: bool,
}

#[derive(Clone, Debug)]
pub enum Entry {
    Reading(Reading),
    Rename(Rename),
    /// The provisional readings so far were really taken this many seconds later.
    Retime(i64),
    /// The readings so far keep their times for good.
    Settle,
    /// The clock has been set to this time, which may show that it had leapt ahead before.
    ClockSet(i64),
}

/// The state of the clock at the last write, from which the next start goes on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClockState {
    pub time: i64,
    /// Tells one boot of the host from another.
    pub boot: String,
    pub booted_at: i64,
    /// The uptime from which the readings are provisional.
    pub unsure_since: Option<i64>,
    /// By how many seconds they have been moved ahead.
    pub moved: i64,
    /// Whether a time server had set it.
    pub is_synced: bool,
    /// By how many seconds `time` and `booted_at` are ahead of a host that has booted into the past.
    pub lead: i64,
    /// Whether no quarter hour has ended since a boot with an unset clock.
    pub spans_downtime: bool,
}
