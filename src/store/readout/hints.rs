//! Likely wiring mistakes, and what the reading lacks.

use serde::Serialize;

use super::values::Readout;
use crate::profile::Quantity::{self, *};
use crate::profile::Scope;

/// Below these, a phase's power is standby load or noise, and its sign says nothing.
const LEAST_POWER: f64 = 200.0;
const LEAST_SHARE_OF_LARGEST: f64 = 0.05;
const LEAST_POWER_FACTOR: f64 = 0.3;
/// Wide, because some meters leave distortion out of apparent power, and a load can change between two requests.
const PLAUSIBLE_SHARE_OF_PRODUCT: std::ops::RangeInclusive<f64> = 0.65..=1.5;
const MOST_POWER_FACTOR_ERROR: f64 = 0.15;
const LIVE_VOLTS: f64 = 50.0;

#[derive(Serialize)]
pub struct Hint {
    pub kind: &'static str,
    pub message: String,
}

struct Phase {
    name: &'static str,
    volts: Option<f64>,
    amperes: Option<f64>,
    watts: Option<f64>,
    voltamperes: Option<f64>,
}

fn value(reading: &Readout, quantity: Quantity, phase: Option<&str>) -> Option<f64> {
    let scope = if phase.is_some() { Scope::Phase } else { Scope::Total };
    let mut samples = reading.samples.iter().filter(|sample| sample.metric.is(scope, &quantity));
    samples.find(|sample| phase.is_none() || sample.labels.get("phase") == phase).map(|sample| sample.value)
}

/// The phases that clearly import, and those that clearly export.
fn directions(phases: &[Phase]) -> [Vec<&'static str>; 2] {
    let largest = phases.iter().filter_map(|phase| phase.watts).fold(0.0, |largest, watts| watts.abs().max(largest));
    [1.0, -1.0].map(|sign| {
        let is_clear = |phase: &&Phase| {
            let mostly_reactive = LEAST_POWER_FACTOR * phase.voltamperes.unwrap_or(0.0).abs();
            let least = LEAST_POWER.max(LEAST_SHARE_OF_LARGEST * largest).max(mostly_reactive);
            phase.watts.is_some_and(|watts| sign * watts >= least)
        };
        phases.iter().filter(is_clear).map(|phase| phase.name).collect()
    })
}

