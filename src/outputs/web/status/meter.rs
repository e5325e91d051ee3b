//! One meter's row on the page, and what opens under it.

use std::hash::{DefaultHasher, Hash, Hasher};

use tokio::time::Instant;

use super::findings::{self, Finding, Level};
use super::plot::Plot;
use super::tables::{self, Circuits, PhaseTable};
use super::units::{age, with_unit};
use crate::profile::{Group, Quantity, Scope, Unit};
use crate::store::{BusHealth, MeterSnapshot};

pub(super) struct MeterRow {
    /// Stands for the name, which may be any text, in addresses and element ids.
    pub key: String,
    pub name: String,
    pub description: String,
    pub up: bool,
    pub level: Level,
    /// Its power, or why there is none.
    pub reading: String,
    pub age: String,
    pub plot: Option<Plot>,
    pub findings: Vec<Finding>,
    pub details: Option<Details>,
}

pub(super) struct Details {
    pub phases: PhaseTable,
    pub figures: Vec<(&'static str, String)>,
    pub circuits: Vec<Circuits>,
    pub about: Vec<(String, String)>,
}

impl MeterRow {
    pub(super) fn new(meter: &MeterSnapshot, bus: &BusHealth, is_open: impl Fn(&str) -> bool) -> Self {
        let (config, health) = (&meter.config, &meter.health);
        let mut hasher = DefaultHasher::new();
        config.name.hash(&mut hasher);
        let key = format!("m{:010x}", hasher.finish() >> 24);

        let (level, reading, findings) = if health.up {
            let findings = findings::reported_by(meter);
            let power = tables::value(meter, Quantity::ActivePower);
            let power = power.map_or("Up".to_owned(), |watts| with_unit(Unit::Watts, watts));
            let worst = findings.first().map(|worst| worst.level).filter(|level| *level > Level::Waiting);
            (worst.unwrap_or(Level::Good), power, findings)
        } else if !bus.up && bus.problem.is_some() {
            // The bus says why, once for all of its meters.
            (Level::Bad, "Down".to_owned(), Vec::new())
        } else if let Some(problem) = &health.problem {
            (Level::Bad, "Down".to_owned(), vec![Finding::new(Level::Bad, problem)])
        } else {
            (Level::Waiting, "Waiting".to_owned(), Vec::new())
        };
        let model = health.info.as_ref().map(|info| format!("{} · ", info.model.to_uppercase())).unwrap_or_default();
        let power = meter.aged_samples().find(|(series, ..)| series.metric.is(Scope::Total, Quantity::ActivePower));
        let last_group = health.last_success.into_iter().flatten().max();
        let last_read = power.map(|(.., age)| age).or(last_group.map(|at| at.elapsed()));
        Self {
            name: config.name.clone(),
            description: format!("{model}address\u{A0}{}", config.address),
            up: health.up,
            level,
            reading,
            age: last_read.map_or("never read".to_owned(), |since| format!("read {}", age(since))),
            plot: Plot::new(&meter.power_history(), Instant::now()),
            findings,
            details: is_open(&key).then(|| Details::new(meter)),
            key,
        }
    }
}

impl Details {
    fn new(meter: &MeterSnapshot) -> Self {
        let circuits = [("Channels", Scope::Channel), ("Loads", Scope::Load)];
        Self {
            phases: PhaseTable::new(meter),
            figures: tables::of_the_meter(meter),
            circuits: circuits.into_iter().filter_map(|(title, scope)| Circuits::new(meter, title, scope)).collect(),
            about: about(meter),
        }
    }
}

fn about(meter: &MeterSnapshot) -> Vec<(String, String)> {
    let health = &meter.health;
    let info = health.info.as_deref().cloned().unwrap_or_default();
    let ratio = |quantity| tables::value(meter, quantity).map(|ratio| ratio.to_string()).unwrap_or_default();
    let last_error = health.last_error.map(|(reason, at)| format!("{}, {}", reason.in_words(), age(at.elapsed())));
    let known = [
        ("Type", info.variant),
        ("Serial number", info.serial),
        ("Firmware", info.firmware),
        ("CT ratio", ratio(Quantity::CtRatio)),
        ("VT ratio", ratio(Quantity::VtRatio)),
        ("Requests", format!("{}, of which {} failed", health.requests, health.errors.iter().sum::<u64>())),
        ("Last error", last_error.unwrap_or_default()),
    ];
    let known = known.into_iter().filter(|(_, text)| !text.is_empty()).map(|(title, text)| (title.to_owned(), text));
    let reads = Group::NAMES.iter().zip(health.last_success);
    let reads = reads.filter_map(|(group, at)| Some((format!("Last {group} read"), age(at?.elapsed()))));
    let labels = meter.config.labels.iter().map(|(name, value)| (format!("Label {name}"), value.to_string()));
    known.chain(labels).chain(reads).collect()
}
