//! Takes a metric's name apart, into what a meter's display would show.

/// The name's ending, the unit shown, its size in the metric's unit, and its decimals.
const UNITS: [(&str, &str, f64, usize); 14] = [
    ("_volts", "V", 1.0, 1),
    ("_amperes", "A", 1.0, 3),
    ("_watts", "kW", 1e3, 3),
    ("_voltamperes", "kVA", 1e3, 3),
    ("_vars", "kvar", 1e3, 3),
    ("_hertz", "Hz", 1.0, 2),
    ("_celsius", "°C", 1.0, 1),
    ("_degrees", "°", 1.0, 0),
    ("_watthours_total", "kWh", 1e3, 3),
    ("_varhours_total", "kvarh", 1e3, 3),
    ("_voltamperehours_total", "kVAh", 1e3, 3),
    ("_seconds_total", "h", 3600.0, 2),
    ("_timestamp_seconds", "", 1.0, 0),
    ("_seconds", "s", 1.0, 0),
];

/// In the order of the table: each quantity, its title where that is not its name, and its title over a column.
const KNOWN: [(&str, &str, &str); 30] = [
    ("voltage", "", "U"),
    ("current", "", "I"),
    ("active_power", "", "P"),
    ("reactive_power", "", "Q"),
    ("apparent_power", "", "S"),
    ("power_factor", "", "PF"),
    ("frequency", "", ""),
    ("voltage_thd", "", "THD U"),
    ("voltage_thd_odd", "", ""),
    ("voltage_thd_even", "", ""),
    ("current_thd", "", "THD I"),
    ("current_thd_odd", "", ""),
    ("current_thd_even", "", ""),
    ("current_tdd", "", ""),
    ("voltage_asymmetry", "", ""),
    ("active_energy_imported", "", "Energy"),
    ("active_energy_exported", "", ""),
    ("reactive_energy_imported", "", ""),
    ("reactive_energy_exported", "", ""),
    ("apparent_energy", "", ""),
    ("run", "Run time", ""),
    ("export_run", "Run time exporting", ""),
    ("lifetime_run", "Run time in all", ""),
    ("voltage_harmonic", "", "U"),
    ("current_harmonic", "", "I"),
    ("harmonic_angle", "", "Angle"),
    ("phase_sequence_ok", "Phase sequence", ""),
    ("wiring_ok", "Wiring check", ""),
    ("ct_ratio", "CT ratio", ""),
    ("vt_ratio", "VT ratio", ""),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Meter,
    Line,
    Neutral,
    Partial,
    Tariff,
    Channel,
    Load,
    Map,
}

const SCOPES: [(&str, Scope); 11] = [
    ("phase_", Scope::Meter),
    ("average_phase_", Scope::Meter),
    ("line_", Scope::Line),
    ("average_line_", Scope::Line),
    ("neutral_", Scope::Neutral),
    ("partial_", Scope::Partial),
    ("tariff_", Scope::Tariff),
    ("channel_", Scope::Channel),
    ("load_phase_", Scope::Load),
    ("load_", Scope::Load),
    ("map_", Scope::Map),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Statistic {
    Now,
    Demand,
    DemandMax,
    Max,
    Min,
}

const STATISTICS: [(&str, Statistic); 4] = [
    ("_demand_max", Statistic::DemandMax),
    ("_demand", Statistic::Demand),
    ("_max", Statistic::Max),
    ("_min", Statistic::Min),
];

pub struct Quantity<'a> {
    pub scope: Scope,
    pub name: &'a str,
    pub statistic: Statistic,
    pub unit: &'static str,
    size: f64,
    /// None prints the value as it is.
    decimals: Option<usize>,
}

/// The ending starts with an underscore, and may be all that is left of the name.
fn strip_ending<'a>(name: &'a str, ending: &str) -> Option<&'a str> {
    name.strip_suffix(ending).or((name == &ending[1..]).then_some(""))
}

impl<'a> Quantity<'a> {
    pub fn new(metric: &'a str) -> Self {
        let name = metric.strip_prefix("meter_").unwrap_or(metric);
        let (name, scope) = match name {
            "phase_sequence_ok" => None,
            _ if name.ends_with("alarm_active") => None,
            _ => SCOPES.iter().find_map(|(start, scope)| Some((name.strip_prefix(start)?, *scope))),
        }
        .unwrap_or((name, Scope::Meter));
        let with_unit = UNITS
            .iter()
            .find_map(|(end, unit, size, decimals)| Some((strip_ending(name, end)?, *unit, *size, Some(*decimals))));
        let is_share = ["thd", "tdd", "harmonic", "asymmetry"].iter().any(|word| name.contains(word));
        let (name, unit, size, decimals) = with_unit.unwrap_or_else(|| match name.strip_suffix("_ratio") {
            Some(name) if is_share => (name, "%", 0.01, Some(2)),
            Some(name) if name.starts_with("power_factor") => (name, "", 1.0, Some(3)),
            _ => (name.strip_suffix("_value").or(name.strip_suffix("_total")).unwrap_or(name), "", 1.0, None),
        });
        let statistic = STATISTICS.iter().find_map(|(end, statistic)| Some((strip_ending(name, end)?, *statistic)));
        let (name, statistic) = statistic.unwrap_or((name, Statistic::Now));
        Self { scope, name, statistic, unit, size, decimals }
    }

    fn known(&self) -> Option<(usize, &(&str, &str, &str))> {
        KNOWN.iter().enumerate().find(|(_, (name, ..))| *name == self.name)
    }

    pub fn rank(&self) -> usize {
        self.known().map_or(KNOWN.len(), |(rank, _)| rank)
    }

    pub fn title(&self) -> String {
        if let Some((_, (_, title, _))) = self.known().filter(|(_, (_, title, _))| !title.is_empty()) {
            return (*title).to_owned();
        }
        let mut title = self.name.replace('_', " ").replace("thd", "THD").replace("tdd", "TDD");
        if let Some(first) = title.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        title
    }

    pub fn short_title(&self) -> String {
        let short = self.known().map(|(_, (.., short))| *short).filter(|short| !short.is_empty());
        short.map_or_else(|| self.title(), str::to_owned)
    }

    pub fn format(&self, value: f64) -> String {
        let Some(decimals) = self.decimals else { return value.to_string() };
        let text = format!("{:.decimals$}", value / self.size);
        let is_zero = text.chars().all(|c| "-0.".contains(c));
        if is_zero { text.replace('-', "") } else { text }
    }
}
