//! Decides whose turn it is on one bus, one request at a time.
//!
//! Requests wait in lanes, which share a busy bus by weight, so none starves. `status` has by far the most.
//! The other timed groups go by earliest deadline, on a clock that stops while a deadline is overdue. So an
//! overloaded bus stretches all their intervals by one factor, and no backlog forms.

use std::time::Duration;

use tokio::time::Instant;

use super::{Meter, Task};
use crate::bus::{Outcome, Read};
use crate::profile::Group;

pub const STATUS_WEIGHT: u32 = 12;
/// After a probe of a dead meter, the living get this many times as long.
const PROBE_SPACING: u32 = 14;
/// A `status` read that is this late takes nothing else along.
const STATUS_HURRY: Duration = Duration::from_millis(300);
/// After a start or an outage, even the slowest group is read this soon.
const FIRST_DEADLINE: Duration = Duration::from_secs(20);
/// How long after an overload the two clocks are brought into step again.
const CALM: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Lane {
    Status,
    Timed,
    /// Groups at "0s".
    FlatOut,
    Survey,
    Probe,
}

#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub meter: usize,
    pub task: Task,
    pub read: Read,
    lane: Lane,
}

pub enum Next {
    Turn(Turn),
    /// None if nothing will ever fall due.
    Idle(Option<Instant>),
}

#[derive(Clone, Copy, Default)]
struct Round {
    /// On the real clock for `status`, on the stretched one for the rest. None if it never falls due again.
    due: Option<Duration>,
    /// Set while the group is being read.
    deadline: Option<Duration>,
    first: bool,
}

#[derive(Clone, Copy, Default)]
struct Rounds {
    groups: [Round; Group::COUNT],
    /// When its last flat-out sweep ended.
    swept: Duration,
    sweeping: bool,
    rest_until: Option<Instant>,
}

/// The most urgent task of each lane, with its rank.
type Heads = [Option<(Duration, usize, Task)>; 5];

