//! Metric names: their statistic, their meaning, and the ones that the exporter keeps for itself.

use std::sync::Arc;

/// Labels that the exporter or Prometheus set, beside those that profiles declare.
pub const OWN_LABELS: [&str; 15] = [
    "meter", "bus", "address", "model", "variant", "serial", "firmware", "group", "reason", "name", "value", "job",
    "instance", "le", "quantile",
];

/// Metrics about the polling, which no profile may use.
pub const OWN_METRICS: [(&str, &str); 13] = [
    ("meter_up", "1 while the meter answers and is the model it should be."),
    ("meter_info", "The meter's identity, once it is known."),
    ("meter_config_info", "The bus and address of each configured meter."),
    ("meter_values_out_of_range", "Values for which the meter reports an overflow."),
    ("meter_last_success_timestamp_seconds", "When each group was last read."),
    ("meter_requests_total", "Requests sent to the meter."),
    ("meter_request_errors_total", "Requests that failed, by reason."),
    ("meter_held_readings_total", "Counter readings held back because they were below the one before."),
    ("meter_resets_total", "Counter resets and wraps that were believed."),
    ("meter_bus_up", "1 while the port is open or the gateway connected."),
    ("meter_bus_busy_seconds_total", "Time spent on requests."),
    ("meter_bus_slowdown_ratio", "How many times longer than configured the intervals are; 1 when they are kept."),
    ("meter_bus_response_seconds", "From sending a request to the end of its reply."),
];

/// Name endings, as a help text ends for them.
const UNITS: [(&str, &str); 17] = [
    ("_timestamp_seconds", ": when it was taken, by the meter's clock"),
    ("_volts", " in volts"),
    ("_amperes", " in amperes"),
    ("_watts", " in watts"),
    ("_voltamperes", " in volt-amperes"),
    ("_vars", " in vars"),
    ("_hertz", " in hertz"),
    ("_celsius", " in degrees Celsius"),
    ("_degrees", " in degrees"),
    ("_ratio", " as a ratio"),
    ("_leading", ": 1 if the load is capacitive"),
    ("_value", " in the unit set on the meter"),
    ("_watthours_total", " in watt-hours"),
    ("_varhours_total", " in var-hours"),
    ("_voltamperehours_total", " in volt-ampere-hours"),
    ("_seconds_total", " time in seconds"),
    ("_seconds", " in seconds"),
];

/// Names whose meaning is not their words.
const MEANINGS: [(&str, &str); 22] = [
    ("phase_sequence_ok", "1 if the phase sequence is L1-L2-L3, 0 if it is wrong."),
    ("phase_sequence_faults_total", "Times the phase sequence was seen to go wrong."),
    ("wiring_ok", "0 if the meter's wiring check suspects a mistake."),
    ("wiring_fault", "1 for each mistake that the wiring check suspects."),
    ("branch_warning", "1 for the mistake that the meter finds in its channel and load setup."),
    ("alarm_active", "1 while the alarm is on."),
    ("alarm_armed", "0 while the alarm still waits for its value to be normal after start-up."),
    ("channel_alarm_active", "1 while the channel's alarm is on."),
    ("load_alarm_active", "1 while the load's alarm is on."),
    ("output_alarm_active", "1 while the output is in its alarm condition."),
    ("state", "1 for the meter's present state."),
    ("digital_input_closed", "1 while the input is closed."),
    ("digital_output_closed", "1 while the output is closed."),
    ("digital_output_pulsed", "1 if the output is set up for pulses."),
    ("digital_output_normally_energized", "1 if the output is energized while its alarm is off."),
    ("active_tariff", "The tariff in force; 0 means none."),
    ("ct_ratio", "Current transformer ratio."),
    ("vt_ratio", "Voltage transformer ratio."),
    ("clock_offset_seconds", "How far the meter's clock is ahead of the host's local time."),
    ("module_present", "1 if the optional module is fitted."),
    ("module_info", "The firmware of an optional module."),
    ("totalizer_total", "Pulse totalizer, in the unit set on the meter."),
];

#[derive(Debug, PartialEq)]
pub struct Metric {
    pub name: String,
    pub help: String,
}

impl Metric {
    /// `name` is without the `meter_` prefix.
    pub fn new(name: &str, help: Option<&str>) -> Arc<Self> {
        Arc::new(Self { name: format!("meter_{name}"), help: help.map_or_else(|| describe(name), str::to_owned) })
    }

    pub fn is_counter(&self) -> bool {
        self.name.ends_with("_total")
    }

    /// The counter of this signal's edges, and the level at which one is counted.
    pub fn edges(&self) -> Option<(Arc<Self>, f64)> {
        match self.name.strip_prefix("meter_")? {
            "phase_sequence_ok" => Some((Self::new("phase_sequence_faults_total", None), 0.0)),
            name => {
                let name = format!("{}alarm_activations_total", name.strip_suffix("alarm_active")?);
                Some((Self::new(&name, Some("Times the alarm was seen to come on.")), 1.0))
            }
        }
    }
}

fn split_unit(name: &str) -> (&str, &str, &str) {
    let unit = UNITS.iter().find_map(|(unit, words)| Some((name.strip_suffix(unit)?, *unit, *words)));
    unit.unwrap_or((name, "", ""))
}

/// Puts the statistic before the unit.
pub fn with_statistic(name: &str, statistic: &str) -> String {
    let (quantity, unit, _) = split_unit(name);
    format!("{quantity}_{statistic}{unit}")
}

fn describe(name: &str) -> String {
    if let Some((_, meaning)) = MEANINGS.iter().find(|(known, _)| *known == name) {
        return (*meaning).to_owned();
    }
    let (quantity, _, unit) = split_unit(name);
    let words = quantity.split('_').map(|word| match word {
        "max" => "maximum",
        "min" => "minimum",
        "thd" => "THD",
        "tdd" => "TDD",
        word => word,
    });
    let mut help = words.collect::<Vec<_>>().join(" ") + unit + ".";
    if let Some(first) = help.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    help
}

/// Whether Prometheus takes it as the name of a metric or label.
pub fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && !name.starts_with("__")
        && name.len() <= 128
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
