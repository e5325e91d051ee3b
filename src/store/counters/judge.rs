//! Follows one counter: which readings are believed, and where a new run begins. No I/O: time is a parameter.
//!
//! A reading that goes on steadily from the ones before is believed at once. Any other must be borne out by those after it, because
//! Prometheus takes any dip for a reset, and would count the whole value again.

use std::time::Duration;

use tokio::time::Instant;

use super::evidence::{Evidence, Habit, Movement, Witness};
use super::run::{Run, RunStart};
use super::stored::{FormerLevel, STORED_STEP, StoredCounter};

/// For how long after the first sign of an expected jump, such as our own reset command, one may still show.
const JUMP_TAKES: Duration = Duration::from_secs(10);
/// How much of the top speed each reading leaves standing.
const SPEED_MEMORY: f64 = 0.99;
/// A run that has lasted for more seconds than these is not undone by a return to the level before it.
const LONGEST_FAULT: f64 = 86_400.0;
/// A first reading has no bound below it, so the next must be within these steps a second, and this share, of it.
const NEAR_STEPS: f64 = 1000.0;
const NEAR_SHARE: f64 = 0.001;

/// How many readings in a row must show a movement, and for how long.
fn proof(movement: Movement) -> (u8, Duration) {
    match movement {
        Movement::Rise => (2, Duration::ZERO),
        Movement::Zero => (3, Duration::from_secs(600)),
        _ => (3, Duration::from_secs(30)),
    }
}

#[derive(Debug, PartialEq)]
pub enum Ruling {
    Accepted,
    /// `is_new` unless it goes on from the reading before.
    Held {
        movement: Movement,
        is_new: bool,
    },
    /// It has not been looked at, and the last value stands.
    Deferred,
    NewRun(RunStart),
}

#[derive(Clone, Copy, Debug)]
pub struct Count {
    pub value: f64,
    /// Its resolution. Some meters have a counter twice, and the finer register may come or go.
    pub step: f64,
    pub at: Instant,
}

/// At least one, because meters bring their counters up to date about once a second.
fn seconds_between(earlier: Instant, later: Instant) -> f64 {
    (later - earlier).as_secs_f64().max(1.0)
}

/// Readings in a row that are not believed yet.
#[derive(Clone, Copy, Debug)]
struct Pending {
    reads: u8,
    first: Count,
    last: Count,
    movement: Movement,
    is_expected: bool,
}

#[derive(Debug, Default)]
pub struct Judge {
    /// The last reading that was accepted. Until there is one, the last in the history.
    last: Option<Count>,
    /// The seconds since `last` that the readings' times leave out, because the exporter was stopped or the host slept.
    downtime: f64,
    /// By how many seconds `last` may be older than its time says, because it may have come from a gateway's cache.
    pub(super) stale_by: f64,
    /// None until a reading has been accepted. The first run then begins with the cause `first_cause`.
    run: Option<Run>,
    first_cause: RunStart,
    /// After a step back the history's last value is published, although no reading has been accepted yet.
    has_stepped_back: bool,
    speed: Option<f64>,
    habit: Habit,
    pending: Option<Pending>,
    former_level: Option<FormerLevel>,
    /// A jump is expected in the next reading, however late that comes, and in any before this time.
    jump_expected_until: Option<Instant>,
    is_jump_expected_next: bool,
    pub(super) unusual_at: Option<Instant>,
    /// When the value last went to another count, other than by a reset to zero.
    pub(super) jumped_at: Option<Instant>,
}

impl Judge {
    pub fn new(first_cause: RunStart) -> Self {
        Self { first_cause, ..Self::default() }
    }

    /// `age` is the seconds since the stored reading.
    pub fn resume(stored: &StoredCounter, age: f64, now: Instant) -> Self {
        let last = Some(Count { value: stored.value, step: STORED_STEP, at: now });
        let (habit, former_level) = (stored.habit, stored.former_level);
        Self { last, downtime: age, habit, former_level, ..Self::new(RunStart::Resumed) }
    }

    /// The value to publish.
    pub fn value(&self) -> Option<f64> {
        self.last.filter(|_| self.run.is_some() || self.has_stepped_back).map(|last| last.value)
    }

