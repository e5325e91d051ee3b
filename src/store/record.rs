//! All that the store holds of one meter, and what each event does to it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::conditions::Stillness;
use super::counters::{Circumstances, Device, Movement, Ruling, Witness};
use super::readings::{Readings, Slot};
use super::series::{Origin, Series};
use crate::bus::Reason;
use crate::config::MeterConfig;
use crate::poll::{Event, Gap};
use crate::profile::{Decoded, Group, MeterInfo, Quantity, Scope, Statistic};
use crate::util::shared::Shared;

const POWER_SPACING: Duration = Duration::from_secs(4);
const POWER_SPAN: Duration = Duration::from_secs(600);
const POWER_POINTS: usize = (POWER_SPAN.as_secs() / POWER_SPACING.as_secs()) as usize;
/// The host has slept, or its clock has been set, if that clock gains more than this on the time that we have run.
const LEAST_SLEEP: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub struct MeterHealth {
    pub up: bool,
    /// Why it is down, in plain words. None until it has been tried.
    pub problem: Option<Arc<str>>,
    pub last_error: Option<(Reason, Instant)>,
    pub info: Option<Arc<MeterInfo>>,
    /// When each group had last been read to its end.
    pub last_success: [Option<Instant>; Group::COUNT],
    pub requests: u64,
    pub errors: [u64; Reason::ALL.len()],
    /// Counter readings that the judge held back, and resets and jumps that it believed.
    pub held: u64,
    pub resets: u64,
}

/// What the judge would have the poller make sure of.
#[derive(Default)]
pub struct Doubts {
    /// To be read again at once.
    pub points: Vec<usize>,
    /// A counter has jumped so far that this may be another meter.
    pub identity: bool,
}

/// Whether it is known which meter of the config the device at the address is.
#[derive(Default, PartialEq)]
pub(super) enum Recognition {
    /// Nothing has answered yet, or it does not matter.
    #[default]
    NotAsked,
    /// It has no serial number, so its main counter must tell.
    AwaitsCount,
    /// With the name, since the record of an address outlives a reload that gives it another.
    Meter(String),
}

#[derive(Default)]
pub struct MeterRecord {
    pub(super) health: MeterHealth,
    pub(super) readings: Readings,
    pub(super) device: Shared<Device>,
    /// As the device names itself.
    pub(super) identified_as: Option<Arc<MeterInfo>>,
    pub(super) recognition: Recognition,
    pub(super) is_up_once_recognised: bool,
    /// Since when no request has been answered.
    pub(super) failing_since: Option<Instant>,
    /// Since when values that have not been read have waited for their turn.
    pub(super) waiting_since: Option<Instant>,
    pub(super) setup_gap: Option<Gap>,
    pub(super) stillness: Stillness,
    /// The last ten minutes' active power in watts, oldest first.
    pub(super) power: VecDeque<(Instant, f64)>,
    pub(super) is_line_full: bool,
    /// The rating of the meter's breaker, in amperes.
    pub(super) breaker: Option<f64>,
    host_time: Option<(Instant, SystemTime)>,
    is_unjudged: bool,
}

impl MeterRecord {
    /// For a single reading, which shows counters as they are.
    pub fn unjudged() -> Self {
        Self { is_unjudged: true, ..Self::default() }
    }

    pub fn health(&self) -> &MeterHealth {
        &self.health
    }

    /// Whether its values may be shown as this meter's.
    pub(super) fn is_meter(&self, config: &MeterConfig) -> bool {
        match &self.recognition {
            Recognition::NotAsked => true,
            Recognition::AwaitsCount => false,
            Recognition::Meter(name) => *name == config.name,
        }
    }

    pub(super) fn has_serial(&self) -> bool {
        self.identified_as.as_ref().is_some_and(|info| !info.serial.is_empty())
    }

