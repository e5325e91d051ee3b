//! When each of a meter's values was last read, and so which is the most urgent.
//!
//! A value is *due* once a tick of its interval has passed since it was read. Its *age ratio* is its age over its
//! period. Values with the same read mode form a queue, oldest first, so that only a few need comparing.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::pace::{Pace, Pressure, ReadMode, aging_time, spread};
use super::request::Task;
use crate::config::MeterConfig;
use crate::profile::{Importance, Point};

/// The meters of a line tick at different times within this span, so that their slow groups do not fall due together.
const STAGGER: Duration = Duration::from_secs(60);
/// The urgency of an expedited counter: above values that are just due, below alarms and power that are a little late.
const EXPEDITED: f64 = 1.3;
/// The starting urgency of important values that were never read: ahead of a first survey, and by importance.
const UNREAD_ALARM: f64 = 2.2;
const UNREAD_POWER: f64 = 2.1;
const UNREAD_ENERGY: f64 = 2.0;
/// Other unread values start between 0 and this, by meter. If all came up at once, they would delay every alarm.
const UNREAD_OTHER: f64 = 0.4;
/// Surveys are staggered over their period divided by this. Within `STAGGER` they would hold up other values.
const SURVEY_DIVISOR: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LastTry {
    Unread,
    Read(Instant),
    Failed(Instant),
    /// It is not read before this time.
    Deferred(Instant),
}

impl LastTry {
    fn time(self) -> Option<Instant> {
        match self {
            Self::Unread => None,
            Self::Read(time) | Self::Failed(time) | Self::Deferred(time) => Some(time),
        }
    }
}

#[derive(Clone, Copy)]
struct DueEntry {
    /// None for a point that the survey reads.
    queue: Option<u8>,
    last: LastTry,
}

struct DueQueue {
    mode: ReadMode,
    /// Its oldest entry, when that was last tried, and when it falls due.
    oldest: usize,
    tried: Option<Instant>,
    due: Option<Instant>,
}

pub struct DueList {
    /// One for each point, and a last one for the next survey.
    entries: Vec<DueEntry>,
    queues: Vec<DueQueue>,
    /// The points that are to be read once ahead of their time.
    expedited: Vec<usize>,
    /// Since when unread values have waited.
    started: Instant,
    /// From 0 to 1: this meter's offset, which staggers it against the others on its line.
    spread: f64,
}

impl DueList {
    pub fn new(points: &[Point], config: &MeterConfig, now: Instant) -> Self {
        let of_points = points.iter().map(|point| ReadMode::of_point(point, &config.polling));
        let mut queues = Vec::<DueQueue>::new();
        let mut queue_for = |mode| {
            queues.iter().position(|queue| queue.mode == mode).unwrap_or_else(|| {
                queues.push(DueQueue { mode, oldest: 0, tried: None, due: None });
                queues.len() - 1
            }) as u8
        };
        let entries = of_points
            .chain([Some(ReadMode::of_survey(&config.polling))])
            .map(|mode| DueEntry { queue: mode.map(&mut queue_for), last: LastTry::Unread })
            .collect();
        let mut due_list =
            Self { entries, queues, expedited: Vec::new(), started: now, spread: spread(config.address) };
        due_list.sort_queues();
        due_list
    }

    pub fn survey_entry(&self) -> usize {
        self.entries.len() - 1
    }

    pub fn note(&mut self, entries: impl IntoIterator<Item = usize>, last: LastTry) {
        for entry in entries {
            self.entries[entry].last = last;
            self.expedited.retain(|expedited| *expedited != entry);
        }
        self.sort_queues();
    }

    pub fn was_read_since(&self, entry: usize, since: Instant) -> bool {
        matches!(self.entries[entry].last, LastTry::Read(time) if time > since)
    }

    pub fn expedite(&mut self, points: impl Iterator<Item = usize>) {
        let is_polled = |entry: DueEntry| entry.queue.is_some() && !matches!(entry.last, LastTry::Deferred(_));
        self.expedited = points.filter(|point| is_polled(self.entries[*point])).collect();
    }

