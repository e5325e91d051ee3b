//! An open meter's readings: by phase, for the whole meter, and by channel or load.

use std::collections::BTreeMap;

use super::units::{number, with_unit};
use crate::profile::Quantity::{self, *};
use crate::profile::{Metric, Scale, Scope, Statistic};
use crate::store::{MeterSnapshot, Series};

const COLUMNS: [&str; 4] = ["L1", "L2", "L3", "Total"];
const LINES: [&str; 3] = ["L1-L2", "L2-L3", "L3-L1"];

const BY_PHASE: &[(&str, Scope, Quantity)] = &[
    ("Voltage", Scope::Phase, Voltage),
    ("Line voltage", Scope::Line, Voltage),
    ("Current", Scope::Phase, Current),
    ("Power", Scope::Phase, ActivePower),
    ("Reactive", Scope::Phase, ReactivePower),
    ("Apparent", Scope::Phase, ApparentPower),
    ("Power factor", Scope::Phase, PowerFactor),
    ("Voltage THD", Scope::Phase, VoltageThd),
    ("Current THD", Scope::Phase, CurrentThd),
];
const WITH_TOTAL: &[Quantity] = &[ActivePower, ReactivePower, ApparentPower, PowerFactor, PowerFactorLeading];

const OF_THE_METER: &[(&str, Scope, Quantity, Statistic)] = &[
    ("Imported", Scope::Total, ActiveEnergyImported, Statistic::Now),
    ("Exported", Scope::Total, ActiveEnergyExported, Statistic::Now),
    ("Demand", Scope::Total, ActivePower, Statistic::Demand),
    ("Peak demand", Scope::Total, ActivePower, Statistic::DemandMax),
    ("Frequency", Scope::Total, Frequency, Statistic::Now),
    ("Neutral current", Scope::Neutral, Current, Statistic::Now),
    ("Asymmetry", Scope::Total, VoltageAsymmetry, Statistic::Now),
    ("Temperature", Scope::Total, Temperature, Statistic::Now),
];

const OF_A_CIRCUIT: &[(&str, Quantity)] =
    &[("Current", Current), ("Power", ActivePower), ("PF", PowerFactor), ("Energy", ActiveEnergyImported)];

pub(super) fn samples<'a>(
    meter: &'a MeterSnapshot,
    scope: Scope,
    of: &Quantity,
) -> impl Iterator<Item = (&'a Series, f64)> {
    meter.samples().filter(move |(series, _)| series.metric.is(scope, of))
}

/// Of the whole meter.
pub(super) fn value(meter: &MeterSnapshot, quantity: Quantity) -> Option<f64> {
    samples(meter, Scope::Total, &quantity).next().map(|(_, value)| value)
}

/// A value for each of [`COLUMNS`].
fn across(meter: &MeterSnapshot, scope: Scope, quantity: &Quantity) -> [Option<f64>; 4] {
    let (label, names) = if scope == Scope::Line { ("line", &LINES[..]) } else { ("phase", &COLUMNS[..3]) };
    let at = |name| samples(meter, scope, quantity).find(|(series, _)| series.labels.get(label) == Some(name));
    std::array::from_fn(|column| match names.get(column) {
        Some(name) => at(name).map(|(_, value)| value),
        None => value(meter, quantity.clone()).filter(|_| WITH_TOTAL.contains(quantity)),
    })
}

/// A current as a percentage of its breaker's rating, whichever way it flows.
fn loading(amperes: f64, rating: f64) -> String {
    format!("{:.0}", 100.0 * amperes.abs() / rating)
}

pub(super) struct PhaseTable {
    pub columns: Vec<&'static str>,
    pub rows: Vec<PhaseRow>,
}

