//! The installation behind a simulated meter. Every value is a function of time, so they agree with each other.

use super::fault::FaultKind;
use super::responder::Moment;
use crate::profile::Quantity::*;
use crate::profile::{Metric, Point, Scope, Statistic, Unit};

/// The load is the sum of a slow and a fast sine: each one's share of the mean, and its seconds per radian.
const SWINGS: [(f64, f64); 2] = [(0.25, 60.0), (0.08, 7.0)];
const SQRT_3: f64 = 1.732_050_807_568_877_2;

#[derive(Clone, Debug)]
pub struct Installation {
    pub address: u8,
    pub exports: bool,
    pub phases: usize,
    pub channels: u16,
    pub loads: u16,
    /// For how long the meter had run before the simulation began.
    pub hours: u16,
}

/// One phase of the supply or of a branch.
#[derive(Clone, Copy)]
struct Circuit {
    phase: usize,
    mean_watts: f64,
    /// Where in its swings it starts.
    start: f64,
}

impl Circuit {
    fn power_factor(self) -> f64 {
        0.92 + 0.02 * self.phase as f64
    }

    fn reactive_share(self) -> f64 {
        self.power_factor().acos().tan()
    }

    fn swing(self, statistic: Statistic, seconds: f64) -> f64 {
        let [slow, quick] = SWINGS.map(|(share, period)| share * (seconds / period + self.start).sin());
        match statistic {
            Statistic::Now => slow + quick,
            Statistic::Max => SWINGS[0].0 + SWINGS[1].0,
            Statistic::Min => -SWINGS[0].0 - SWINGS[1].0,
            Statistic::Demand => slow,
            Statistic::DemandMax => SWINGS[0].0,
        }
    }

    /// The integral of its power, which had run for `hours` at its mean before the start.
    fn watthours(self, hours: f64, seconds: f64) -> f64 {
        let swung: f64 = SWINGS
            .iter()
            .map(|(share, period)| share * period * (self.start.cos() - (seconds / period + self.start).cos()))
            .sum();
        self.mean_watts * (hours + (seconds + swung) / 3600.0)
    }
}

impl Installation {
    pub fn new(address: u8) -> Self {
        Self { address, exports: false, phases: 3, channels: 12, loads: 4, hours: 2000 }
    }

    /// The circuits that a point measures; none for a channel or load that is not installed.
    fn circuits(&self, point: &Point) -> Vec<Circuit> {
        let number = |label| point.labels.get(label).and_then(|text| text.parse::<u16>().ok());
        let circuit = |phase: usize, seed: u16, watts: f64| Circuit {
            phase,
            mean_watts: watts * (1.0 + f64::from(seed * 7 % 11) / 8.0) * (1.0 + 0.06 * phase as f64),
            start: f64::from(seed) + 0.3 * phase as f64,
        };
        let all: Vec<_> = match (number("channel").or(number("slot")), number("load")) {
            (Some(channel), _) => Vec::from_iter(
                (channel <= self.channels).then(|| circuit(usize::from(channel - 1) % 3, channel, 250.0)),
            ),
            (_, Some(load)) => (0..3).filter(|_| load <= self.loads).map(|phase| circuit(phase, load, 200.0)).collect(),
            _ => (0..self.phases).map(|phase| circuit(phase, self.address.into(), 3000.0)).collect(),
        };
        let phase = point
            .labels
            .get("phase")
            .or(point.labels.get("line"))
            .and_then(|label| label.get(1..2)?.parse::<usize>().ok());
        all.into_iter().filter(|circuit| phase.is_none_or(|phase| phase == circuit.phase + 1)).collect()
    }

    /// None leaves the point's registers as they are held.
    pub fn reading(&self, point: &Point, moment: &Moment) -> Option<f64> {
        let circuits = self.circuits(point);
        let Some(metric) = &point.value.metric else {
            let phase = circuits.first().map_or(0.0, |circuit| circuit.phase as f64 + 1.0);
            // The only fact that the installation supplies is the one that chooses a label: the phase of a channel.
            let chooses_label = point.value.each.iter().any(|(repeat, _)| repeat.in_use_label.is_some());
            return (point.value.is_discovery() && chooses_label).then_some(phase);
        };
        if circuits.is_empty() {
            return Some(0.0);
        }
        if metric.is_counter() {
            let factor = [(FaultKind::Reset, 0.001), (FaultKind::StepBack, 0.9995), (FaultKind::Zero, 0.0)];
            let factor = factor.into_iter().filter(|(kind, _)| moment.fault(*kind).is_some()).map(|(_, factor)| factor);
            return Some(self.counter(metric, point, &circuits, moment.seconds) * factor.product::<f64>());
        }
        self.signal(metric, point, moment).or_else(|| self.measurement(metric, metric.statistic, point, moment))
    }