    /// Also if it is the history's, and not published yet.
    pub fn last_value(&self) -> Option<f64> {
        self.last.map(|last| last.value)
    }

    pub fn last_accepted(&self) -> Option<(Count, Run)> {
        self.last.zip(self.run)
    }

    /// Whether it is waiting to see if the counter has really gone to another count.
    pub fn suspects_jump(&self) -> bool {
        self.pending
            .is_some_and(|pending| matches!(pending.movement, Movement::Unusual | Movement::Leap | Movement::Drop))
    }

    pub fn expect_jump(&mut self, now: Instant) {
        (self.jump_expected_until, self.is_jump_expected_next) = (Some(now + JUMP_TAKES), true);
    }

    /// Readings on either side of an outage are not in a row, and a zero after one is no proof of our reset.
    pub fn interrupt(&mut self) {
        (self.pending, self.jump_expected_until, self.is_jump_expected_next) = (None, None, false);
    }

    pub fn add_downtime(&mut self, seconds: f64) {
        self.downtime += seconds;
    }

    /// For how long the counter may have run on since its last reading.
    pub fn seconds_until(&self, now: Instant) -> f64 {
        self.last.map_or(0.0, |last| seconds_between(last.at, now)) + self.downtime + self.stale_by
    }

    /// None if there is nothing to compare with.
    pub fn movement(&self, reading: Count, witness: Option<Witness>) -> Option<Movement> {
        let (last, seconds, evidence) = (self.last?, self.seconds_until(reading.at), self.evidence(reading, witness));
        // A return can pass for a rise that the top load explains. It is one if the mean load explains only the return.
        let is_likely_return = |(rise, since_former)| {
            evidence.is_near_mean(rise, since_former) && !evidence.is_near_mean(reading.value - last.value, seconds)
        };
        match evidence.movement(last.value, reading.value, seconds) {
            Movement::Steady | Movement::Rise if self.as_return(reading, witness).is_some_and(is_likely_return) => {
                Some(Movement::Unusual)
            }
            movement => Some(movement),
        }
    }

    /// `doubt_first` makes even a first reading prove itself.
    pub fn offer(&mut self, reading: Count, witness: Option<Witness>, doubt_first: bool) -> Ruling {
        let is_expected =
            std::mem::take(&mut self.is_jump_expected_next) || self.jump_expected_until > Some(reading.at);
        let movement = match self.movement(reading, witness) {
            None if !doubt_first => return self.accept(reading),
            None if reading.value == 0.0 => Movement::Zero,
            None => Movement::Rise,
            Some(Movement::Steady) => return self.accept(reading),
            Some(movement) if is_expected && !movement.is_upward() => return self.start_run(reading, witness),
            Some(Movement::StepBack) => {
                (self.pending, self.has_stepped_back) = (None, true);
                return Ruling::Held { movement: Movement::StepBack, is_new: false };
            }
            Some(movement) => movement,
        };

        let pending = match self.pending.filter(|pending| self.bears_out(pending, reading, movement)) {
            Some(earlier) => self.with_reading(earlier, reading, movement, witness),
            None => Pending { reads: 1, first: reading, last: reading, movement, is_expected },
        };
        let (reads, time) =
            proof(if pending.is_expected && movement.is_upward() { Movement::Rise } else { pending.movement });
        if pending.reads < reads || reading.at < pending.first.at + time {
            self.pending = Some(pending);
            return Ruling::Held { movement: pending.movement, is_new: pending.reads == 1 };
        }
        let of_first = self.believe(pending, witness);
        // This reading bears out the first, but may itself be too high.
        let of_this = self.offer(reading, witness, false);
        if of_first == Ruling::Accepted { of_this } else { of_first }
    }

    fn evidence(&self, reading: Count, witness: Option<Witness>) -> Evidence {
        let step = self.last.map_or(reading.step, |last| last.step.max(reading.step));
        Evidence { witness, habit: self.habit, speed: self.speed, step }
    }

    fn bears_out(&self, pending: &Pending, reading: Count, movement: Movement) -> bool {
        let rise = reading.value - pending.last.value;
        let near =
            NEAR_STEPS * reading.step * seconds_between(pending.last.at, reading.at) + pending.last.value * NEAR_SHARE;
        pending.movement.is_upward() == movement.is_upward() && rise >= 0.0 && (self.last.is_some() || rise <= near)
    }

