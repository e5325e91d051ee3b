//! How much of the wire meters ask for, at any pressure.

use std::collections::HashMap;
use std::time::Duration;

use smart_default::SmartDefault;

use super::limits::Limits;
use super::menu::Menu;
use super::pace::{NORMAL_PRESSURE, Pace, Pressure, ReadMode};
use super::plan::{Planner, ValueSpan};
use super::timing::MeterContext;
use crate::bus::Read;
use crate::profile::{Group, Identity, Importance, Point};

/// The load is worked out at this many pressures, from next to none up to hours between alarms.
const STEPS: usize = 64;
const STEP_FACTOR: f64 = 1.25;

fn pressure_at(step: f64) -> Pressure {
    0.01 * STEP_FACTOR.powf(step)
}

/// Shares of the wire, where 1 fills it. Values at "0s" are not counted.
#[derive(Clone, SmartDefault)]
pub struct Load {
    #[default([0.0; STEPS])]
    by_pressure: [f32; STEPS],
    /// The same for the alarms alone.
    #[default([0.0; STEPS])]
    of_alarms: [f32; STEPS],
    /// At normal pressure: the share of each group, and the share that goes on bytes and not on waiting for meters.
    pub by_group: [f64; Group::COUNT],
    pub of_bytes: f64,
    pub paces: Vec<Pace>,
    /// The seconds that one read of all values at "0s" takes.
    pub flat_out: f64,
    /// The highest baud rate that all the meters have.
    #[default(u32::MAX)]
    pub fastest_baud: u32,
}

impl Load {
    pub fn of_meter(meter: &MeterContext, identity: &Identity, points: &[Point], reply_delay: Duration) -> Self {
        let (limits, polling) = (Limits::default(), &meter.config.polling);
        let planner = meter.planner(identity, reply_delay, &limits);
        let mut load =
            Self { fastest_baud: planner.protocol.bauds.iter().copied().max().unwrap_or(0), ..Self::default() };
        load.add_paces(points.iter().filter_map(|point| ReadMode::of_point(point, polling)?.pace()));
        let flat_out = points.iter().filter(|point| ReadMode::of_point(point, polling) == Some(ReadMode::FlatOut));
        load.flat_out = WireTime::of(&planner.plan(flat_out.map(ValueSpan::from)), &planner).total;
        let mut costs = Costs::new(meter, &planner, identity, points, &load.paces);
        for (step, share) in load.by_pressure.iter_mut().enumerate() {
            *share = costs.shares(pressure_at(step as f64)).iter().map(|(_, time)| time.total).sum::<f64>() as f32;
        }
        for (step, share) in load.of_alarms.iter_mut().enumerate() {
            *share = costs.share_of_alarms(pressure_at(step as f64)) as f32;
        }
        for (group, time) in costs.shares(NORMAL_PRESSURE) {
            load.by_group[group as usize] += time.total;
            load.of_bytes += time.bytes;
        }
        load
    }

