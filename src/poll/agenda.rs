//! When each of a meter's values was last read, and so which is the most urgent.
//!
//! A value is *due* once a tick of its interval has passed since it was read. Its *ripeness* is its age over its
//! period. Values with the same rhythm form a queue, oldest first, so that only a few need comparing.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::pace::{Pace, Pressure, Rhythm, patience, spread};
use super::request::Task;
use crate::config::MeterConfig;
use crate::profile::{Importance, Point};

/// The meters of a line tick at different times within this span, so that their slow groups do not fall due together.
const STAGGER: Duration = Duration::from_secs(60);
/// Above values that are merely due, and below alarms and power that are a little late.
const HURRIED: f64 = 1.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Last {
    Unread,
    Read(Instant),
    Failed(Instant),
    /// It is left alone until then.
    Resting(Instant),
}

impl Last {
    fn time(self) -> Option<Instant> {
        match self {
            Self::Unread => None,
            Self::Read(time) | Self::Failed(time) | Self::Resting(time) => Some(time),
        }
    }
}

#[derive(Clone, Copy)]
struct Entry {
    /// None for a point that the survey reads.
    queue: Option<u8>,
    last: Last,
}

struct Queue {
    rhythm: Rhythm,
    /// Its oldest entry, when that was last tried, and when it falls due.
    oldest: usize,
    tried: Option<Instant>,
    due: Option<Instant>,
}

pub struct Agenda {
    /// One for each point, and a last one for the next survey.
    entries: Vec<Entry>,
    queues: Vec<Queue>,
    /// The points that are to be read once ahead of their time.
    hurried: Vec<usize>,
    /// Since when unread values have waited.
    started: Instant,
    /// Sets this meter's times apart from those of the others on its line.
    spread: f64,
}

impl Agenda {
    pub fn new(points: &[Point], config: &MeterConfig, now: Instant) -> Self {
        let of_points = points.iter().map(|point| Rhythm::of_point(point, &config.polling));
        let mut queues = Vec::<Queue>::new();
        let mut queue_for = |rhythm| {
            queues.iter().position(|queue| queue.rhythm == rhythm).unwrap_or_else(|| {
                queues.push(Queue { rhythm, oldest: 0, tried: None, due: None });
                queues.len() - 1
            }) as u8
        };
        let entries = of_points
            .chain([Some(Rhythm::of_survey(&config.polling))])
            .map(|rhythm| Entry { queue: rhythm.map(&mut queue_for), last: Last::Unread })
            .collect();
        let mut agenda = Self { entries, queues, hurried: Vec::new(), started: now, spread: spread(config.address) };
        agenda.sort_queues();
        agenda
    }

    pub fn survey_entry(&self) -> usize {
        self.entries.len() - 1
    }

    pub fn note(&mut self, entries: impl IntoIterator<Item = usize>, last: Last) {
        for entry in entries {
            self.entries[entry].last = last;
            self.hurried.retain(|hurried| *hurried != entry);
        }
        self.sort_queues();
    }

    pub fn was_read_since(&self, entry: usize, since: Instant) -> bool {
        matches!(self.entries[entry].last, Last::Read(time) if time > since)
    }

    pub fn hurry(&mut self, points: impl Iterator<Item = usize>) {
        let is_polled = |entry: Entry| entry.queue.is_some() && !matches!(entry.last, Last::Resting(_));
        self.hurried = points.filter(|point| is_polled(self.entries[*point])).collect();
    }

    pub fn is_hurried(&self) -> bool {
        !self.hurried.is_empty()
    }

    /// Everything is to be read again, whatever its interval.
    pub fn restart(&mut self, now: Instant) {
        self.started = now;
        for entry in self.entries.iter_mut().filter(|entry| entry.last.time() <= Some(now)) {
            entry.last = Last::Unread;
        }
        self.sort_queues();
    }