    pub fn is_expediting(&self) -> bool {
        !self.expedited.is_empty()
    }

    /// Everything is to be read again, whatever its interval.
    pub fn restart(&mut self, now: Instant) {
        self.started = now;
        for entry in self.entries.iter_mut().filter(|entry| entry.last.time() <= Some(now)) {
            entry.last = LastTry::Unread;
        }
        self.sort_queues();
    }

    pub fn retry_failed(&mut self) {
        let failed = (0..self.entries.len()).filter(|index| matches!(self.entries[*index].last, LastTry::Failed(_)));
        self.note(Vec::from_iter(failed), LastTry::Unread);
    }

    fn sort_queues(&mut self) {
        let mut oldest: Vec<Option<(Option<Instant>, usize)>> = vec![None; self.queues.len()];
        for (index, entry) in self.entries.iter().enumerate() {
            let Some(oldest) = entry.queue.map(|queue| &mut oldest[usize::from(queue)]) else { continue };
            if oldest.is_none_or(|(tried, _)| entry.last.time() < tried) {
                *oldest = Some((entry.last.time(), index));
            }
        }
        for (queue, (tried, oldest)) in oldest.into_iter().flatten().enumerate() {
            let mode = self.queues[queue].mode;
            self.queues[queue] = DueQueue { mode, oldest, tried, due: self.due(mode, tried) };
        }
    }

    /// None if it never falls due again. A tick that is missed is not made up for, so no backlog forms.
    fn due(&self, mode: ReadMode, tried: Option<Instant>) -> Option<Instant> {
        let Some(tried) = tried else { return Some(self.started) };
        match mode {
            ReadMode::Once => None,
            ReadMode::FlatOut => Some(tried),
            ReadMode::Timed(Pace { interval, importance, .. }) => {
                // All intervals tick from one moment, so those that are multiples of each other share reads.
                let stagger = if importance == Importance::Setup { interval / SURVEY_DIVISOR } else { STAGGER };
                let since_tick = (tried - self.started + stagger.mul_f64(self.spread)).as_nanos() % interval.as_nanos();
                Some(tried + interval - Duration::from_nanos(since_tick as u64))
            }
        }
    }

    fn age_ratio(&self, mode: ReadMode, tried: Option<Instant>, pressure: Pressure, now: Instant) -> f64 {
        if let (Some(pace), Some(tried)) = (mode.pace(), tried) {
            // All meters are first surveyed at about the same time, so a head start spreads their later surveys.
            let head_start =
                if pace.importance == Importance::Setup { self.spread / f64::from(SURVEY_DIVISOR) } else { 0.0 };
            return head_start + (now - tried).as_secs_f64() / pace.period(pressure);
        }
        // A value that was never read has no age, so it starts at a fixed urgency that grows as it waits.
        let start = match mode.pace().map(|pace| pace.importance) {
            Some(Importance::Alarm) => UNREAD_ALARM,
            Some(Importance::Power) => UNREAD_POWER,
            Some(Importance::Energy) => UNREAD_ENERGY,
            _ => UNREAD_OTHER * self.spread,
        };
        start + (now - self.started).as_secs_f64() / aging_time(pressure)
    }

    fn due_queues(&self, now: Instant) -> impl Iterator<Item = (usize, &DueQueue)> {
        self.queues.iter().enumerate().filter(move |(_, queue)| queue.due.is_some_and(|due| due <= now))
    }

    /// The task for the most urgent value that is due, and its urgency. `early` multiplies each age ratio.
    pub fn most_urgent(&self, early: f64, pressure: Pressure, now: Instant) -> Option<(Task, f64)> {
        self.due_queues(now)
            .filter(|(_, queue)| queue.mode != ReadMode::FlatOut)
            .map(|(index, queue)| {
                let ratio = self.age_ratio(queue.mode, queue.tried, pressure, now);
                let urgency = match (queue.mode, queue.tried) {
                    (ReadMode::Timed(pace), Some(_)) => pace.urgency(ratio * early),
                    _ => ratio,
                };
                (Task::Due { queue: index }, urgency)
            })
            .chain(self.is_expediting().then_some((Task::Expedited, EXPEDITED)))
            .max_by(|(_, a), (_, b)| a.total_cmp(b))
    }