    fn add_paces(&mut self, paces: impl IntoIterator<Item = Pace>) {
        for pace in paces {
            if !self.paces.contains(&pace) {
                self.paces.push(pace);
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.by_pressure.iter_mut().zip(other.by_pressure).for_each(|(own, other)| *own += other);
        self.of_alarms.iter_mut().zip(other.of_alarms).for_each(|(own, other)| *own += other);
        self.by_group.iter_mut().zip(other.by_group).for_each(|(own, other)| *own += other);
        self.of_bytes += other.of_bytes;
        self.add_paces(other.paces.iter().copied());
        self.flat_out += other.flat_out;
        self.fastest_baud = self.fastest_baud.min(other.fastest_baud);
    }

    /// With every interval as configured.
    pub fn unstretched(&self) -> f64 {
        self.by_pressure[0].into()
    }

    pub fn of_alarms(&self, pressure: Pressure) -> f64 {
        let step = ((pressure / pressure_at(0.0)).ln() / STEP_FACTOR.ln()).clamp(0.0, (STEPS - 1) as f64);
        let [below, above] = [step.floor(), step.ceil()].map(|step| f64::from(self.of_alarms[step as usize]));
        below + (above - below) * step.fract()
    }

    pub fn without_alarms(&self) -> Self {
        let by_pressure = std::array::from_fn(|step| self.by_pressure[step] - self.of_alarms[step]);
        Self { by_pressure, of_alarms: [0.0; STEPS], ..self.clone() }
    }

    /// The lowest pressure at which the load fits into this share of the wire.
    pub fn pressure_for(&self, room: f64) -> Pressure {
        match self.by_pressure.iter().position(|share| f64::from(*share) <= room) {
            Some(0) => 0.0,
            Some(step) => {
                let [above, below] = [step - 1, step].map(|step| f64::from(self.by_pressure[step]));
                pressure_at(step as f64 - (room - below) / (above - below))
            }
            None => pressure_at(STEPS as f64),
        }
    }
}

/// Seconds on the wire, and the part of them that bytes take.
#[derive(Clone, Copy, Default)]
struct WireTime {
    total: f64,
    bytes: f64,
}

impl WireTime {
    fn of(reads: &[Read], planner: &Planner) -> Self {
        let total: Duration = reads.iter().map(|read| planner.cost.of(*read)).sum();
        Self { total: total.as_secs_f64(), bytes: (total - planner.cost.wait * reads.len() as u32).as_secs_f64() }
    }

    /// The share of the wire that its excess over `less` takes, if it is spent once in each period.
    fn share(self, less: Self, period: f64) -> Self {
        Self { total: (self.total - less.total) / period, bytes: (self.bytes - less.bytes) / period }
    }
}

/// What one meter's reads cost.
struct Costs<'a> {
    planner: &'a Planner<'a>,
    /// The values of each pace.
    values: Vec<(Pace, Vec<ValueSpan>)>,
    survey: WireTime,
    survey_pace: Option<Pace>,
    menu: Option<Menu>,
    /// The time of the cheapest reads for subsets of `values`. The key has a bit for each member.
    known: HashMap<u64, WireTime>,
}

impl<'a> Costs<'a> {
    fn new(meter: &MeterContext, planner: &'a Planner, identity: &Identity, points: &[Point], paces: &[Pace]) -> Self {
        let polling = &meter.config.polling;
        let with =
            |mode| points.iter().filter(move |point| ReadMode::of_point(point, polling) == mode).map(ValueSpan::from);
        let mut survey = planner.plan(with(None));
        survey.extend(identity.profile().identification());
        Self {
            planner,
            values: paces.iter().map(|pace| (*pace, with(Some(ReadMode::Timed(*pace))).collect())).collect(),
            survey: WireTime::of(&survey, planner),
            survey_pace: ReadMode::of_survey(polling).pace(),
            menu: Menu::of(planner.protocol, meter.config.address),
            known: HashMap::new(),
        }
    }

    /// Slower values ride along with faster ones, so each pace costs only what it adds to those before it.
    fn shares(&mut self, pressure: Pressure) -> Vec<(Group, WireTime)> {
        let mut fastest_first: Vec<_> = self.values.iter().map(|(pace, _)| *pace).enumerate().collect();
        fastest_first.sort_by(|(_, a), (_, b)| a.period(pressure).total_cmp(&b.period(pressure)));
        let mut survey_period = self.survey_pace.map_or(f64::INFINITY, |pace| pace.period(pressure));
        let (mut shares, mut taken, mut before) = (Vec::new(), 0, WireTime::default());
        for (index, pace) in fastest_first {
            let mut period = pace.period(pressure);
            if let Some(menu) = self.menu.filter(|_| taken == 0) {
                match menu.keep_alive_after(pace, pressure) {
                    Some(after) => period = period.min(after.as_secs_f64()),
                    None if period >= menu.time.as_secs_f64() => survey_period = survey_period.min(period),
                    None => {}
                }
            }
            taken |= 1 << index;
            let together = self.together(taken);
            shares.push((pace.group, together.share(before, period)));
            before = together;
        }
        shares.push((Group::Setup, self.survey.share(WireTime::default(), survey_period)));
        shares
    }

    fn share_of_alarms(&mut self, pressure: Pressure) -> f64 {
        let mut share = 0.0;
        for index in 0..self.values.len() {
            let (pace, _) = self.values[index];
            if pace.importance == Importance::Alarm {
                share += self.together(1 << index).total / pace.period(pressure);
            }
        }
        share
    }

    fn together(&mut self, taken: u64) -> WireTime {
        *self.known.entry(taken).or_insert_with(|| {
            let values = self.values.iter().enumerate().filter(|(index, _)| taken & 1 << index != 0);
            WireTime::of(&self.planner.plan(values.flat_map(|(_, (_, spans))| spans.iter().copied())), self.planner)
        })
    }
}
