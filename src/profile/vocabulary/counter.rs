//! The energy counters that go into the history.

use super::labels::Labels;
use super::metric::Metric;
use super::parts::{Scope, Unit};

/// One of a meter's energy counters, as the history and its reports name it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Counter {
    /// The metric without `meter_` and its unit.
    pub name: String,
    /// Tells those of one name apart, as in `tariff=2`. It stays when a channel is renamed or moved to another phase.
    pub item: String,
    pub labels: Labels,
    pub is_reactive: bool,
}

impl Counter {
    /// None for a series that is not recorded.
    pub fn of(metric: &Metric, labels: &Labels) -> Option<Self> {
        if !Self::is_recorded(metric) {
            return None;
        }
        let name = metric.name.strip_prefix("meter_")?.strip_suffix(metric.unit.row().word)?.to_owned();
        let is_fixed = |label: &str| label != "name" && (label != "phase" || metric.scope != Scope::Channel);
        let fixed = labels.iter().filter(|(label, _)| is_fixed(label)).map(|(label, value)| format!("{label}={value}"));
        let item = Vec::from_iter(fixed).join(" ");
        Some(Self { name, item, labels: labels.clone(), is_reactive: metric.unit == Unit::VarHours })
    }

    pub fn is_recorded(metric: &Metric) -> bool {
        matches!(metric.unit, Unit::WattHours | Unit::VarHours)
            && matches!(metric.scope, Scope::Total | Scope::Tariff | Scope::Channel | Scope::Load)
    }

    /// Imported active energy, which every meter has and most bills are about.
    pub fn main() -> Self {
        Self {
            name: "active_energy_imported".to_owned(),
            item: String::new(),
            labels: Labels::default(),
            is_reactive: false,
        }
    }

    /// Whether it is a channel's or a load's.
    pub fn is_of_part(&self) -> bool {
        self.name.starts_with("channel_") || self.name.starts_with("load_")
    }

    /// Its place in a report: totals, tariffs, channels, loads; then active before reactive, and import before export.
    pub fn rank(&self) -> (Option<usize>, bool, bool) {
        let scope = ["tariff_", "channel_", "load_"].iter().position(|scope| self.name.starts_with(scope));
        (scope, self.is_reactive, self.name.ends_with("exported"))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.name == other.name && self.item == other.item
    }
}
