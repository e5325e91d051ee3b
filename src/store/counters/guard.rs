//! Keeps a counter from dipping or leaping. Prometheus takes any dip for a reset, and would count the whole value again.
//!
//! A reading in line with the ones before is believed at once. Any other must be borne out by those after it.

use std::time::Duration;

use tokio::time::Instant;

/// How long after our own reset command a drop is taken to be its effect.
const RESET_TAKES: Duration = Duration::from_secs(10);
/// A rise is in line up to this many times the counter's recent top speed, and is a leap from this many times more.
const IN_LINE: f64 = 2.0;
const LEAP: f64 = 1000.0;
/// Until the speed is known, a rise is in line up to this share of the counter.
const FIRST_RISE: f64 = 0.0001;
/// How much of the top speed each reading leaves standing.
const SPEED_MEMORY: f64 = 0.99;
/// A drop of up to this share is a meter's step back to the last value that it saved.
const STEP_BACK: f64 = 0.001;
/// The resolution of a stored value is not known. This is the coarsest that the meters have, in watt-hours.
const STORED_STEP: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Movement {
    InLine,
    StepBack,
    /// More than expected, as when a load starts. Or the first reading.
    Rise,
    Leap,
    Drop,
    /// Meters that are starting up read 0, and to hold a true 0 back loses nothing.
    Zero,
}

impl Movement {
    /// The readings in a row, and the time, after which it is believed.
    fn proof(self) -> (u8, Duration) {
        match self {
            Self::Rise => (2, Duration::ZERO),
            Self::Zero => (3, Duration::from_secs(600)),
            _ => (3, Duration::from_secs(10)),
        }
    }

    fn down(from: f64, to: f64, two_steps: f64) -> Self {
        match from - to {
            _ if to == 0.0 => Self::Zero,
            drop if drop <= two_steps.max(from * STEP_BACK) => Self::StepBack,
            _ => Self::Drop,
        }
    }

    pub fn is_upward(self) -> bool {
        matches!(self, Self::Rise | Self::Leap)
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
    Reset,
}

#[derive(Clone, Copy, Debug)]
struct Count {
    value: f64,
    /// Its resolution. Some meters have a counter twice, and the finer register may come or go.
    step: f64,
    at: Instant,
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
    since: Instant,
    last: Count,
    is_upward: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Guard {
    accepted: Option<Count>,
    /// The most that it has lately risen in a second.
    speed: Option<f64>,
    doubt: Option<Doubt>,
    /// Until when a drop may come of our own command. The first reading after it may come of it at any time.
    reset_until: Option<Instant>,
    is_unread_since_reset: bool,
    /// Where it stood before the exporter was restarted, at a time that cannot be trusted.
    stored: Option<f64>,
    /// Whether the meter reads a little less than that, so that the stored value is published.
    is_behind_stored: bool,
    restarted_at: Option<Instant>,
}

impl Guard {
    pub fn after(stored: Option<f64>) -> Self {
        Self { stored, ..Self::default() }
    }

    /// The value to publish.
    pub fn value(&self) -> Option<f64> {
        self.accepted.map(|accepted| accepted.value).or(self.stored.filter(|_| self.is_behind_stored))
    }

    /// With the time at which it was read.
    pub fn last_accepted(&self) -> Option<(f64, Instant)> {
        self.accepted.map(|accepted| (accepted.value, accepted.at))
    }

    /// When it was first read after a reset, or after our own write has moved it.
    pub fn restarted_at(&self) -> Option<Instant> {
        self.restarted_at
    }

    pub fn expect_reset(&mut self, now: Instant) {
        (self.reset_until, self.is_unread_since_reset) = (Some(now + RESET_TAKES), true);
    }

    /// Readings on either side of an outage are not in a row, and a zero after one is no proof of our reset.
    pub fn interrupt(&mut self) {
        (self.doubt, self.reset_until, self.is_unread_since_reset) = (None, None, false);
    }

