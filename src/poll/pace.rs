//! How often a value is read: at its interval while the line has room, and by its importance when it has not.
//!
//! One number, the *pressure*, says how full a line is. No value is read more often than every pressure x weight
//! seconds. Unimportant values weigh most, so they are stretched first and furthest.

use std::time::Duration;

use crate::config::Polling;
use crate::profile::{Group, Importance, Point};

/// The period of alarms in seconds, unless their interval is longer. 0 on a line that has room.
pub type Pressure = f64;

/// Up to here, stretching is normal: alarms every 10 s, power every 20 s, energy every minute, the rest every two.
pub const NORMAL_PRESSURE: Pressure = 10.0;
/// An interval that was set by hand weighs this much less than a default.
const BY_HAND: f64 = 2.0;
/// Its weight is also divided by how much shorter than the default it is. This cap keeps it from starving the rest.
const MOST_SHORTENING: f64 = 8.0;

/// Each is a multiple of the one before, so that their values can share reads.
fn weight(importance: Importance) -> f64 {
    match importance {
        Importance::Alarm => 1.0,
        Importance::Power => 2.0,
        Importance::Energy => 6.0,
        Importance::Other => 12.0,
        Importance::Setup => 120.0,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ReadMode {
    Timed(Pace),
    /// At "0s".
    FlatOut,
    /// `setup` when it is off.
    Once,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    pub importance: Importance,
    pub group: Group,
    pub interval: Duration,
    pub by_hand: bool,
    weight: f64,
}

/// A value's group and importance, which with the config decide its read mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PollClass(Group, Importance);

impl PollClass {
    const SETUP: Self = Self(Group::Setup, Importance::Setup);

    pub fn of(point: &Point) -> Self {
        let value = &point.value;
        let metric = value.metric.as_ref().filter(|_| !value.is_setup() && value.group != Group::Setup);
        metric.map_or(Self::SETUP, |metric| Self(value.group, Importance::of(metric)))
    }
}

impl ReadMode {
    /// None for a point that the survey reads.
    pub fn of_point(point: &Point, polling: &Polling) -> Option<Self> {
        (point.value.metric.is_some() && !point.value.is_setup()).then(|| Self::new(PollClass::of(point), polling))
    }

    pub fn of_survey(polling: &Polling) -> Self {
        Self::new(PollClass::SETUP, polling)
    }

    pub fn new(PollClass(group, importance): PollClass, polling: &Polling) -> Self {
        let interval = match polling.intervals[group as usize] {
            None => return Self::Once,
            Some(Duration::ZERO) => return Self::FlatOut,
            Some(interval) => interval,
        };
        let by_hand = polling.by_hand[group as usize];
        let mut weight = weight(importance);
        if by_hand {
            let default = Polling::default().intervals[group as usize].unwrap_or(interval);
            weight /= BY_HAND * default.div_duration_f64(interval).clamp(1.0, MOST_SHORTENING);
        }
        Self::Timed(Pace { importance, group, interval, by_hand, weight })
    }

    pub fn pace(self) -> Option<Pace> {
        match self {
            Self::Timed(pace) => Some(pace),
            Self::FlatOut | Self::Once => None,
        }
    }
}

impl Pace {
    /// Whether the present read at the pace `head` is nearer to this value's due time than the next one will be.
    pub fn is_best_read_with(self, head: Self, age_ratio: f64, pressure: Pressure) -> bool {
        let half_way_to_next = 0.5 * (head.period(pressure) / self.period(pressure)).min(1.0);
        age_ratio + half_way_to_next >= 1.0
    }

    /// On a full line a value that waits for its tick is late, so one that is not stretched may join an earlier read.
    pub fn may_ride_early(self, age_ratio: f64, pressure: Pressure) -> bool {
        pressure > 0.0 && pressure * self.weight < self.interval.as_secs_f64() && age_ratio >= 0.8
    }

    /// Urgency rises steeply for important values, so they keep their period and the rest fill the time between.
    pub fn urgency(self, age_ratio: f64) -> f64 {
        let steepness = if self.importance < Importance::Other { 12.0 } else { 1.0 };
        1.0 + (age_ratio - 1.0) * steepness
    }

    /// Seconds from one read to the next.
    pub fn period(self, pressure: Pressure) -> f64 {
        self.interval.as_secs_f64().max(pressure * self.weight)
    }
}

/// The seconds of waiting that add 1 to the urgency of a survey, or of a value that was never read.
pub fn aging_time(pressure: Pressure) -> f64 {
    (pressure * weight(Importance::Other)).max(20.0)
}

/// A share from 0 to 1 for each address, such that any run of addresses is spread evenly.
pub fn spread(address: u8) -> f64 {
    const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
    (f64::from(address.saturating_sub(1)) * GOLDEN_RATIO).fract()
}
