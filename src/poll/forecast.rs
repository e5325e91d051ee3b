//! How often a line's values will be read, and what would help most. `check`, the log and the status page all say this.

use std::time::Duration;

use derive_more::Display;

use super::client_budget::{ClientBudget, Overhead};
use super::load::Load;
use super::meter::Meter;
use super::pace::{NORMAL_PRESSURE, Pace, PollClass, Pressure, ReadMode};
use super::timing::MeterContext;
use crate::config::{BusConfig, MeterConfig, Polling};
use crate::profile::{Catalog, Group, Identity, Importance, Setup};

/// The share of a full line that timed values get when there are also values at "0s".
const BESIDE_FLAT_OUT: f64 = 0.9;
/// Periods are planned to fill this much of the wire. The rest makes up for reads that cannot be shared as planned.
const PLANNED_SHARE: f64 = 0.98;
/// On a full line, a value whose time has come waits about this many seconds for its turn.
const WAIT_FOR_TURN: f64 = 0.3;
/// From this slowdown on, a bus counts as overloaded.
const OVERLOADED: f64 = 1.05;
/// A mitigation that saves a smaller share of the load is not worth suggesting.
const LEAST_SAVING: f64 = 0.15;
const KINDS: [(Importance, &str); 4] = [
    (Importance::Alarm, "alarms and phase sequence"),
    (Importance::Power, "voltage, current and power"),
    (Importance::Energy, "total energy"),
    (Importance::Other, "everything else"),
];

#[derive(Clone, Debug, Default)]
pub struct Forecast {
    /// The share of the wire that the intervals ask for.
    pub load: f64,
    /// The longest seconds between reads of each kind of value that is timed.
    pub waits: Vec<(&'static str, f64)>,
    pub has_flat_out: bool,
    /// How many times longer than normal the most stretched value waits.
    slowdown: f64,
    /// Each with the share of the load that it would save, the best first.
    mitigations: Vec<(Mitigation, f64)>,
    pub pacing: Pacing,
    pub(super) budget: ClientBudget,
}

/// The two numbers from which the period of any value on a line follows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pacing {
    pub(super) pressure: Pressure,
    /// The seconds between reads of a value at "0s".
    sweep: f64,
}

impl Pacing {
    /// In seconds. None for a value that is read only once.
    pub fn period(self, class: PollClass, polling: &Polling) -> Option<f64> {
        match ReadMode::new(class, polling) {
            ReadMode::Timed(pace) => Some(pace.period(self.pressure)),
            ReadMode::FlatOut => Some(self.sweep),
            ReadMode::Once => None,
        }
    }

    pub fn is_stretched(self) -> bool {
        self.pressure > 0.0
    }

    /// Slows down to `new` at once, but speeds up by at most `share` for each call.
    pub fn eased_towards(self, new: Self, share: f64) -> Self {
        let ease = |old: f64, new: f64| new.max(old * (1.0 - share));
        Self { pressure: ease(self.pressure, new.pressure), sweep: ease(self.sweep, new.sweep) }
    }
}

#[derive(Clone, Copy, Debug, Display)]
enum Mitigation {
    #[display("splitting the bus in two")]
    Split,
    #[display("{_0} baud")]
    Baud(u32),
    #[display("a much longer interval for `{}`", _0.name())]
    Interval(Group),
    #[display("fewer reads by the clients of the Modbus server")]
    Clients,
}