    /// What an extreme starts from when it is reset.
    pub fn present(&self, point: &Point, moment: &Moment) -> Option<f64> {
        let metric = point.value.metric.as_ref()?;
        let is_demand = matches!(metric.statistic, Statistic::Demand | Statistic::DemandMax);
        self.measurement(metric, if is_demand { Statistic::Demand } else { Statistic::Now }, point, moment)
    }

    fn counter(&self, metric: &Metric, point: &Point, circuits: &[Circuit], seconds: f64) -> f64 {
        let is_in_use = match metric.quantity {
            ActiveEnergyExported | ReactiveEnergyExported | ExportRunTime => self.exports,
            ActiveEnergyImported | ReactiveEnergyImported => !self.exports,
            _ => true,
        };
        let tariff = point.labels.get("tariff");
        let runs = is_in_use && tariff.is_none_or(|tariff| tariff == "1");
        let share = match tariff {
            Some("1") => 0.7,
            Some("2") => 0.3,
            Some(_) => 0.0,
            None if metric.scope == Scope::Partial => 0.1,
            None => 1.0,
        };
        let hours = f64::from(self.hours) * share * if is_in_use { 1.0 } else { 0.01 };
        let seconds = if runs { seconds } else { 0.0 };
        let total = |per_watt: fn(Circuit) -> f64| {
            circuits.iter().map(|circuit| circuit.watthours(hours, seconds) * per_watt(*circuit)).sum()
        };
        match metric.unit {
            Unit::CountedSeconds => hours * 3600.0 + seconds,
            Unit::VarHours => total(Circuit::reactive_share),
            Unit::VoltampereHours => total(|circuit| 1.0 / circuit.power_factor()),
            Unit::Count => (hours + seconds / 3600.0) * f64::from(point.item.unwrap_or(1)),
            _ => total(|_| 1.0),
        }
    }

    fn signal(&self, metric: &Metric, point: &Point, moment: &Moment) -> Option<f64> {
        let has = |kind| moment.fault(kind).is_some();
        let is_first = point.item.is_none_or(|item| item == 1) && point.labels.get("alarm") != Some("current");
        let now_and_then = (moment.seconds + f64::from(self.address) * 13.0 % 60.0) % 240.0 > 225.0;
        Some(f64::from(match metric.quantity {
            PhaseSequenceOk => !has(FaultKind::WrongSequence),
            WiringOk => !has(FaultKind::WrongSequence) && !has(FaultKind::ReversedCt),
            WiringFault => match point.labels.get("fault")? {
                "voltage_sequence" => has(FaultKind::WrongSequence),
                fault => fault == "current_l2_inverted" && has(FaultKind::ReversedCt),
            },
            State => point.labels.get("state")? == if has(FaultKind::DeviceFault) { "fault" } else { "run" },
            AlarmActive => is_first && (has(FaultKind::Alarm) || now_and_then),
            AlarmArmed | ActiveTariff => true,
            InputClosed => is_first && moment.seconds % 120.0 < 60.0,
            _ if metric.unit == Unit::Leading => false,
            _ => return None,
        }))
    }

