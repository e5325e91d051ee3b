//! Follows one counter: which readings are believed, and where a new run begins. No I/O: time is a parameter.
//!
//! A reading in line with the ones before is believed at once. Any other must be borne out by those after it, because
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
    NewRun(RunStart),
}

#[derive(Clone, Copy, Debug)]
pub struct Count {
    pub value: f64,
    /// Its resolution. Some meters have a counter twice, and the finer register may come or go.
    pub step: f64,
    pub at: Instant,
}

impl Count {
    /// At least one, because meters bring their counters up to date about once a second.
    fn seconds_since(self, earlier: Self) -> f64 {
        (self.at - earlier.at).as_secs_f64().max(1.0)
    }
}

/// Readings in a row that are not believed yet.
#[derive(Clone, Copy, Debug)]
struct Doubt {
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
    /// By how many seconds `last` may be older than its time says.
    unseen: f64,
    /// None until a reading has been accepted. The first run then begins with the cause `opening`.
    run: Option<Run>,
    opening: RunStart,
    /// Whether the meter reads a little less than the history's last value, so that that one is published.
    is_behind_stored: bool,
    speed: Option<f64>,
    habit: Habit,
    doubt: Option<Doubt>,
    former_level: Option<FormerLevel>,
    /// A jump is expected in the next reading, however late that comes, and in any before this time.
    jump_expected_until: Option<Instant>,
    is_jump_expected_next: bool,
    pub(super) unusual_at: Option<Instant>,
    /// When the value last went to another count, other than by a reset to zero.
    pub(super) jumped_at: Option<Instant>,
}

impl Judge {
    pub fn new(opening: RunStart) -> Self {
        Self { opening, ..Self::default() }
    }

    /// `age` is the seconds since the stored reading.
    pub fn resume(stored: &StoredCounter, age: f64, now: Instant) -> Self {
        let last = Some(Count { value: stored.value, step: STORED_STEP, at: now });
        let (habit, former_level) = (stored.habit, stored.former_level);
        Self { last, unseen: age, habit, former_level, ..Self::new(RunStart::Resumed) }
    }

    /// The value to publish.
    pub fn value(&self) -> Option<f64> {
        self.last.filter(|_| self.run.is_some() || self.is_behind_stored).map(|last| last.value)
    }

    pub fn has_count(&self) -> bool {
        self.last.is_some()
    }

    pub fn last_accepted(&self) -> Option<(Count, Run)> {
        self.last.zip(self.run)
    }

    /// Whether it is waiting to see if the counter has really gone to another count.
    pub fn suspects_jump(&self) -> bool {
        self.doubt.is_some_and(|doubt| matches!(doubt.movement, Movement::Unusual | Movement::Leap | Movement::Drop))
    }

    pub fn expect_jump(&mut self, now: Instant) {
        (self.jump_expected_until, self.is_jump_expected_next) = (Some(now + JUMP_TAKES), true);
    }

    /// Readings on either side of an outage are not in a row, and a zero after one is no proof of our reset.
    pub fn interrupt(&mut self) {
        (self.doubt, self.jump_expected_until, self.is_jump_expected_next) = (None, None, false);
    }

    /// The counter may have run on for these seconds since its last reading, beyond what the readings' times say.
    pub fn allow_unseen(&mut self, seconds: f64) {
        self.unseen += seconds;
    }

    /// None if there is nothing to compare with.
    pub fn movement(&self, reading: Count, witness: Option<Witness>) -> Option<Movement> {
        let seconds = self.seconds_until(reading);
        self.last.map(|last| self.evidence(reading, witness).movement(last.value, reading.value, seconds))
    }

    /// `doubt_first` makes even a first reading prove itself.
    pub fn offer(&mut self, reading: Count, witness: Option<Witness>, doubt_first: bool) -> Ruling {
        let is_expected =
            std::mem::take(&mut self.is_jump_expected_next) || self.jump_expected_until > Some(reading.at);
        let movement = match self.movement(reading, witness) {
            None if !doubt_first => return self.accept(reading),
            None if reading.value == 0.0 => Movement::Zero,
            None => Movement::Rise,
            Some(Movement::InLine) => return self.accept(reading),
            Some(movement) if is_expected && !movement.is_upward() => return self.start_run(reading, witness),
            Some(Movement::StepBack) => {
                (self.doubt, self.is_behind_stored) = (None, true);
                return Ruling::Held { movement: Movement::StepBack, is_new: false };
            }
            Some(movement) => movement,
        };

        let doubt = match self.doubt.filter(|doubt| self.bears_out(doubt, reading, movement)) {
            Some(earlier) => self.with_reading(earlier, reading, movement, witness),
            None => Doubt { reads: 1, first: reading, last: reading, movement, is_expected },
        };
        let (reads, time) =
            proof(if doubt.is_expected && movement.is_upward() { Movement::Rise } else { doubt.movement });
        if doubt.reads < reads || reading.at < doubt.first.at + time {
            self.doubt = Some(doubt);
            return Ruling::Held { movement: doubt.movement, is_new: doubt.reads == 1 };
        }
        let of_first = self.believe(doubt, witness);
        // This reading bears out the first, but may itself be too high.
        let of_this = self.offer(reading, witness, false);
        if of_first == Ruling::Accepted { of_this } else { of_first }
    }

