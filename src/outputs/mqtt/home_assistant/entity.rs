//! What a series is to Home Assistant: its name, class and unit, and whether it starts enabled.

use serde_json::{Value, json};

use crate::outputs::mqtt::state::REPEAT_AFTER;
use crate::profile::{Group, Metric, Quantity, Scope, Statistic, Unit};
use crate::store::Series;
use crate::util::text::capitalized;

/// Ends values that no last will does: after a power cut, the broker may come back with `online` and without us.
const EXPIRY_SECONDS: u64 = 3 * REPEAT_AFTER.as_secs();

/// All but its name and id.
pub fn component(series: &Series, key: &str) -> Value {
    let metric = &series.metric;
    let is_binary = matches!(metric.unit, Unit::Flag | Unit::Check | Unit::Leading);
    let platform = if is_binary { "binary_sensor" } else { "sensor" };
    let mut component =
        json!({ "platform": platform, "value_template": template(metric.unit, key), "expire_after": EXPIRY_SECONDS });
    let (class, unit) = class_and_unit(metric);
    let state_class = match metric.unit {
        _ if metric.is_counter() => "total_increasing",
        _ if is_binary || series.group == Group::Setup => "",
        Unit::Timestamp | Unit::Plain => "",
        _ => "measurement",
    };
    let category = if series.group == Group::Setup { "diagnostic" } else { "" };
    let options = [
        ("device_class", class),
        ("unit_of_measurement", unit),
        ("state_class", state_class),
        ("entity_category", category),
    ];
    for (option, text) in options.into_iter().filter(|(_, text)| !text.is_empty()) {
        component[option] = text.into();
    }
    if !is_main(series) {
        component["enabled_by_default"] = false.into();
    }
    component
}

/// Gives `None`, which makes the entity unknown, for a key that is null or missing.
fn template(unit: Unit, key: &str) -> String {
    let value = format!("value_json.get({})", Value::from(key));
    let shown = match unit {
        Unit::Flag | Unit::Leading => "('ON' if v else 'OFF')",
        Unit::Check => "('OFF' if v else 'ON')",
        Unit::Share => "(v * 100) | round(4)",
        Unit::Timestamp => "v | timestamp_utc",
        _ => return format!("{{{{ {value} }}}}"),
    };
    format!("{{% set v = {value} %}}{{{{ None if v is none else {shown} }}}}")
}

/// Either may be empty.
fn class_and_unit(metric: &Metric) -> (&'static str, &'static str) {
    match metric.unit {
        Unit::Volts => ("voltage", "V"),
        Unit::Amperes => ("current", "A"),
        Unit::Watts => ("power", "W"),
        Unit::Voltamperes => ("apparent_power", "VA"),
        Unit::Vars => ("reactive_power", "var"),
        Unit::Hertz => ("frequency", "Hz"),
        Unit::Celsius => ("temperature", "°C"),
        Unit::Factor => ("power_factor", ""),
        Unit::WattHours => ("energy", "Wh"),
        Unit::VarHours => ("reactive_energy", "varh"),
        Unit::VoltampereHours => ("", "VAh"),
        Unit::Seconds | Unit::CountedSeconds => ("duration", "s"),
        Unit::Timestamp => ("timestamp", ""),
        Unit::Degrees => ("", "°"),
        Unit::Share => ("", "%"),
        Unit::Check => ("problem", ""),
        Unit::Flag if matches!(metric.quantity, Quantity::AlarmActive | Quantity::WiringFault) => ("problem", ""),
        Unit::Flag | Unit::Leading | Unit::Ratio | Unit::Configured | Unit::Count | Unit::Plain => ("", ""),
    }
}

fn is_main(series: &Series) -> bool {
    use Quantity::*;
    let metric = &series.metric;
    match (metric.scope, &metric.quantity) {
        _ if metric.statistic != Statistic::Now => false,
        (Scope::Total, ActivePower | PowerFactor | Frequency | ActiveEnergyImported | ActiveEnergyExported) => true,
        (Scope::Total, AlarmActive | PhaseSequenceOk) => true,
        (Scope::Phase, Voltage | Current | ActivePower) => true,
        // Whoever gives a circuit a name wants to see it.
        (Scope::Channel | Scope::Load, ActivePower | ActiveEnergyImported) => series.labels.get("name").is_some(),
        _ => false,
    }
}

/// Such as "Voltage L1", or "Current channel 3 Lifts L2 maximum". Home Assistant puts the meter's name before it.
pub fn name(series: &Series) -> String {
    let metric = &series.metric;
    let title = metric.title();
    let scope = match metric.scope {
        Scope::AveragePhase => "phase average",
        Scope::AverageLine => "line average",
        Scope::Neutral => "neutral",
        Scope::Partial => "partial",
        _ => "",
    };
    let mut words = vec![&*title, scope];
    for (label, value) in series.labels.iter() {
        // A bare number needs its label, unless the title has that already.
        if **label != *"name" && value.parse::<u32>().is_ok() && !title.to_lowercase().contains(&**label) {
            words.push(label);
        }
        words.push(value);
    }
    words.push(match metric.statistic {
        Statistic::Now => "",
        Statistic::Demand => "demand",
        Statistic::DemandMax => "maximum demand",
        Statistic::Max => "maximum",
        Statistic::Min => "minimum",
    });
    words.push(if metric.unit == Unit::Timestamp { "time" } else { "" });
    words.retain(|word| !word.is_empty());
    capitalized(&words.join(" ").replace('_', " "))
}