    fn measurement(&self, metric: &Metric, statistic: Statistic, point: &Point, moment: &Moment) -> Option<f64> {
        let circuits = Some(self.circuits(point)).filter(|circuits| !circuits.is_empty())?;
        let has = |kind| statistic == Statistic::Now && moment.fault(kind).is_some();
        let swing = |circuit: Circuit| circuit.swing(statistic, moment.seconds);
        let present = |circuit: Circuit| f64::from(circuit.phase != 2 || !has(FaultKind::LostPhase));
        let sign = |circuit: Circuit| {
            if self.exports != (circuit.phase == 1 && has(FaultKind::ReversedCt)) { -1.0 } else { 1.0 }
        };
        let supply = |circuit: Circuit| {
            let grid = Circuit { start: circuit.phase as f64, ..circuit };
            229.5 + 0.8 * circuit.phase as f64 + 4.0 * grid.swing(statistic, moment.seconds / 3.0)
        };
        let volts = |circuit: Circuit| supply(circuit) * present(circuit);
        let line_volts = |circuit: Circuit| {
            let (a, b) = (volts(circuit), volts(Circuit { phase: (circuit.phase + 1) % 3, ..circuit }));
            (a * a + b * b + a * b).sqrt()
        };
        let watts = |circuit: Circuit| circuit.mean_watts * (1.0 + swing(circuit)) * present(circuit);
        let voltamperes = |circuit: Circuit| watts(circuit) / circuit.power_factor();
        let amperes = |circuit: Circuit| voltamperes(circuit) / supply(circuit);
        let sum = |of: &dyn Fn(Circuit) -> f64| circuits.iter().map(|circuit| of(*circuit)).sum::<f64>();
        let mean = |of: &dyn Fn(Circuit) -> f64| sum(of) / circuits.len() as f64;

        // Odd harmonics fall off with their order, and even ones are small.
        let distortion = if metric.quantity.is_about_voltage() { 0.06 } else { 0.3 } * (1.0 + mean(&swing));
        let harmonic = |order: u16| distortion / f64::from(order) / if order % 2 == 0 { 20.0 } else { 1.0 };
        let thd = |step: usize, first: u16| {
            (first..=31).step_by(step).map(|order| harmonic(order).powi(2)).sum::<f64>().sqrt()
        };
        let order = point.labels.get("order").and_then(|order| order.parse::<u16>().ok());
        let is_peak = matches!(statistic, Statistic::Max | Statistic::DemandMax);
        Some(match (metric.unit, metric.scope) {
            (Unit::Timestamp, _) => 1_767_225_600.0 + moment.seconds.floor(),
            (Unit::Seconds, _) => 2.0,
            (Unit::Volts, Scope::Line | Scope::AverageLine) => mean(&line_volts),
            (Unit::Volts, Scope::Load) => mean(&volts) * SQRT_3,
            (Unit::Volts, _) => mean(&volts),
            (Unit::Amperes, Scope::Phase) if point.item == Some(1) && has(FaultKind::Overflow) => f64::INFINITY,
            (Unit::Amperes, Scope::Neutral) => {
                let turned = |of: fn(f64) -> f64| {
                    sum(&|circuit| amperes(circuit) * of(circuit.phase as f64 * std::f64::consts::TAU / 3.0))
                };
                turned(f64::sin).hypot(turned(f64::cos))
            }
            (Unit::Amperes, Scope::Total) if is_peak => circuits.iter().copied().map(amperes).fold(0.0, f64::max),
            (Unit::Amperes, _) => mean(&amperes),
            (Unit::Watts, _) => sum(&|circuit| watts(circuit) * sign(circuit)),
            (Unit::Voltamperes, _) => sum(&voltamperes),
            (Unit::Vars, _) => sum(&|circuit| watts(circuit) * sign(circuit) * circuit.reactive_share()),
            (Unit::Hertz, _) => 50.0 + 0.1 * mean(&swing),
            (Unit::Celsius, _) => 31.0 + 4.0 * mean(&swing),
            (Unit::Configured, _) => 12.0 + 8.0 * mean(&swing),
            (Unit::Degrees, _) => {
                (mean(&Circuit::power_factor).acos().to_degrees() * f64::from(order?) % 360.0).round()
            }
            (Unit::Factor, _) => sum(&watts) / sum(&voltamperes).max(f64::MIN_POSITIVE),
            _ => match metric.quantity {
                VoltageAsymmetry => {
                    let of: &dyn Fn(Circuit) -> f64 =
                        if point.labels.get("kind") == Some("line") { &line_volts } else { &volts };
                    let all = || circuits.iter().copied().map(of);
                    (all().fold(0.0, f64::max) - all().fold(f64::MAX, f64::min)) / mean(of)
                }
                VoltageHarmonic | CurrentHarmonic => harmonic(order?),
                VoltageThdOdd | CurrentThdOdd => thd(2, 3),
                VoltageThdEven | CurrentThdEven => thd(2, 2),
                VoltageThd | CurrentThd => thd(1, 2),
                CurrentTdd => thd(1, 2) * 0.6,
                _ => return None,
            },
        })
    }
}
