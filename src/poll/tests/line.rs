//! A line of meters that always answer, played without a bus: each read only moves the clock on.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::bus::{Outcome, Read, Wire};
use crate::config::Config;
use crate::poll::{Event, Forecast, Meter, MeterContext, Next, Schedule, Step};
use crate::profile::{Group, Importance, ModelId, Quantity, Scope, Setup};
use crate::util::text::Source;

/// Alarms and phase sequence; voltage, current and power; total energy; everything else but `setup`.
pub type ByKind = [f64; 4];

struct Played {
    meter: Meter,
    model: ModelId,
    setup: Arc<Setup>,
    /// When each point was last read, and the longest that it has waited.
    read: Vec<Option<Instant>>,
    longest: Vec<f64>,
}

pub struct Line {
    pub config: Config,
    meters: Vec<Played>,
    schedule: Schedule,
    wire: Wire,
    start: Instant,
    now: Instant,
    reviewed: Instant,
}

impl Line {
    /// Takes how many meters there are of each model, and their config keys.
    pub fn new(meters: &[(usize, &str, &str)]) -> Self {
        let each = meters.iter().flat_map(|(count, model, keys)| std::iter::repeat_n((model, keys), *count));
        let tables = (1..).zip(each).map(|(at, (model, keys))| {
            format!("[[bus.meter]]\nname = 'm{at}'\naddress = {at}\nmodel = '{model}'\n{keys}\n")
        });
        let text = format!("[[bus]]\nname = 'line'\ndevice = '/dev/line'\n{}", String::from_iter(tables));
        let config = Config::parse(&Source::new("config.toml", &text)).unwrap();
        let (wire, now) = (config.buses[0].port.wire, Instant::now());
        let meters = config.buses[0].meters.iter().map(|meter| Played {
            meter: Meter::new(MeterContext { config: meter.clone(), catalog: config.catalog.clone(), wire }, now),
            model: meter.pinned.clone().unwrap(),
            setup: Arc::default(),
            read: Vec::new(),
            longest: Vec::new(),
        });
        Self { meters: meters.collect(), config, schedule: Schedule::new(now), wire, start: now, now, reviewed: now }
    }

    pub fn seconds(&self) -> f64 {
        (self.now - self.start).as_secs_f64()
    }

    fn step(&mut self) {
        if self.now >= self.reviewed + Duration::from_secs(2) {
            self.reviewed = self.now;
            self.schedule.follow(&Forecast::of_meters(
                self.meters.iter().map(|it| &it.meter),
                self.wire.baud,
                1.0,
                Default::default(),
            ));
        }
        let turn = match self.schedule.next(self.meters.iter().map(|it| &it.meter), self.now) {
            Next::Turn(turn) => turn,
            Next::Idle(until) => return self.now = until.unwrap(),
        };
        let played = &mut self.meters[turn.meter];
        let events = match played.meter.step(turn.task, self.schedule.pressure(), self.now).unwrap() {
            Step::Tell(events) => events,
            Step::Ask(request) => {
                let (outcome, took) = played.answer(request.read, self.wire);
                self.now += took;
                self.schedule.finish(turn, &outcome, took, self.now);
                played.meter.finish(&request, &outcome, self.now)
            }
        };
        events.into_iter().for_each(|event| played.note(event, self.now));
    }

    pub fn run(&mut self, seconds: f64) {
        let end = self.seconds() + seconds;
        while self.seconds() < end {
            self.step();
        }
    }

    pub fn run_until_all_have_power_and_energy(&mut self) {
        for index in 0..self.meters.len() {
            while ![Quantity::ActivePower, Quantity::ActiveEnergyImported].iter().all(|it| self.meters[index].has(it)) {
                assert!(self.seconds() < 3600.0);
                self.step();
            }
        }
    }

    /// For each meter, the longest wait of each kind over a while. A value that is never read waits for ever.
    pub fn waits(&mut self, seconds: f64) -> Vec<ByKind> {
        self.meters.iter_mut().for_each(|played| played.longest.fill(0.0));
        self.run(seconds);
        self.meters.iter().map(|played| played.waits(self.now)).collect()
    }

    pub fn longest_waits(&mut self, seconds: f64) -> ByKind {
        let waits = self.waits(seconds);
        std::array::from_fn(|kind| waits.iter().map(|waits| waits[kind]).fold(0.0, f64::max))
    }

    /// The longest waits once every value has had time to be read.
    pub fn settled_waits(&mut self) -> ByKind {
        let slowest = self.foreseen().into_iter().fold(0.0, f64::max);
        self.run(2.2 * slowest);
        self.longest_waits(1.2 * slowest)
    }

    /// What `check` says.
    pub fn foreseen(&self) -> ByKind {
        let forecast = Forecast::of_config(&self.config.buses[0], &self.config.catalog);
        std::array::from_fn(|kind| forecast.waits[kind].1)
    }
}

impl Played {
    /// Zeros, but for its model code, a WM50's channels and a Basic, which needs ratios. The times are the manuals' typical ones.
    fn answer(&self, read: Read, wire: Wire) -> (Outcome, Duration) {
        let profile = &self.model.profile;
        let word = match profile.identification() {
            Some(code) if (code.at, 1) == (read.at, read.count) => self.model.model().variants[0].code,
            _ => u16::from((0xC100..0xC160).contains(&read.at) || profile.protocol.addresses_per_word == 2),
        };
        let frames = wire.time(8 + 5 + 2 * usize::from(read.count));
        let took = wire.gap().max(profile.protocol.gap) + frames + profile.protocol.typical_answer;
        // A meter's first question follows a fence, and both keep the longest gap of any family.
        let is_first = profile.identification() == Some(read) && self.read.is_empty();
        let took = if is_first { 2 * (took + Duration::from_millis(40) - wire.gap()) } else { took };
        (Outcome::Words(vec![word; read.count.into()]), took)
    }

    fn note(&mut self, event: Event, now: Instant) {
        match event {
            Event::LaidOut { setup, .. } => {
                (self.read, self.longest) = (vec![None; setup.points.len()], vec![0.0; setup.points.len()]);
                self.setup = setup;
            }
            Event::Samples(samples) => {
                for (point, _) in samples {
                    let waited = now - self.read[point].replace(now).unwrap_or(now);
                    self.longest[point] = self.longest[point].max(waited.as_secs_f64());
                }
            }
            _ => {}
        }
    }

    fn has(&self, quantity: &Quantity) -> bool {
        let mut read = self.setup.points.iter().zip(&self.read).filter(|(_, read)| read.is_some());
        read.any(|(point, _)| point.value.metric.as_ref().is_some_and(|metric| metric.is(Scope::Total, quantity)))
    }

    fn waits(&self, now: Instant) -> ByKind {
        let mut waits = [if self.read.is_empty() { f64::INFINITY } else { 0.0 }; 4];
        for (index, point) in self.setup.points.iter().enumerate() {
            let Some(metric) = point.value.metric.as_ref().filter(|_| point.value.group != Group::Setup) else {
                continue;
            };
            let waiting = self.read[index].map_or(f64::INFINITY, |read| (now - read).as_secs_f64());
            let wait = &mut waits[Importance::of(metric) as usize];
            *wait = wait.max(self.longest[index]).max(waiting);
        }
        waits
    }
}