    /// The queue with the shortest period.
    pub fn most_frequent(&self, pressure: Pressure) -> Option<(usize, Pace)> {
        let timed = self.queues.iter().enumerate().filter_map(|(index, queue)| Some((index, queue.mode.pace()?)));
        timed.min_by(|(_, a), (_, b)| a.period(pressure).total_cmp(&b.period(pressure)))
    }

    /// Since when the oldest value at "0s" has waited.
    pub fn flat_out_since(&self, now: Instant) -> Option<Instant> {
        self.due_queues(now).find(|(_, queue)| queue.mode == ReadMode::FlatOut)?.1.due
    }

    pub fn next_due(&self, now: Instant) -> Option<Instant> {
        self.queues.iter().filter_map(|queue| queue.due).filter(|due| *due > now).min()
    }

    /// The task for the alarm whose period is up first, and the time from its tick until then.
    pub fn next_alarm(&self, pressure: Pressure) -> Option<(Task, Range<Instant>)> {
        let alarms = self.queues.iter().enumerate().filter_map(|(index, queue)| {
            let pace = queue.mode.pace().filter(|pace| pace.importance == Importance::Alarm)?;
            let stretched = Some(pace.period(pressure)).filter(|period| *period > pace.interval.as_secs_f64());
            let period_end = queue.tried.zip(stretched).map(|(tried, period)| tried + Duration::from_secs_f64(period));
            Some((Task::Due { queue: index }, queue.due?..period_end.or(queue.due)?))
        });
        alarms.min_by_key(|(_, time)| time.end)
    }

    /// The points that have neither been read nor refused.
    pub fn unread(&self) -> impl Iterator<Item = usize> {
        (0..self.survey_entry()).filter(|index| {
            let entry = self.entries[*index];
            entry.queue.is_some() && matches!(entry.last, LastTry::Unread | LastTry::Failed(_))
        })
    }

    /// The entry that the task is for.
    pub fn head(&self, task: Task) -> Option<usize> {
        match task {
            Task::Survey => None,
            Task::Due { queue } => Some(self.queues.get(queue)?.oldest),
            Task::FlatOut => Some(self.queues.iter().find(|queue| queue.mode == ReadMode::FlatOut)?.oldest),
            Task::Expedited => self.expedited.first().copied(),
            Task::Unread => self.unread().min_by_key(|index| self.entries[*index].last.time()),
        }
    }

    /// Whether a read for the task should take this point along.
    pub fn rides_along(&self, point: usize, task: Task, pressure: Pressure, now: Instant) -> bool {
        let DueEntry { queue: Some(queue), last } = self.entries[point] else { return false };
        let mode = self.queues[usize::from(queue)].mode;
        let is_due = || self.due(mode, last.time()).is_some_and(|due| due <= now);
        match task {
            Task::Survey => false,
            Task::Expedited => self.expedited.contains(&point),
            Task::Unread => matches!(last, LastTry::Unread | LastTry::Failed(_)),
            Task::FlatOut => mode == ReadMode::FlatOut && is_due(),
            Task::Due { queue } => {
                let (Some(pace), Some(head)) = (mode.pace(), self.queues[queue].mode.pace()) else { return false };
                let may_hold_up_others = pressure > 0.0 && head.importance < Importance::Other;
                if last == LastTry::Unread && !may_hold_up_others {
                    return true;
                }
                let age_ratio = self.age_ratio(mode, last.time(), pressure, now);
                (is_due() && pace.is_best_read_with(head, age_ratio, pressure))
                    || pace.may_ride_early(age_ratio, pressure)
            }
        }
    }
}