pub fn of(reading: &Readout) -> Vec<Hint> {
    let mut hints = Vec::new();
    let mut hint = |kind, message: &str| hints.push(Hint { kind, message: message.to_owned() });
    let phases = ["L1", "L2", "L3"].map(|name| {
        let [volts, amperes, watts, voltamperes] =
            [Voltage, Current, ActivePower, ApparentPower].map(|quantity| value(reading, quantity, Some(name)));
        Phase { name, volts, amperes, watts, voltamperes }
    });

    let highest = phases.iter().filter_map(|phase| phase.volts).fold(0.0, f64::max);
    for phase in phases.iter().filter(|phase| highest > LIVE_VOLTS && phase.volts.is_some_and(|v| v < highest / 5.0)) {
        let cure = "Check its fuse and its wire to the meter, or the meter's system type.";
        hint("no_voltage", &format!("{} has no voltage. {cure}", phase.name));
    }
    if value(reading, PhaseSequenceOk, None) == Some(0.0) {
        hint("wrong_sequence", "The phase sequence is wrong: two of the voltage wires are probably swapped.");
    }
    let [importing, exporting] = directions(&phases);
    if !importing.is_empty() && !exporting.is_empty() {
        let message = format!(
            "Power flows out on {} and in on {}. Unless a generator explains that, a current transformer or \
             conductor is reversed, or on the wrong phase.",
            exporting.join(" and "),
            importing.join(" and ")
        );
        hint("mixed_direction", &message);
    }
    for phase in &phases {
        let (Some(volts), Some(amperes), Some(apparent)) = (phase.volts, phase.amperes, phase.voltamperes) else {
            continue;
        };
        let (product, apparent) = ((volts * amperes).abs(), apparent.abs());
        if product.max(apparent) >= LEAST_POWER && !PLAUSIBLE_SHARE_OF_PRODUCT.contains(&(apparent / product)) {
            let message = format!(
                "{} has an apparent power of {apparent:.0} VA, but V x I is {product:.0} VA. If a second reading \
                 agrees, check the meter's system type and ratios.",
                phase.name
            );
            hint("apparent_power", &message);
        }
    }
    for phase in &phases {
        let (Some(watts), Some(apparent)) = (phase.watts, phase.voltamperes.map(f64::abs)) else { continue };
        let Some(factor) = value(reading, PowerFactor, Some(phase.name)).map(f64::abs) else { continue };
        let quotient = watts.abs() / apparent;
        if apparent >= LEAST_POWER && (factor - quotient).abs() > MOST_POWER_FACTOR_ERROR {
            let message = format!(
                "{} has a power factor of {factor:.2}, but W over VA is {quotient:.2}. If a second reading agrees, \
                 hold all three against the display: one may be read wrongly, or the current be much distorted.",
                phase.name
            );
            hint("power_factor", &message);
        }
    }
    if value(reading, Bidirectional, None) == Some(0.0) {
        let message = "This meter counts export as import. If there is generation behind it, such as solar panels, \
                       change its measuring mode (on an EM24, its application). On a PFA that is fixed.";
        hint("export_as_import", message);
    }
    // A meter's own check assumes a load, and also objects to plain export.
    if value(reading, WiringOk, None) == Some(0.0) && !importing.is_empty() {
        hint("wiring_check", "The meter's own wiring check suspects a mistake.");
    }

    if reading.out_of_range > 0 {
        let message = format!("Values left out as over range (EEE on the display): {}.", reading.out_of_range);
        hint("out_of_range", &message);
    }
    if !reading.refused.is_empty() {
        let shown = Vec::from_iter(reading.refused.iter().take(5).map(ToString::to_string)).join(", ");
        let more = if reading.refused.len() > 5 { " and more" } else { "" };
        hint("refused", &format!("The meter refuses or ignores the read of {shown}{more}. Values there are left out."));
    }
    if !reading.incomplete.is_empty() {
        let groups = Vec::from_iter(reading.incomplete.iter().map(|group| group.name())).join(", ");
        hint("incomplete", &format!("Some values got no answer ({groups}). Test the line with `ping`."));
    }
    hints
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::{Group, Metric};
    use crate::store::readout::Sample;

    /// Each phase is at 230 V, with its amperes, watts, volt-amperes and power factor. The meter's own check objects.
    fn kinds(phases: [[f64; 4]; 3]) -> Vec<&'static str> {
        let sample = |metric: &str, phase: &str, value| Sample {
            metric: Metric::new(metric, None),
            labels: [("phase".into(), phase.into())].into_iter().collect(),
            group: Group::Live,
            value,
        };
        let mut samples = vec![sample("wiring_ok", "", 0.0)];
        for (name, [amperes, watts, voltamperes, factor]) in ["L1", "L2", "L3"].into_iter().zip(phases) {
            samples.extend([
                sample("phase_voltage_volts", name, 230.0),
                sample("phase_current_amperes", name, amperes),
                sample("phase_active_power_watts", name, watts),
                sample("phase_apparent_power_voltamperes", name, voltamperes),
                sample("phase_power_factor_ratio", name, factor),
            ]);
        }
        of(&Readout { samples, ..Readout::default() }).iter().map(|hint| hint.kind).collect()
    }

    const IMPORT: [f64; 4] = [10.0, 2200.0, 2300.0, 0.96];
    const EXPORT: [f64; 4] = [10.0, -2200.0, 2300.0, 0.96];

    #[test]
    fn mistakes_are_pointed_out() {
        assert_eq!(kinds([IMPORT, EXPORT, IMPORT]), ["mixed_direction", "wiring_check"]);
        assert_eq!(kinds([EXPORT, EXPORT, [10.0, -220.0, 230.0, 0.96]]), ["apparent_power"]);
        assert_eq!(kinds([EXPORT, EXPORT, [1.56, 115.0, 359.0, 0.0]]), ["power_factor"]);
    }

    #[test]
    fn export_tiny_currents_and_reactive_loads_raise_nothing() {
        assert!(kinds([EXPORT; 3]).is_empty());
        assert!(kinds([[0.2, 20.0, 21.0, 0.95], [0.3, -30.0, 31.0, 0.1], [0.0; 4]]).is_empty());
        assert!(kinds([EXPORT, EXPORT, [0.4, 80.0, 92.0, 0.87]]).is_empty());
        assert!(
            kinds([[50.0, 300.0, 11_500.0, 0.03], [50.0, -300.0, 11_500.0, 0.03], [50.0, 0.0, 11_500.0, 0.0]])
                .is_empty()
        );
    }
}