    pub fn retry_failed(&mut self) {
        let failed = (0..self.entries.len()).filter(|index| matches!(self.entries[*index].last, Last::Failed(_)));
        self.note(Vec::from_iter(failed), Last::Unread);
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
            let rhythm = self.queues[queue].rhythm;
            self.queues[queue] = Queue { rhythm, oldest, tried, due: self.due(rhythm, tried) };
        }
    }

    /// None if it never falls due again. A tick that is missed is not made up for, so no backlog forms.
    fn due(&self, rhythm: Rhythm, tried: Option<Instant>) -> Option<Instant> {
        let Some(tried) = tried else { return Some(self.started) };
        match rhythm {
            Rhythm::Once => None,
            Rhythm::FlatOut => Some(tried),
            Rhythm::Timed(Pace { interval, importance, .. }) => {
                // All intervals tick from one moment, so those that are multiples of each other share reads. Surveys
                // share none, and are spread further: in one minute they would hold up the other values.
                let stagger = if importance == Importance::Setup { interval / 2 } else { STAGGER };
                let since_tick = (tried - self.started + stagger.mul_f64(self.spread)).as_nanos() % interval.as_nanos();
                Some(tried + interval - Duration::from_nanos(since_tick as u64))
            }
        }
    }

    fn ripeness(&self, rhythm: Rhythm, tried: Option<Instant>, pressure: Pressure, now: Instant) -> f64 {
        if let (Some(pace), Some(tried)) = (rhythm.pace(), tried) {
            // All meters are first surveyed at about the same time. They should not be so ever after.
            let head_start = if pace.importance == Importance::Setup { self.spread / 2.0 } else { 0.0 };
            return head_start + (now - tried).as_secs_f64() / pace.period(pressure);
        }
        // Of the values that have never been read, the important ones go ahead of all else, and the rest in their turn.
        let start = match rhythm.pace().map(|pace| pace.importance) {
            Some(Importance::Alarm) => 2.2,
            Some(Importance::Power) => 2.1,
            Some(Importance::Energy) => 2.0,
            // All at once, the rest would hold up every alarm.
            _ => 0.4 * self.spread,
        };
        start + (now - self.started).as_secs_f64() / patience(pressure)
    }

    fn due_queues(&self, now: Instant) -> impl Iterator<Item = (usize, &Queue)> {
        self.queues.iter().enumerate().filter(move |(_, queue)| queue.due.is_some_and(|due| due <= now))
    }

    /// The task for the most urgent value that is due, and its urgency. `early` makes values seem that much riper.
    pub fn most_urgent(&self, early: f64, pressure: Pressure, now: Instant) -> Option<(Task, f64)> {
        self.due_queues(now)
            .filter(|(_, queue)| queue.rhythm != Rhythm::FlatOut)
            .map(|(index, queue)| {
                let ripe = self.ripeness(queue.rhythm, queue.tried, pressure, now);
                let urgency = match (queue.rhythm, queue.tried) {
                    (Rhythm::Timed(pace), Some(_)) => pace.urgency(ripe * early),
                    _ => ripe,
                };
                (Task::Due { queue: index }, urgency)
            })
            .chain(self.is_hurried().then_some((Task::Hurried, HURRIED)))
            .max_by(|(_, a), (_, b)| a.total_cmp(b))
    }

    /// The queue with the shortest period.
    pub fn most_frequent(&self, pressure: Pressure) -> Option<(usize, Pace)> {
        let timed = self.queues.iter().enumerate().filter_map(|(index, queue)| Some((index, queue.rhythm.pace()?)));
        timed.min_by(|(_, a), (_, b)| a.period(pressure).total_cmp(&b.period(pressure)))
    }

    /// Since when the oldest value at "0s" has waited.
    pub fn flat_out_since(&self, now: Instant) -> Option<Instant> {
        self.due_queues(now).find(|(_, queue)| queue.rhythm == Rhythm::FlatOut)?.1.due
    }

    pub fn next_due(&self, now: Instant) -> Option<Instant> {
        self.queues.iter().filter_map(|queue| queue.due).filter(|due| *due > now).min()
    }

    /// The task for the alarm whose period is up first, and the time from its tick until then.
    pub fn next_alarm(&self, pressure: Pressure) -> Option<(Task, Range<Instant>)> {
        let alarms = self.queues.iter().enumerate().filter_map(|(index, queue)| {
            let pace = queue.rhythm.pace().filter(|pace| pace.importance == Importance::Alarm)?;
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
            entry.queue.is_some() && matches!(entry.last, Last::Unread | Last::Failed(_))
        })
    }

    /// The entry that the task is for.
    pub fn head(&self, task: Task) -> Option<usize> {
        match task {
            Task::Survey => None,
            Task::Due { queue } => Some(self.queues.get(queue)?.oldest),
            Task::FlatOut => Some(self.queues.iter().find(|queue| queue.rhythm == Rhythm::FlatOut)?.oldest),
            Task::Hurried => self.hurried.first().copied(),
            Task::Unread => self.unread().min_by_key(|index| self.entries[*index].last.time()),
        }
    }

    /// Whether a read for the task should take this point along.
    pub fn rides_along(&self, point: usize, task: Task, pressure: Pressure, now: Instant) -> bool {
        let Entry { queue: Some(queue), last } = self.entries[point] else { return false };
        let rhythm = self.queues[usize::from(queue)].rhythm;
        let is_due = || self.due(rhythm, last.time()).is_some_and(|due| due <= now);
        match task {
            Task::Survey => false,
            Task::Hurried => self.hurried.contains(&point),
            Task::Unread => matches!(last, Last::Unread | Last::Failed(_)),
            Task::FlatOut => rhythm == Rhythm::FlatOut && is_due(),
            Task::Due { queue } => {
                let (Some(pace), Some(head)) = (rhythm.pace(), self.queues[queue].rhythm.pace()) else { return false };
                let may_hold_up_others = pressure > 0.0 && head.importance < Importance::Other;
                if last == Last::Unread && !may_hold_up_others {
                    return true;
                }
                let ripeness = self.ripeness(rhythm, last.time(), pressure, now);
                (is_due() && pace.is_best_read_with(head, ripeness, pressure))
                    || pace.is_kept_by_riding(ripeness, pressure)
            }
        }
    }
}
