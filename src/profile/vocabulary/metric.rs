//! Takes a metric's name apart, so that other code can match on its parts.

use std::borrow::Borrow;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{OwnMetric, Quantity, Scope, Statistic, Unit};
use crate::util::text::capitalized;

/// Words that make a ratio a [`Unit::Share`].
const SHARES: [&str; 4] = ["thd", "tdd", "harmonic", "asymmetry"];
/// Endings that make a name without a unit a [`Unit::Flag`].
const FLAGS: [&str; 10] = [
    "_active",
    "_armed",
    "_bidirectional",
    "_closed",
    "_energized",
    "_fault",
    "_present",
    "_pulsed",
    "_state",
    "_warning",
];

#[derive(Debug, PartialEq)]
pub struct Metric {
    pub scope: Scope,
    pub quantity: Quantity,
    pub statistic: Statistic,
    pub unit: Unit,
    /// Printed from the four parts.
    pub name: String,
    pub help: String,
}

impl Metric {
    /// `name` is without the `meter_` prefix.
    pub fn new(name: &str, help: Option<&str>) -> Arc<Self> {
        Arc::new(Self::parse(name, help))
    }

    fn parse(name: &str, help: Option<&str>) -> Self {
        let words = format!("_{name}");
        let (scope, rest) = split_scope(&words);
        let (quantity, statistic, unit) = split_quantity(rest);
        let full_name = ["meter", scope.row().word, quantity.word(), statistic.row().word, unit.row().word].concat();
        let help = help.or(meaning(scope, &quantity, statistic)).map_or_else(|| spell_out(name), str::to_owned);
        Self { scope, quantity, statistic, unit, name: full_name, help }
    }

    /// Whether it is the present value of this quantity.
    pub fn is(&self, scope: Scope, quantity: impl Borrow<Quantity>) -> bool {
        self.scope == scope && self.quantity == *quantity.borrow() && self.statistic == Statistic::Now
    }

    pub fn is_counter(&self) -> bool {
        self.unit.row().word.ends_with(Unit::Count.row().word)
    }

    /// Whether the exporter itself makes a series of this name.
    pub fn is_reserved(&self) -> bool {
        OwnMetric::ALL.iter().any(|own| own.name() == self.name)
            || self.name.starts_with(OwnMetric::BusResponse.name())
            || self.name.ends_with("alarm_activations_total")
            || self.is(Scope::Total, Quantity::PhaseSequenceFaults)
    }

    /// The counter of this signal's edges, and the level at which one is counted.
    pub fn edges(&self) -> Option<(Arc<Self>, f64)> {
        if self.is(Scope::Total, Quantity::PhaseSequenceOk) {
            return Some((Self::new("phase_sequence_faults_total", None), 0.0));
        }
        let whose = self.name.strip_prefix("meter_")?.strip_suffix("alarm_active")?;
        Some((Self::new(&format!("{whose}alarm_activations_total"), Some("Times the alarm was seen to come on.")), 1.0))
    }

    /// Names the quantity for people. An alarm's title also says whose it is.
    pub fn title(&self) -> String {
        let given = self.quantity.row().title;
        let scope = if self.quantity == Quantity::AlarmActive { self.scope.row().word } else { "" };
        let unit = if matches!(self.unit, Unit::Ratio | Unit::Leading) { self.unit.row().word } else { "" };
        let words = [scope, self.quantity.word(), unit].concat().replace('_', " ");
        let words = words.replace("thd", "THD").replace("tdd", "TDD");
        capitalized(if given.is_empty() { words.trim_start() } else { given })
    }

    pub fn short_title(&self) -> String {
        let given = self.quantity.row().short_title;
        if given.is_empty() { self.title() } else { given.to_owned() }
    }
}

/// As its name.
impl Serialize for Metric {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.name)
    }
}

impl<'de> Deserialize<'de> for Metric {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|name| Self::parse(name.strip_prefix("meter_").unwrap_or(&name), None))
    }
}

fn split_scope(words: &str) -> (Scope, &str) {
    // The phase sequence belongs to the whole meter, although its name starts like a phase's.
    if !matches!(split_quantity(words).0, Quantity::Other(_)) {
        return (Scope::Total, words);
    }
    // Backwards, to try `_load_phase` before `_load`.
    let mut splits = Scope::ALL.iter().rev().filter_map(|scope| Some((*scope, words.strip_prefix(scope.row().word)?)));
    // Only a plain alarm has an output for its scope, and a user's own alarm keeps its name whole.
    let fits = |(scope, rest): &(Scope, &str)| match *scope == Scope::Output || words.ends_with("alarm_active") {
        true => *rest == Quantity::AlarmActive.word(),
        false => rest.starts_with('_'),
    };
    splits.find(fits).unwrap_or((Scope::Total, words))
}

fn split_quantity(words: &str) -> (Quantity, Statistic, Unit) {
    let (rest, unit) = split_unit(words);
    let mut splits = Statistic::ALL[1..].iter().filter_map(|it| Some((rest.strip_suffix(it.row().word)?, *it)));
    let (word, statistic) = splits.next().unwrap_or((rest, Statistic::Now));
    let unit = match unit {
        Unit::Ratio if SHARES.iter().any(|share| word.contains(share)) => Unit::Share,
        Unit::Ratio if word.starts_with(Quantity::PowerFactor.word()) => Unit::Factor,
        Unit::Plain if FLAGS.iter().any(|flag| rest.ends_with(flag)) => Unit::Flag,
        Unit::Plain if rest.ends_with("_ok") => Unit::Check,
        unit => unit,
    };
    let known = Quantity::ALL.iter().find(|known| known.word() == word && known.unit() == unit);
    (known.cloned().unwrap_or_else(|| Quantity::Other(word.into())), statistic, unit)
}

fn split_unit(name: &str) -> (&str, Unit) {
    Unit::ALL.iter().find_map(|unit| Some((name.strip_suffix(unit.row().word)?, *unit))).unwrap_or((name, Unit::Plain))
}

/// As [`split_unit`], but a bare `_total` stays a word of the name.
fn split_named_unit(name: &str) -> (&str, Unit) {
    Some(split_unit(name)).filter(|(_, unit)| *unit != Unit::Count).unwrap_or((name, Unit::Plain))
}

/// Puts the statistic before the unit.
pub fn with_statistic(name: &str, statistic: &str) -> String {
    let (quantity, unit) = split_named_unit(name);
    format!("{quantity}_{statistic}{}", unit.row().word)
}

/// The help text of a name whose words do not explain it.
fn meaning(scope: Scope, quantity: &Quantity, statistic: Statistic) -> Option<&'static str> {
    match (scope, quantity) {
        _ if statistic != Statistic::Now || quantity.row().meaning.is_empty() => None,
        (Scope::Total, _) => Some(quantity.row().meaning),
        (Scope::Channel, Quantity::AlarmActive) => Some("1 while the channel's alarm is on."),
        (Scope::Load, Quantity::AlarmActive) => Some("1 while the load's alarm is on."),
        (Scope::Output, Quantity::AlarmActive) => Some("1 while the output is in its alarm condition."),
        _ => None,
    }
}

fn spell_out(name: &str) -> String {
    let (quantity, unit) = split_named_unit(name);
    let words = quantity.split('_').map(|word| match word {
        "max" => "maximum",
        "min" => "minimum",
        "thd" => "THD",
        "tdd" => "TDD",
        word => word,
    });
    capitalized(&(Vec::from_iter(words).join(" ") + unit.row().help + "."))
}