pub(super) struct PhaseRow {
    pub title: &'static str,
    pub unit: String,
    /// A number, and a note to go under it.
    pub cells: Vec<(String, &'static str)>,
}

impl PhaseTable {
    /// Has only the rows and columns that the meter measures.
    pub(super) fn new(meter: &MeterSnapshot) -> Self {
        let values = Vec::from_iter(BY_PHASE.iter().map(|(_, scope, quantity)| across(meter, *scope, quantity)));
        let leading = across(meter, Scope::Phase, &PowerFactorLeading);
        let columns: Vec<_> =
            (0..COLUMNS.len()).filter(|column| values.iter().any(|row| row[*column].is_some())).collect();

        let measured = BY_PHASE.iter().zip(values).filter(|(_, values)| values.iter().any(Option::is_some));
        let rows = measured.map(|((title, scope, quantity), values)| {
            let scale = Scale::brief(quantity.unit(), values.into_iter().flatten());
            let cell = |&column: &usize| match values[column].map(|value| number(scale, value)) {
                None => (String::new(), ""),
                Some(text) if *scope == Scope::Line => (text, LINES[column]),
                Some(text) if *quantity == PowerFactor && leading[column] == Some(1.0) => (text, "leading"),
                Some(text) => (text, ""),
            };
            PhaseRow { title, unit: scale.unit(), cells: columns.iter().map(cell).collect() }
        });
        let mut rows: Vec<_> = rows.collect();
        if let (Some(rating), Some(above)) =
            (meter.config.breakers.main, rows.iter().position(|row| row.title == "Current"))
        {
            let cells = across(meter, Scope::Phase, &Current).map(|amperes| Some(loading(amperes?, rating)));
            let cells = columns.iter().map(|column| (cells[*column].clone().unwrap_or_default(), "")).collect();
            rows.insert(above + 1, PhaseRow { title: "Loading", unit: format!("% of {rating}\u{A0}A"), cells });
        }
        Self { rows, columns: columns.iter().map(|column| COLUMNS[*column]).collect() }
    }
}

pub(super) fn of_the_meter(meter: &MeterSnapshot) -> Vec<(&'static str, String)> {
    let figures = OF_THE_METER.iter().filter_map(|(title, scope, quantity, statistic)| {
        let is_it = |it: &Metric| it.scope == *scope && it.quantity == *quantity && it.statistic == *statistic;
        let values = meter.samples().filter(|(series, _)| is_it(&series.metric)).map(|(_, value)| value);
        Some((*title, with_unit(quantity.unit(), values.reduce(f64::max)?)))
    });
    let sequence = value(meter, PhaseSequenceOk).map(|ok| if ok == 0.0 { "Wrong" } else { "L1-L2-L3" });
    let sequence = sequence.map(|text| ("Phase sequence", text.to_owned()));
    let tariff = value(meter, ActiveTariff).filter(|tariff| *tariff > 0.0).map(|tariff| ("Tariff", tariff.to_string()));
    figures.chain(sequence).chain(tariff).collect()
}

/// A branch-circuit meter's channels, or its loads.
pub(super) struct Circuits {
    pub title: &'static str,
    /// A title and a unit.
    pub columns: Vec<(&'static str, String)>,
    pub rows: BTreeMap<u16, CircuitRow>,
}

#[derive(Default)]
pub(super) struct CircuitRow {
    pub name: String,
    pub phase: String,
    pub in_alarm: bool,
    pub breaker: Option<f64>,
    pub cells: Vec<String>,
}

impl Circuits {
    pub(super) fn new(meter: &MeterSnapshot, title: &'static str, scope: Scope) -> Option<Self> {
        let item = |series: &Series| series.labels.get(scope.item_label()?)?.parse::<u16>().ok();
        let mut table = Self { title, columns: Vec::new(), rows: BTreeMap::new() };
        for (title, quantity) in OF_A_CIRCUIT {
            let values: Vec<_> = samples(meter, scope, quantity)
                .filter_map(|(series, value)| Some((item(series)?, series, value)))
                .collect();
            let scale = Scale::brief(quantity.unit(), values.iter().map(|(.., value)| *value));
            for (item, series, value) in &values {
                let row = table.rows.entry(*item).or_default();
                row.name = series.labels.get("name").unwrap_or_default().to_owned();
                row.phase = series.labels.get("phase").unwrap_or_default().to_owned();
                row.cells.resize(table.columns.len(), String::new());
                row.cells.push(number(scale, *value));
            }
            table.columns.extend((!values.is_empty()).then(|| (*title, scale.unit())));
            if scope == Scope::Channel && *quantity == Current {
                table.add_loading(values.iter().map(|(item, _, amperes)| (*item, *amperes)), meter);
            }
        }
        let alarms: Vec<_> =
            samples(meter, scope, &AlarmActive).filter(|(_, on)| *on != 0.0).map(|(series, _)| item(series)).collect();
        for (item, row) in &mut table.rows {
            row.in_alarm = alarms.contains(&Some(*item));
            row.cells.resize(table.columns.len(), String::new());
        }
        Some(table).filter(|table| !table.rows.is_empty())
    }

    fn add_loading(&mut self, currents: impl Iterator<Item = (u16, f64)>, meter: &MeterSnapshot) {
        for (channel, amperes) in currents {
            let row = self.rows.entry(channel).or_default();
            row.breaker = meter.config.breakers.channels.get(&channel).copied();
            row.cells.extend(row.breaker.map(|rating| loading(amperes, rating)));
        }
        if self.rows.values().any(|row| row.breaker.is_some()) {
            self.columns.push(("Loading", "%".to_owned()));
        }
    }
}