    /// `step` is the counter's resolution. `doubt_first` makes even a first reading prove itself.
    pub fn offer(&mut self, value: f64, step: f64, doubt_first: bool, now: Instant) -> Ruling {
        let reading = Count { value, step, at: now };
        let is_our_doing = std::mem::take(&mut self.is_unread_since_reset) || self.reset_until > Some(now);
        let movement = match self.judge(reading, doubt_first) {
            Movement::InLine => return self.accept(reading),
            Movement::Rise | Movement::Leap if is_our_doing => {
                self.restarted_at = Some(now);
                Movement::Rise
            }
            _ if is_our_doing => return self.start_again(reading),
            Movement::StepBack => {
                (self.doubt, self.is_behind_stored) = (None, true);
                return Ruling::Held { movement: Movement::StepBack, is_new: false };
            }
            movement => movement,
        };

        let earlier = self.doubt.filter(|doubt| self.bears_out(doubt, reading, movement));
        let reads = earlier.map_or(1, |doubt| doubt.reads.saturating_add(1));
        let since = earlier.map_or(now, |doubt| doubt.since);
        let (reads_needed, time_needed) = movement.proof();
        let Some(proven) = earlier.filter(|_| reads >= reads_needed && now >= since + time_needed) else {
            self.doubt = Some(Doubt { reads, since, last: reading, is_upward: movement.is_upward() });
            return Ruling::Held { movement, is_new: earlier.is_none() };
        };
        if !movement.is_upward() {
            return self.start_again(reading);
        }
        // This reading proves the one before it, but may itself be too high.
        self.accept(proven.last);
        self.speed = self.speed.filter(|_| movement != Movement::Leap);
        if self.judge(reading, doubt_first) == Movement::InLine {
            self.accepted = Some(reading);
        }
        Ruling::Accepted
    }

    fn judge(&self, reading: Count, doubt_first: bool) -> Movement {
        let Some(accepted) = self.accepted else {
            return self.judge_first(reading, doubt_first);
        };
        let two_steps = 2.000_001 * reading.step.max(accepted.step);
        let expected = self.speed.map(|speed| IN_LINE * speed * reading.seconds_since(accepted));
        let in_line = two_steps + expected.unwrap_or(accepted.value * FIRST_RISE);
        match reading.value - accepted.value {
            rise if rise > in_line * LEAP && self.speed.is_some() => Movement::Leap,
            rise if rise > in_line => Movement::Rise,
            0.0.. => Movement::InLine,
            _ => Movement::down(accepted.value, reading.value, two_steps),
        }
    }

    fn judge_first(&self, reading: Count, doubt_first: bool) -> Movement {
        let Some(stored) = self.stored else {
            return match reading.value {
                _ if !doubt_first => Movement::InLine,
                0.0 => Movement::Zero,
                _ => Movement::Rise,
            };
        };
        let two_steps = 2.000_001 * reading.step.max(STORED_STEP);
        match reading.value - stored {
            rise if rise > stored.max(LEAP * STORED_STEP) => Movement::Leap,
            rise if rise > two_steps + stored * FIRST_RISE => Movement::Rise,
            0.0.. => Movement::InLine,
            _ => Movement::down(stored, reading.value, two_steps),
        }
    }

    fn bears_out(&self, doubt: &Doubt, reading: Count, movement: Movement) -> bool {
        let rise = reading.value - doubt.last.value;
        // A first reading has no bound below it, so the next one must be near it too.
        let near = LEAP * reading.step * reading.seconds_since(doubt.last) + doubt.last.value * STEP_BACK;
        doubt.is_upward == movement.is_upward() && rise >= 0.0 && (self.accepted.is_some() || rise <= near)
    }

    fn accept(&mut self, reading: Count) -> Ruling {
        if let Some(last) = self.accepted {
            let speed = (reading.value - last.value) / reading.seconds_since(last);
            self.speed = Some(speed.max(self.speed.unwrap_or(0.0) * SPEED_MEMORY));
        }
        (self.accepted, self.doubt) = (Some(reading), None);
        Ruling::Accepted
    }

    fn start_again(&mut self, reading: Count) -> Ruling {
        let had_a_value = self.accepted.is_some() || self.stored.is_some();
        *self = Self { accepted: Some(reading), restarted_at: had_a_value.then_some(reading.at), ..Self::default() };
        if had_a_value { Ruling::Reset } else { Ruling::Accepted }
    }
}

#[cfg(test)]
#[path = "guard_tests.rs"]
mod tests;