    /// What a meter counts while the host is suspended is no leap.
    pub(super) fn note_host_time(&mut self) {
        let (instant, wall) = (Instant::now(), SystemTime::now());
        let (last_instant, last_wall) = self.host_time.replace((instant, wall)).unwrap_or((instant, wall));
        let slept = wall.duration_since(last_wall).unwrap_or_default().saturating_sub(instant - last_instant);
        if slept > LEAST_SLEEP {
            self.device.lock().note_sleep(slept.as_secs_f64());
        }
    }

    pub fn apply(&mut self, event: &Event, doubts: &mut Doubts, now: Instant) {
        match event {
            Event::Asked { error } => {
                self.health.requests += 1;
                if let Some(reason) = *error {
                    self.health.errors[reason as usize] += 1;
                    self.health.last_error = Some((reason, now));
                }
            }
            Event::Spare => {
                self.health.errors[Reason::Unexpected as usize] += 1;
                self.health.last_error = Some((Reason::Unexpected, now));
            }
            Event::Heard => self.failing_since = None,
            Event::Unheard => self.failing_since = self.failing_since.or(Some(now)),
            Event::Identified(info) => {
                if !matches!(self.recognition, Recognition::Meter(_)) {
                    self.health.info = Some(info.clone());
                }
                self.setup_gap = None;
                if self.health.requests > 0 && self.failing_since.is_none() {
                    self.health.last_success[Group::Setup as usize] = Some(now);
                }
            }
            // The device is remembered: the same meter may only have answered wrongly while it started up.
            Event::Rejected => (self.readings, self.health.info, self.identified_as) = Default::default(),
            Event::LaidOut { setup, values_hold } => {
                let old = std::mem::replace(&mut self.readings, Readings::new(&setup.points));
                self.waiting_since = Some(now);
                if *values_hold {
                    self.readings.inherit(&old);
                }
            }
            Event::Samples(samples) => self.take_samples(samples, doubts, now),
            Event::Missed(points, gap) => self.readings.fail(points, *gap, now),
            Event::SetupMissed(gap) => self.setup_gap = Some(*gap),
            Event::Written(points) => {
                let all = self.readings.table.series.iter();
                for series in all.filter(|series| points.iter().any(|point| series.is_of(point))) {
                    self.device.lock().expect_jump(series, now);
                }
            }
            // Or a device in another's place would be up for a moment at each new try.
            Event::Up if self.recognition == Recognition::AwaitsCount => self.is_up_once_recognised = true,
            Event::Up => self.come_up(now),
            Event::Down { problem, .. } => {
                (self.health.up, self.health.problem) = (false, Some(problem.clone()));
                self.is_up_once_recognised = false;
                self.device.lock().note_outage();
                for slot in &mut self.readings.slots {
                    slot.failing_since.get_or_insert(self.failing_since.unwrap_or(now));
                    slot.gap = slot.gap.filter(|gap| *gap == Gap::Refused).or(Some(Gap::Unread));
                }
            }
            Event::Notice(_) => {}
        }
    }

    pub(super) fn come_up(&mut self, now: Instant) {
        (self.health.up, self.health.problem, self.waiting_since) = (true, None, Some(now));
    }

    fn circumstances(&self, has_counters: bool, now: Instant) -> Circumstances {
        let has_load = self.power.back().is_some_and(|(_, watts)| *watts != 0.0);
        Circumstances {
            now,
            witness: if has_counters { self.witness() } else { Witness::default() },
            has_room: !self.is_line_full,
            still_for: self.stillness.seconds_since_move(now),
            is_frozen_under_load: has_load && self.stillness.is_frozen(now),
            has_serial: self.has_serial(),
        }
    }

