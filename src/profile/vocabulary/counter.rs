//! The energy counters that go into the history.

use serde::{Deserialize, Serialize};

use super::labels::Labels;
use super::metric::Metric;
use super::parts::{Scope, Unit};

/// One of a meter's energy counters, as the history and its reports name it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Counter {
    /// The metric without `meter_` and its unit.
    pub name: String,
    /// Tells those of one name apart, as in `tariff=2`. It stays when a channel is renamed or moved to another phase.
    pub item: String,
    pub labels: Labels,
    pub unit: CounterUnit,
}

/// What a recorded counter counts in. The history holds whole numbers of it, and reports give thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum CounterUnit {
    WattHours,
    VarHours,
}

impl CounterUnit {
    pub const ALL: [Self; 2] = [Self::WattHours, Self::VarHours];

    fn of(metric: &Metric) -> Option<Self> {
        let is_recorded = matches!(metric.scope, Scope::Total | Scope::Tariff | Scope::Channel | Scope::Load);
        match metric.unit {
            Unit::WattHours if is_recorded => Some(Self::WattHours),
            Unit::VarHours if is_recorded => Some(Self::VarHours),
            _ => None,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::WattHours => "Wh",
            Self::VarHours => "varh",
        }
    }

    pub fn symbol_of_thousand(self) -> &'static str {
        match self {
            Self::WattHours => "kWh",
            Self::VarHours => "kvarh",
        }
    }
}

impl Counter {
    pub const MAIN_KEY: &str = "active_energy_imported";

    /// None for a series that is not recorded.
    pub fn of(metric: &Metric, labels: &Labels) -> Option<Self> {
        let unit = CounterUnit::of(metric)?;
        let name = metric.name.strip_prefix("meter_")?.strip_suffix(metric.unit.row().word)?.to_owned();
        let is_fixed = |label: &str| label != "name" && (label != "phase" || metric.scope != Scope::Channel);
        let fixed = labels.iter().filter(|(label, _)| is_fixed(label)).map(|(label, value)| format!("{label}={value}"));
        let item = Vec::from_iter(fixed).join(" ");
        Some(Self { name, item, labels: labels.clone(), unit })
    }

    pub fn is_recorded(metric: &Metric) -> bool {
        CounterUnit::of(metric).is_some()
    }

    /// Imported active energy, which every meter has and most bills are about.
    pub fn main() -> Self {
        Self {
            name: Self::MAIN_KEY.to_owned(),
            item: String::new(),
            labels: Labels::default(),
            unit: CounterUnit::WattHours,
        }
    }

    /// Whether it is a channel's or a load's.
    pub fn is_of_part(&self) -> bool {
        self.name.starts_with("channel_") || self.name.starts_with("load_")
    }

    /// Its place in a report: totals, tariffs, channels, loads; then active before reactive, and import before export.
    pub fn rank(&self) -> (Option<usize>, CounterUnit, bool) {
        let scope = ["tariff_", "channel_", "load_"].iter().position(|scope| self.name.starts_with(scope));
        (scope, self.unit, self.name.ends_with("exported"))
    }

    /// Tells it from the meter's other counters.
    pub fn key(&self) -> String {
        [&*self.name, &self.item].join(" ").trim_end().to_owned()
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.name == other.name && self.item == other.item
    }
}