    /// A rise is weighed anew, since the power may have been read meanwhile, or else the counter has shown its speed.
    fn with_reading(&self, pending: Pending, reading: Count, movement: Movement, witness: Option<Witness>) -> Pending {
        let watts_since =
            (reading.value - pending.first.value) * 3600.0 / seconds_between(pending.first.at, reading.at);
        let witness = witness.map(|witness| Witness { watts: witness.watts.or(Some(watts_since)), ..witness });
        let of_first = self.movement(pending.first, witness).filter(|of_first| of_first.is_upward());
        Pending {
            reads: pending.reads.saturating_add(1),
            last: reading,
            movement: of_first.unwrap_or(movement),
            ..pending
        }
    }

    fn believe(&mut self, Pending { first, movement, is_expected, .. }: Pending, witness: Option<Witness>) -> Ruling {
        match movement {
            _ if self.last.is_none() => self.accept(first),
            Movement::Rise if !is_expected => self.accept(first),
            Movement::Unusual if !is_expected && self.as_return(first, witness).is_none() => {
                // It teaches neither speed nor habit, or the next would pass unnoticed.
                self.unusual_at = Some(first.at);
                self.go_on_from(first)
            }
            _ => self.start_run(first, witness),
        }
    }

    fn accept(&mut self, reading: Count) -> Ruling {
        // A downtime may be only a guess, so nothing is learnt from it.
        if let Some(last) = self.last.filter(|_| self.downtime == 0.0) {
            let (rise, seconds) = (reading.value - last.value, (reading.at - last.at).as_secs_f64());
            self.speed = Some((rise / seconds.max(1.0)).max(self.speed.unwrap_or(0.0) * SPEED_MEMORY));
            self.habit.learn(rise, seconds);
        }
        if let (Some(former), Some(last)) = (&mut self.former_level, self.last) {
            former.gap += self.downtime;
            former.run_seconds += (reading.at - last.at).as_secs_f64();
        }
        self.go_on_from(reading)
    }

    fn go_on_from(&mut self, reading: Count) -> Ruling {
        self.run.get_or_insert(Run { cause: self.first_cause, first_value: reading.value, first_read_at: reading.at });
        (self.last, self.pending) = (Some(reading), None);
        (self.downtime, self.stale_by) = (0.0, 0.0);
        Ruling::Accepted
    }

    /// The rise and the seconds since the former level, if that explains the reading and all that was counted since.
    fn as_return(&self, reading: Count, witness: Option<Witness>) -> Option<(f64, f64)> {
        let former = self.former_level.filter(|former| former.run_seconds <= LONGEST_FAULT)?;
        let evidence = self.evidence(reading, witness);
        let (rise, seconds) =
            (reading.value - former.value, former.gap + former.run_seconds + self.seconds_until(reading.at));
        let least_rise = (self.last?.value - former.run_began_with - evidence.two_steps()).max(0.0);
        (rise >= least_rise && evidence.movement(former.value, reading.value, seconds).is_ordinary())
            .then_some((rise, seconds))
    }

    fn start_run(&mut self, first: Count, witness: Option<Witness>) -> Ruling {
        let (value, gap) = (self.last_value().unwrap_or(0.0), self.seconds_until(first.at));
        let returned_to = self.as_return(first, witness).and(self.former_level);
        let cause = match returned_to {
            Some(former) => RunStart::Returned { fault_began_with: former.run_began_with },
            None if self.evidence(first, witness).is_cleared(value, first.value) => RunStart::Cleared,
            None => RunStart::Jumped,
        };
        let left = FormerLevel { value, gap, run_seconds: 0.0, run_began_with: first.value };
        self.former_level = returned_to.is_none().then_some(left);
        if cause != RunStart::Cleared {
            self.jumped_at = Some(first.at);
        }
        self.run = Some(Run { cause, first_value: first.value, first_read_at: first.at });
        self.interrupt();
        self.go_on_from(first);
        Ruling::NewRun(cause)
    }
}

#[cfg(test)]
#[path = "judge_tests.rs"]
mod tests;