    /// Takes the values of one reply.
    fn take_samples(&mut self, samples: &[(usize, Decoded)], doubts: &mut Doubts, now: Instant) {
        let table = self.readings.table.clone();
        let fed = || samples.iter().flat_map(|sample| table.fed_by(sample.0).map(move |index| (index, sample)));
        let counters = || fed().filter(|(index, _)| matches!(table.series[*index].origin, Origin::Counter { .. }));
        // First, because one counter above zero vouches for the zeros of the others.
        if counters().any(|(_, (_, decoded))| matches!(decoded, Decoded::Number(1.0..))) {
            self.device.lock().note_counting();
        }
        let circumstances = self.circumstances(counters().next().is_some(), now);
        let (mut touched, mut has_moved, mut has_voltage, mut watts) = ([false; Group::COUNT], false, false, None);
        for (index, (point, decoded)) in fed() {
            let (series, old) = (&table.series[index], self.readings.slots[index].value);
            let (value, gap) = match *decoded {
                Decoded::Number(reading) => self.admit(series, *point, reading, doubts, &circumstances),
                // A count of edges stays while its signal has no value.
                _ if series.is_derived() => (old, None),
                Decoded::Text(_) => (Some(1.0), None),
                Decoded::Overflow | Decoded::Absent => (None, None),
            };
            let is_overflow = *decoded == Decoded::Overflow && !series.is_derived();
            self.readings.slots[index] = Slot { value, is_overflow, read_at: Some(now), failing_since: None, gap };
            touched[series.group as usize] = true;
            has_moved |= (series.group == Group::Live || series.counter.is_some()) && old.is_some() && value != old;
            has_voltage |= is_first_voltage(series) && value > Some(0.0);
            if series.metric.is(Scope::Total, Quantity::ActivePower) && series.labels.is_empty() {
                watts = value;
            }
        }
        watts.into_iter().for_each(|watts| self.record_power(watts, now));
        self.stillness.note(has_moved, has_voltage, watts, now);
        for group in Group::ALL.into_iter().filter(|group| touched[*group as usize]) {
            let last_success = &mut self.health.last_success[group as usize];
            if self.readings.is_read_since(group, *last_success) {
                *last_success = Some(now);
            }
        }
    }

    /// The value to publish, or why a counter has none.
    fn admit(
        &mut self,
        series: &Series,
        point: usize,
        reading: f64,
        doubts: &mut Doubts,
        circumstances: &Circumstances,
    ) -> (Option<f64>, Option<Gap>) {
        match series.origin {
            Origin::Counter { .. } if reading < 0.0 => return (None, Some(Gap::Doubted)),
            Origin::Counter { .. } if self.is_unjudged => return (Some(reading), None),
            Origin::Counter { .. } if self.recognition == Recognition::AwaitsCount => return (None, Some(Gap::Unread)),
            _ => {}
        }
        let (value, ruling) = self.device.lock().admit(series, reading, circumstances);
        self.health.resets += u64::from(matches!(ruling, Ruling::NewRun(_)));
        let (movement, is_new) = match ruling {
            Ruling::Held { movement, is_new } => (movement, is_new),
            Ruling::Deferred => return (value, value.is_none().then_some(Gap::Unread)),
            Ruling::Accepted | Ruling::NewRun(_) => return (value, None),
        };
        doubts.points.extend((is_new && movement.is_upward()).then_some(point));
        if movement == Movement::Rise {
            return (value, value.is_none().then_some(Gap::Unread));
        }
        doubts.identity |= is_new && value.is_some();
        self.health.held += u64::from(value.is_some());
        (value, value.is_none().then_some(Gap::Doubted))
    }

    fn record_power(&mut self, watts: f64, now: Instant) {
        if self.power.back().is_none_or(|(last, _)| now >= *last + POWER_SPACING) {
            self.power.retain(|(at, _)| now < *at + POWER_SPAN);
            // All at once, or the heap would go on growing for ten minutes.
            self.power.reserve_exact(POWER_POINTS.saturating_sub(self.power.len()));
            self.power.push_back((now, watts));
        }
    }
}

/// One series that stands for a read of the live values, however many requests that takes.
fn is_first_voltage(series: &Series) -> bool {
    let metric = &series.metric;
    let is_voltage = metric.quantity == Quantity::Voltage && metric.statistic == Statistic::Now;
    is_voltage && metric.scope == Scope::Phase && series.labels.get("phase") == Some("L1")
}