impl Forecast {
    /// Of a running bus, whose reads take `pace` times as long as the manuals say. Meters that are down ask for nothing.
    pub fn of_meters<'a>(meters: impl Iterator<Item = &'a Meter>, baud: u32, pace: f64, overhead: Overhead) -> Self {
        let (mut load, mut known, mut untried) = (Load::default(), 0_u32, 0_u32);
        for meter in meters {
            untried += u32::from(meter.is_untried());
            if let Some(own) = meter.load() {
                load.add(own);
                known += 1;
            }
        }
        // Meters that are still to be surveyed are taken to be like the others.
        let with_untried = 1.0 + f64::from(untried) / f64::from(known.max(1));
        Self::new(&load, known + untried, baud, pace * with_untried, overhead)
    }

    /// Without asking any meter. One that is not pinned counts as an EM540.
    pub fn of_config(bus: &BusConfig, catalog: &Catalog) -> Self {
        let typical = catalog.find("em540").ok().map(|(model, _)| model);
        let mut load = Load::default();
        let mut last: Option<(&MeterConfig, Load)> = None;
        for config in &bus.meters {
            let Some(model) = config.pinned.clone().or(typical.clone()) else { continue };
            // Like meters have the same load, except those with a menu, whose keep-alive depends on the address.
            let is_alike = |(last, _): &(&MeterConfig, Load)| {
                (&last.pinned, last.polling, &last.options) == (&config.pinned, config.polling, &config.options)
                    && model.profile.protocol.menu_time.is_zero()
            };
            let own = last.filter(is_alike).map(|(_, load)| load).unwrap_or_else(|| {
                let identity = Identity { model: model.clone(), code: None };
                let context = MeterContext { config: config.clone(), catalog: catalog.clone(), wire: bus.port.wire };
                Load::of_meter(&context, &identity, &Setup::assumed(&identity, &config.options).points, Duration::ZERO)
            });
            load.add(&own);
            last = Some((config, own));
        }
        Self::new(&load, bus.meters.len() as u32, bus.port.wire.baud, 1.0, Overhead::default())
    }

    fn new(load: &Load, meters: u32, baud: u32, scale: f64, overhead: Overhead) -> Self {
        let has_flat_out = load.flat_out > 0.0;
        let room = if has_flat_out { BESIDE_FLAT_OUT } else { 1.0 } * PLANNED_SHARE - overhead.failures;
        let budget = ClientBudget::new(load, scale, room);
        let clients = overhead.clients.min(budget.limit);
        let pressure = budget.pressure(load, scale, room, clients);
        let period = |pace: &Pace| match pace.importance {
            Importance::Alarm => pace.period(budget.usual_pressure),
            _ => pace.period(pressure),
        };
        let left_over = (1.0 - clients - load.unstretched() * scale).max(1.0 - BESIDE_FLAT_OUT);
        let turn = if pressure > 0.0 { WAIT_FOR_TURN } else { 0.0 };
        let longest = |importance| {
            let paces = load.paces.iter().filter(|pace| pace.importance == importance);
            paces.map(|pace| period(pace) + turn).reduce(f64::max)
        };
        let slowdowns = load.paces.iter().map(|pace| period(pace) / pace.period(NORMAL_PRESSURE));
        Self {
            load: load.unstretched() * scale,
            waits: KINDS.iter().filter_map(|(importance, words)| Some((*words, longest(*importance)?))).collect(),
            has_flat_out,
            slowdown: slowdowns.fold(1.0, f64::max),
            mitigations: mitigations(load, meters, baud, clients),
            pacing: Pacing { pressure, sweep: load.flat_out * scale / left_over },
            budget,
        }
    }

    pub fn slowdown(&self) -> f64 {
        (self.slowdown.max(1.0) * 100.0).round() / 100.0
    }

    pub fn is_overloaded(&self) -> bool {
        self.slowdown() > OVERLOADED
    }

    /// Such as "total energy every 52 s", for each kind of value.
    pub fn waits_in_words(&self) -> Vec<String> {
        let in_words = |&(kind, seconds): &(&str, f64)| match seconds {
            ..9.95 => format!("{kind} every {} s", (seconds * 10.0).round() / 10.0),
            _ => format!("{kind} every {seconds:.0} s"),
        };
        self.waits.iter().map(in_words).collect()
    }

    pub fn advice(&self) -> String {
        let in_words =
            |(mitigation, saving): &(Mitigation, f64)| format!("{mitigation} ({:.0} % less load)", saving * 100.0);
        match self.mitigations.iter().map(in_words).collect::<Vec<_>>().as_slice() {
            [] => "longer intervals would help".to_owned(),
            [best] => format!("{best} would help most"),
            [best, others @ ..] => format!("{best} would help most, then {}", others.join(" and ")),
        }
    }

    pub fn overload_message(&self) -> String {
        let (slowdown, waits) = (self.slowdown(), self.waits_in_words().join("; "));
        format!(
            "readings come {slowdown:.1} times less often than is normal for a full line: {waits}; {}",
            self.advice()
        )
    }
}

fn mitigations(load: &Load, meters: u32, baud: u32, clients: f64) -> Vec<(Mitigation, f64)> {
    let total: f64 = load.by_group.iter().sum();
    let mut mitigations = vec![(Mitigation::Clients, clients)];
    if meters > 1 {
        mitigations.push((Mitigation::Split, 0.5));
    }
    let faster = 1.0 - f64::from(baud) / f64::from(load.fastest_baud.max(baud));
    mitigations.push((Mitigation::Baud(load.fastest_baud), faster * load.of_bytes / total));
    // Never suggest slowing a group of important values, unless the user has set its interval.
    let can_give_way = load.paces.iter().filter(|pace| {
        let is_needed =
            load.paces.iter().any(|other| other.group == pace.group && other.importance < Importance::Other);
        pace.by_hand || !is_needed
    });
    let share = |group: Group| load.by_group[group as usize] / total;
    let costliest = can_give_way.map(|pace| pace.group).max_by(|a, b| share(*a).total_cmp(&share(*b)));
    mitigations.extend(costliest.map(|group| (Mitigation::Interval(group), share(group))));
    mitigations.retain(|(_, saving)| *saving >= LEAST_SAVING);
    mitigations.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    mitigations
}