pub struct Schedule {
    pub meters: Vec<Meter>,
    rounds: Vec<Rounds>,
    start: Instant,
    /// How far the stretched clock is behind, and when that last grew.
    lag: Duration,
    lagged_at: Duration,
    /// Bus time that each lane has had, over its weight.
    used: [Duration; 5],
    next_probe: Instant,
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        let (lag, lagged_at) = Default::default();
        Self {
            meters: Vec::new(),
            rounds: Vec::new(),
            start: now,
            lag,
            lagged_at,
            used: Default::default(),
            next_probe: now,
        }
    }

    /// Takes a new list of meters. One that was there before keeps its place in the schedule.
    pub fn replace(&mut self, meters: impl IntoIterator<Item = Meter>) {
        let mut old: Vec<_> = self.meters.drain(..).zip(self.rounds.drain(..)).collect();
        for new in meters {
            let (meter, rounds) = match old.iter().position(|(old, _)| old.state.is(&new.state)) {
                Some(index) => {
                    let (mut meter, rounds) = old.swap_remove(index);
                    meter.reconfigure(new);
                    (meter, rounds)
                }
                None => (new, Rounds::default()),
            };
            self.meters.push(meter);
            self.rounds.push(rounds);
        }
    }

    pub fn next(&mut self, now: Instant) -> Next {
        loop {
            let (heads, wake) = self.gather(now);
            let probe = heads[Lane::Probe as usize].map(|(_, meter, _)| self.meters[meter].target().max_answer);
            let lanes = [Lane::Status, Lane::Timed, Lane::FlatOut, Lane::Survey];
            let busiest = lanes
                .into_iter()
                .filter(|lane| heads[*lane as usize].is_some())
                .min_by_key(|lane| self.used[*lane as usize]);
            let lane = match (busiest, probe) {
                (None, Some(takes)) if wake.is_none_or(|wake| wake > now + takes * 5 / 4) => Lane::Probe,
                (lane, Some(_)) if now >= self.next_probe && lane != Some(Lane::Status) => Lane::Probe,
                (Some(lane), _) => lane,
                (None, _) => {
                    return Next::Idle(
                        wake.into_iter().chain(probe.map(|_| self.next_probe)).chain(self.next_retry(now)).min(),
                    );
                }
            };
            // A lane saves up no claim while it has nothing to do.
            let level = busiest.map_or(Duration::ZERO, |lane| self.used[lane as usize]);
            self.used = self.used.map(|used| used.max(level));

            let Some((_, meter, task)) = heads[lane as usize] else { continue };
            if lane == Lane::FlatOut && !self.rounds[meter].sweeping {
                self.start_sweep(meter, now);
            } else if let Some(read) = self.meters[meter].next_read(task, now) {
                return Next::Turn(Turn { meter, task, read, lane });
            }
        }
    }

    pub fn finish(&mut self, turn: Turn, outcome: &Outcome, took: Duration, now: Instant) {
        let meter = &mut self.meters[turn.meter];
        // A meter that has no values yet is as urgent as the status of the others.
        let is_urgent = match (turn.lane, turn.task) {
            (Lane::Survey, _) => !meter.trusted,
            (Lane::Timed, Task::Poll { group, .. }) => self.rounds[turn.meter].groups[group as usize].first,
            (lane, _) => lane == Lane::Status,
        };
        meter.apply(turn.task, turn.read, outcome, now);
        if meter.trusted
            && matches!((turn.task, outcome), (Task::Poll { .. }, Outcome::Words(_)))
            && meter.survey.is_none()
        {
            meter.hasten();
        }
        self.used[turn.lane as usize] += if is_urgent { took / STATUS_WEIGHT } else { took };
        if turn.lane == Lane::Probe && matches!(outcome, Outcome::Failed { .. }) {
            self.next_probe = now + took * PROBE_SPACING;
        }
    }

    fn next_retry(&self, now: Instant) -> Option<Instant> {
        let waiting = self.meters.iter().filter(|meter| meter.survey.is_some() || meter.is_probe());
        waiting.filter_map(|meter| meter.presence.not_before).filter(|at| *at > now).min()
    }

    /// Lets groups fall due. Gives the head of each lane, and when the next group falls due.
    fn gather(&mut self, now: Instant) -> (Heads, Option<Instant>) {
        let real = now - self.start;
        let running = self
            .meters
            .iter()
            .zip(&self.rounds)
            .filter(|(meter, _)| meter.trusted && !meter.restarted && !meter.is_probe());
        let deadlines = running.flat_map(|(_, rounds)| rounds.groups[1..].iter().filter_map(|round| round.deadline));
        if let Some(lag) = deadlines.min().and_then(|earliest| real.checked_sub(earliest)).filter(|lag| *lag > self.lag)
        {
            (self.lag, self.lagged_at) = (lag, real);
        }
        let (stretched, calm) = (real - self.lag, real > self.lagged_at + CALM);

        let (mut heads, mut wake): (Heads, _) = Default::default();
        for (index, (meter, rounds)) in self.meters.iter_mut().zip(&mut self.rounds).enumerate() {
            let mut offer = |lane: Lane, rank: Duration, task: Task| {
                let head = &mut heads[lane as usize];
                if head.is_none_or(|(best, ..)| rank < best) {
                    *head = Some((rank, index, task));
                }
            };
            if meter.trusted {
                rounds.advance(meter, real, stretched, calm, now);
            }
            let not_before = meter.presence.not_before.unwrap_or(self.start);
            let probe_rank = not_before - self.start;
            if meter.survey.is_some() && now >= not_before {
                // Meters that cannot be polled yet come before those whose setup is only being checked.
                let rank = if meter.trusted { Duration::MAX } else { probe_rank };
                offer(if meter.is_probe() { Lane::Probe } else { Lane::Survey }, rank, Task::Survey);
            }
            for (group, round) in Group::ALL.into_iter().zip(&mut rounds.groups) {
                let clock = if group == Group::Status { real } else { stretched };
                let hurry =
                    group == Group::Status && round.due.is_some_and(|due| real > due + STATUS_HURRY) && !round.first;
                let task = Task::Poll { group, hurry };
                match (round.deadline, round.due) {
                    (Some(deadline), _) if !meter.trusted || meter.is_probe() => {
                        round.deadline = Some(deadline.max(clock));
                        if meter.trusted && now >= not_before {
                            offer(Lane::Probe, probe_rank, task);
                        }
                    }
                    _ if !meter.trusted => {}
                    (Some(_), Some(due)) if group == Group::Status => offer(Lane::Status, due, task),
                    (Some(deadline), _) => offer(Lane::Timed, deadline, task),
                    (None, Some(due)) => {
                        wake = [wake, Some(now + due.saturating_sub(clock))].into_iter().flatten().min()
                    }
                    (None, None) if is_flat_out(meter, group) && (!rounds.sweeping || meter.is_due(group)) => {
                        let lane = if meter.is_probe() && rounds.sweeping { Lane::Probe } else { Lane::FlatOut };
                        offer(lane, if lane == Lane::Probe { probe_rank } else { rounds.swept }, task);
                    }
                    (None, None) => {}
                }
            }
        }
        (heads, wake)
    }

    fn start_sweep(&mut self, index: usize, now: Instant) {
        let (meter, rounds) = (&mut self.meters[index], &mut self.rounds[index]);
        for group in Group::ALL {
            if is_flat_out(meter, group) {
                release(meter, group, now);
            }
        }
        rounds.sweeping = true;
        if !is_sweeping(meter) {
            // These groups have nothing to read on this meter. Look again later, and do not spin.
            rounds.rest_until = Some(now + CALM);
        }
    }
}