    fn evidence(&self, reading: Count, witness: Option<Witness>) -> Evidence {
        let step = self.last.map_or(reading.step, |last| last.step.max(reading.step));
        Evidence { witness, habit: self.habit, speed: self.speed, step }
    }

    fn seconds_until(&self, reading: Count) -> f64 {
        self.last.map_or(0.0, |last| reading.seconds_since(last)) + self.unseen
    }

    fn bears_out(&self, doubt: &Doubt, reading: Count, movement: Movement) -> bool {
        let rise = reading.value - doubt.last.value;
        let near = NEAR_STEPS * reading.step * reading.seconds_since(doubt.last) + doubt.last.value * NEAR_SHARE;
        doubt.movement.is_upward() == movement.is_upward() && rise >= 0.0 && (self.last.is_some() || rise <= near)
    }

    /// A rise is weighed anew, since the power may have been read meanwhile, or else the counter has shown its speed.
    fn with_reading(&self, doubt: Doubt, reading: Count, movement: Movement, witness: Option<Witness>) -> Doubt {
        let watts_since = (reading.value - doubt.first.value) * 3600.0 / reading.seconds_since(doubt.first);
        let witness = witness.map(|witness| Witness { watts: witness.watts.or(Some(watts_since)), ..witness });
        let of_first = self.movement(doubt.first, witness).filter(|of_first| of_first.is_upward());
        Doubt { reads: doubt.reads.saturating_add(1), last: reading, movement: of_first.unwrap_or(movement), ..doubt }
    }

    fn believe(&mut self, Doubt { first, movement, is_expected, .. }: Doubt, witness: Option<Witness>) -> Ruling {
        match movement {
            _ if self.last.is_none() => self.accept(first),
            Movement::Rise if !is_expected => self.accept(first),
            Movement::Unusual if !is_expected && !self.is_return(first, witness) => {
                // It teaches neither speed nor habit, or the next would pass unnoticed.
                self.unusual_at = Some(first.at);
                self.go_on_from(first)
            }
            _ => self.start_run(first, witness),
        }
    }

    fn accept(&mut self, reading: Count) -> Ruling {
        if let Some(last) = self.last {
            let (rise, seconds) = (reading.value - last.value, (reading.at - last.at).as_secs_f64() + self.unseen);
            self.speed = Some((rise / seconds.max(1.0)).max(self.speed.unwrap_or(0.0) * SPEED_MEMORY));
            self.habit.learn(rise, seconds);
            if let Some(former) = &mut self.former_level {
                (former.run_rise, former.run_seconds) = (former.run_rise + rise, former.run_seconds + seconds);
            }
        }
        self.go_on_from(reading)
    }

    fn go_on_from(&mut self, reading: Count) -> Ruling {
        self.run.get_or_insert(Run { cause: self.opening, first_value: reading.value, first_read_at: reading.at });
        (self.last, self.unseen, self.doubt) = (Some(reading), 0.0, None);
        Ruling::Accepted
    }

    /// Whether the former level explains the reading, and with it all that has been counted since.
    fn is_return(&self, reading: Count, witness: Option<Witness>) -> bool {
        let Some(former) = self.former_level.filter(|former| former.run_seconds <= LONGEST_FAULT) else { return false };
        let evidence = self.evidence(reading, witness);
        let seconds = former.gap + former.run_seconds + self.seconds_until(reading);
        let least = former.value + (former.run_rise - evidence.two_steps()).max(0.0);
        reading.value >= least && evidence.movement(former.value, reading.value, seconds).is_ordinary()
    }

    fn start_run(&mut self, first: Count, witness: Option<Witness>) -> Ruling {
        let value = self.last.map_or(0.0, |last| last.value);
        let cause = match self.is_return(first, witness) {
            true => RunStart::Returned,
            false if self.evidence(first, witness).is_cleared(value, first.value) => RunStart::Cleared,
            false => RunStart::Jumped,
        };
        let left = FormerLevel { value, gap: self.seconds_until(first), run_seconds: 0.0, run_rise: 0.0 };
        self.former_level = (cause != RunStart::Returned).then_some(left);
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
