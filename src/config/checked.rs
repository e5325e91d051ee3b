//! The settings of a bus and a meter, once they have been checked.

use std::sync::Arc;
use std::time::Duration;

use smart_default::SmartDefault;

use super::breakers::Breakers;
use super::lines::Lines;
use crate::bus::Port;
use crate::profile::{Group, Labels, ModelId, Options};

#[derive(Debug, PartialEq)]
pub struct BusConfig {
    pub name: String,
    pub port: Port,
    pub meters: Vec<Arc<MeterConfig>>,
    pub lines: Lines,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct MeterConfig {
    pub name: String,
    pub address: u8,
    pub pinned: Option<ModelId>,
    /// The serial number of the one device that may answer for it.
    pub serial: Option<String>,
    pub labels: Labels,
    pub allow_writes: bool,
    pub polling: Polling,
    pub options: Options,
    pub breakers: Breakers,
    pub lines: Lines,
}

/// What a meter takes from its bus unless it says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, SmartDefault)]
pub struct Polling {
    #[default(DEFAULT_SECONDS.map(|seconds| seconds.map(Duration::from_secs)))]
    pub intervals: Intervals,
    /// By group: whether the user chose its interval.
    pub by_hand: [bool; Group::COUNT],
    pub timeout: Option<Duration>,
    #[default(3)]
    pub tries: u32,
    pub max_words: Option<u16>,
    pub gap: Duration,
}

/// By group. None is "off".
pub type Intervals = [Option<Duration>; Group::COUNT];

const DEFAULT_SECONDS: [Option<u64>; Group::COUNT] =
    [Some(5), Some(10), Some(15), Some(30), Some(30), Some(60), None, Some(600)];

impl Polling {
    /// `setup` is read at the start even when it is off.
    pub fn reads(&self, group: Group) -> bool {
        group == Group::Setup || self.intervals[group as usize].is_some()
    }
}

impl MeterConfig {
    /// With every default.
    pub fn new(name: &str, address: u8) -> Self {
        Self { name: name.to_owned(), address, ..Self::default() }
    }
}