fn is_flat_out(meter: &Meter, group: Group) -> bool {
    meter.config.polling.intervals[group as usize] == Some(Duration::ZERO)
}

fn is_sweeping(meter: &Meter) -> bool {
    Group::ALL.into_iter().any(|group| is_flat_out(meter, group) && meter.is_due(group))
}

fn release(meter: &mut Meter, group: Group, now: Instant) {
    meter.release(group, now);
    if group == Group::Setup {
        meter.start_survey();
    }
}

impl Rounds {
    /// Ends the rounds that are read, and starts those that are due.
    fn advance(&mut self, meter: &mut Meter, real: Duration, stretched: Duration, calm: bool, now: Instant) {
        let intervals = meter.config.polling.intervals;
        let clock = |group| if group == Group::Status { real } else { stretched };
        if std::mem::take(&mut meter.restarted) {
            let first = |group| Round {
                due: Some(clock(group)).filter(|_| !is_flat_out(meter, group)),
                deadline: None,
                first: true,
            };
            *self = Self { groups: Group::ALL.map(first), swept: self.swept, ..Self::default() };
        }
        if self.sweeping && !is_sweeping(meter) && self.rest_until.is_none_or(|until| now >= until) {
            (self.sweeping, self.swept, self.rest_until) = (false, real, None);
        }
        // Status comes last, so that a group which falls due can draw it into step first.
        for group in Group::ALL.into_iter().rev() {
            let (round, interval, clock) = (&mut self.groups[group as usize], intervals[group as usize], clock(group));
            let mut fell_due = None;
            loop {
                match (round.deadline, round.due) {
                    (Some(_), due) if !meter.is_due(group) => {
                        // A group with nothing to read must not keep the bus's task awake.
                        let interval = interval.map(|interval| {
                            if fell_due.is_some() { interval.max(Duration::from_secs(1)) } else { interval }
                        });
                        let next = due.zip(interval).map(|(due, interval)| (due + interval).max(clock));
                        *round = Round { due: next, deadline: None, first: false };
                        if fell_due.is_some() {
                            break;
                        }
                    }
                    (None, Some(due)) if due <= clock => {
                        let allowed = interval.unwrap_or(FIRST_DEADLINE);
                        round.deadline =
                            Some((due + if round.first { allowed.min(FIRST_DEADLINE) } else { allowed }).max(clock));
                        // The first round follows a survey, and needs no second one.
                        if round.first {
                            meter.release(group, now)
                        } else {
                            release(meter, group, now)
                        }
                        fell_due = Some(due);
                    }
                    _ => break,
                }
            }
            // An overload leaves the clocks apart, and reads that could be shared would not be.
            let status = &mut self.groups[Group::Status as usize];
            if let (Some(due), Some(interval), Some(every), None) = (fell_due, interval, intervals[0], status.deadline)
            {
                if calm && group != Group::Status && !every.is_zero() && interval.as_nanos() % every.as_nanos() == 0 {
                    let due = due + (real - stretched);
                    status.due = status.due.map(|own| if own > due && own < due + every { due } else { own });
                }
            }
        }
    }
}
