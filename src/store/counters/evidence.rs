//! How a move of a counter compares with what the meter has used, and with what it can have used.

const HOUR: f64 = 3600.0;
/// A drop of up to this share is a meter's step back to the last value that it saved.
const STEP_BACK: f64 = 0.001;
/// A rise needs no second reading up to this many times the counter's recent top speed.
const STEADY: f64 = 2.0;
/// Until the speed is known, it needs none up to this share of the counter.
const FIRST_RISE: f64 = 0.0001;
/// A counter of hours or pulses has no power to vouch for it. A rise this many times a steady one is unusual.
const UNUSUAL_WITHOUT_WITNESS: f64 = 1000.0;

/// No rise of up to these watt-hours is unusual or a leap.
const SLACK: f64 = 1000.0;
/// Nor is one of up to these hours at the present power, since a meter may bring its counters up to date late.
const SLACK_HOURS: f64 = 10.0 / 60.0;
/// A rise is unusual from this many times the mean load all along, plus the top load for up to `TOP_HOURS`.
const UNUSUAL: f64 = 4.0;
const TOP_HOURS: f64 = 4.0;
/// A meter cannot have measured more than this many times its rating.
const OVER_RATING: f64 = 2.0;
/// With no rating, the limit is this many times its top load, and at least `UNRATED_WATTS`.
const OVER_TOP: f64 = 10.0;
const UNRATED_WATTS: f64 = 300e3;

/// A habit is made of the mean loads of spans of at least these seconds.
const HABIT_SPAN: f64 = 900.0;
/// It forgets over a week, and is settled after a day.
const HABIT_MEMORY: f64 = 7.0 * 24.0 * HOUR;
const HABIT_SETTLED: f64 = 24.0 * HOUR;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Movement {
    Steady,
    /// More than of late, as when a load starts. Or the first reading.
    Rise,
    /// Possible, but far beyond the counter's habit.
    Unusual,
    /// More than the meter can have measured.
    Leap,
    StepBack,
    Drop,
    /// Meters that are starting up read 0, and to hold a true 0 back loses nothing.
    Zero,
}

impl Movement {
    pub fn is_upward(self) -> bool {
        matches!(self, Self::Rise | Self::Unusual | Self::Leap)
    }

    pub fn is_ordinary(self) -> bool {
        matches!(self, Self::Steady | Self::Rise | Self::StepBack)
    }
}

/// What the rest of the meter says of an energy counter. Vars and volt-amperes count as watts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Witness {
    /// The most power that it has measured in the last minutes.
    pub watts: Option<f64>,
    /// What its breaker or its current transformers can carry.
    pub rated_watts: Option<f64>,
}

/// The loads that an energy counter has shown, in watts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Habit {
    mean: f64,
    top: f64,
    seconds_known: f64,
    /// The rise and the seconds of the span that is not complete yet.
    open_span: (f64, f64),
}

impl Habit {
    pub fn learn(&mut self, rise: f64, seconds: f64) {
        let (rise, seconds) = (self.open_span.0 + rise, self.open_span.1 + seconds);
        self.open_span = (rise, seconds);
        if seconds >= HABIT_SPAN {
            let watts = rise * HOUR / seconds;
            self.seconds_known = (self.seconds_known + seconds).min(HABIT_MEMORY);
            self.mean += (watts - self.mean) * (seconds / self.seconds_known).min(1.0);
            self.top = watts.max(self.top * (1.0 - seconds / HABIT_MEMORY));
            self.open_span = (0.0, 0.0);
        }
    }

    fn mean(&self) -> Option<f64> {
        (self.seconds_known >= HABIT_SETTLED).then_some(self.mean)
    }

    /// Counts the open span as at least a third of a whole one, or one step of a coarse counter would be a big load.
    fn top(&self) -> f64 {
        let (rise, seconds) = self.open_span;
        self.top.max(rise * HOUR / seconds.max(HABIT_SPAN / 3.0))
    }
}

/// All that speaks for or against a move of one counter.
#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    /// None unless it counts energy.
    pub witness: Option<Witness>,
    pub habit: Habit,
    /// The most that it has lately risen in a second.
    pub speed: Option<f64>,
    /// Its resolution.
    pub step: f64,
}

impl Evidence {
    pub fn movement(&self, from: f64, to: f64, seconds: f64) -> Movement {
        let steady = self.speed.map_or(from * FIRST_RISE, |speed| STEADY * speed * seconds) + self.two_steps();
        let (usual, possible) = match self.witness {
            Some(witness) => self.usual_and_possible(witness, seconds / HOUR),
            None => (self.speed.map_or(f64::INFINITY, |_| UNUSUAL_WITHOUT_WITNESS * steady), f64::INFINITY),
        };
        match to - from {
            rise if rise > possible => Movement::Leap,
            rise if rise > usual => Movement::Unusual,
            rise if rise > steady => Movement::Rise,
            0.0.. => Movement::Steady,
            _ if to == 0.0 => Movement::Zero,
            rise if -rise <= self.two_steps().max(from * STEP_BACK) => Movement::StepBack,
            _ => Movement::Drop,
        }
    }

    /// Whether a counter that has fallen can have counted up to `to` from zero within the last hour.
    pub fn is_cleared(&self, from: f64, to: f64) -> bool {
        to < from / 2.0 && self.witness.is_none_or(|witness| to <= SLACK + self.watts(witness).max(self.habit.top()))
    }

    /// Whether the counter's mean load alone explains this rise.
    pub fn is_near_mean(&self, rise: f64, seconds: f64) -> bool {
        rise <= UNUSUAL * self.habit.mean().unwrap_or(self.habit.top()) * seconds / HOUR + SLACK + self.two_steps()
    }

    pub fn two_steps(&self) -> f64 {
        2.000_001 * self.step
    }

    /// Where power is not read, the counter's own speed stands in for it.
    fn watts(&self, witness: Witness) -> f64 {
        witness.watts.unwrap_or(self.speed.unwrap_or(0.0) * HOUR)
    }

    fn usual_and_possible(&self, witness: Witness, hours: f64) -> (f64, f64) {
        let watts = self.watts(witness);
        let top = watts.max(self.habit.top());
        let mean = self.habit.mean().unwrap_or(top);
        let usual = UNUSUAL * (mean * hours + top * hours.min(TOP_HOURS));
        // A rating that the meter has been seen to pass is wrong.
        let rated = witness.rated_watts.filter(|rated| *rated >= top);
        let most_watts = rated.map_or((OVER_TOP * top).max(UNRATED_WATTS), |rated| OVER_RATING * rated);
        let always = SLACK + self.two_steps() + watts * SLACK_HOURS;
        (usual + always, most_watts * hours + always)
    }
}
