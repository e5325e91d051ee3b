//! All that the store holds of one meter, and what each event does to it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::conditions::Standstill;
use super::conditions::Stillness;
use super::counters::Memory;
use super::counters::{Movement, Ruling};
use super::readings::{Readings, Slot};
use super::series::{Origin, Series};
use crate::bus::Reason;
use crate::poll::{Event, Gap};
use crate::profile::{Decoded, Group, MeterInfo, Quantity, Scope, Statistic};

const POWER_SPACING: Duration = Duration::from_secs(4);
const POWER_SPAN: Duration = Duration::from_secs(600);
const POWER_POINTS: usize = (POWER_SPAN.as_secs() / POWER_SPACING.as_secs()) as usize;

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
    /// Counter readings that a guard held back, and resets that one believed.
    pub held: u64,
    pub resets: u64,
}

/// What the guards would have the poller make sure of.
#[derive(Default)]
pub struct Doubts {
    /// To be read again at once.
    pub points: Vec<usize>,
    /// A counter has jumped so far that this may be another meter.
    pub identity: bool,
}

#[derive(Default)]
pub struct MeterRecord {
    pub(super) health: MeterHealth,
    pub(super) readings: Readings,
    pub(super) memory: Memory,
    /// Since when no request has been answered.
    pub(super) failing_since: Option<Instant>,
    /// Since when values that have not been read have waited for their turn.
    pub(super) waiting_since: Option<Instant>,
    pub(super) setup_gap: Option<Gap>,
    pub(super) stillness: Stillness,
    pub(super) standstill: Standstill,
    /// The last ten minutes' active power in watts, oldest first.
    pub(super) power: VecDeque<(Instant, f64)>,
    pub(super) is_line_full: bool,
    is_unguarded: bool,
}

impl MeterRecord {
    /// For a single reading, which shows counters as they are.
    pub fn unguarded() -> Self {
        Self { is_unguarded: true, ..Self::default() }
    }

    pub fn health(&self) -> &MeterHealth {
        &self.health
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
                self.memory.belongs_to(info);
                (self.health.info, self.setup_gap) = (Some(info.clone()), None);
                if self.health.requests > 0 && self.failing_since.is_none() {
                    self.health.last_success[Group::Setup as usize] = Some(now);
                }
            }
            // The memory stays: the same meter may only have answered wrongly while it started up.
            Event::Rejected => (self.readings, self.health.info) = (Readings::default(), None),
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
            Event::Cleared(points) => {
                let all = self.readings.table.series.iter();
                for series in all.filter(|series| points.iter().any(|point| series.is_of(point))) {
                    self.memory.expect_reset(series, now);
                }
            }
            Event::Up => (self.health.up, self.health.problem, self.waiting_since) = (true, None, Some(now)),
            Event::Down { problem, .. } => {
                (self.health.up, self.health.problem) = (false, Some(problem.clone()));
                self.memory.note_outage();
                for slot in &mut self.readings.slots {
                    slot.failing_since.get_or_insert(self.failing_since.unwrap_or(now));
                    slot.gap = slot.gap.filter(|gap| *gap == Gap::Refused).or(Some(Gap::Unread));
                }
            }
            Event::Notice(_) => {}
        }
    }

    /// Takes the values of one reply.
    fn take_samples(&mut self, samples: &[(usize, Decoded)], doubts: &mut Doubts, now: Instant) {
        let table = self.readings.table.clone();
        let fed = || samples.iter().flat_map(|sample| table.fed_by(sample.0).map(move |index| (index, sample)));
        // First, because one counter above zero vouches for the zeros of the others.
        let is_counter = |index: usize| matches!(table.series[index].origin, Origin::Counter { .. });
        if fed().any(|(index, (_, decoded))| is_counter(index) && matches!(decoded, Decoded::Number(1.0..))) {
            self.memory.note_counting();
        }
        let (mut touched, mut has_moved, mut has_voltage) = ([false; Group::COUNT], false, false);
        let (mut has_counted, mut watts) = (false, None);
        for (index, (point, decoded)) in fed() {
            let (series, old) = (&table.series[index], self.readings.slots[index].value);
            let (value, gap) = match *decoded {
                Decoded::Number(reading) => self.admit(series, *point, reading, doubts, now),
                // A count of edges stays while its signal has no value.
                _ if series.is_derived() => (old, None),
                Decoded::Text(_) => (Some(1.0), None),
                Decoded::Overflow | Decoded::Absent => (None, None),
            };
            let is_overflow = *decoded == Decoded::Overflow && !series.is_derived();
            self.readings.slots[index] = Slot { value, is_overflow, read_at: Some(now), failing_since: None, gap };
            touched[series.group as usize] = true;
            has_moved |= series.group == Group::Live && value != old;
            has_counted |= series.counter.is_some() && value != old;
            has_voltage |= is_first_voltage(series) && value > Some(0.0);
            if series.metric.is(Scope::Total, Quantity::ActivePower) && series.labels.is_empty() {
                watts = value;
            }
        }
        watts.into_iter().for_each(|watts| self.record_power(watts, now));
        self.standstill.note(has_moved || has_counted, watts, now);
        self.stillness.note(has_moved, has_voltage, now);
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
        now: Instant,
    ) -> (Option<f64>, Option<Gap>) {
        match series.origin {
            Origin::Counter { .. } if reading < 0.0 => return (None, Some(Gap::Doubted)),
            Origin::Counter { .. } if self.is_unguarded => return (Some(reading), None),
            _ => {}
        }
        let (value, ruling) = self.memory.admit(series, reading, !self.is_line_full, now);
        self.health.resets += u64::from(ruling == Ruling::Reset);
        let Ruling::Held { movement, is_new } = ruling else { return (value, None) };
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
