//! What the history knows of a meter, from which the judge goes on after a restart.

use super::evidence::{Evidence, Habit, Movement, Witness};
use crate::profile::{Counter, MeterInfo};

/// For how many seconds a counter is taken to have gone unread, where the clock cannot tell.
const UNKNOWN_DOWNTIME: f64 = 7.0 * 86_400.0;
/// The resolution of a stored value is not known. This is the coarsest that the meters have.
pub(super) const STORED_STEP: f64 = 100.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub bus: String,
    pub address: u8,
}

pub struct StoredMeter {
    pub name: String,
    pub info: MeterInfo,
    pub place: Place,
    pub counters: Vec<(Counter, StoredCounter)>,
}

#[derive(Default)]
pub struct StoredCounter {
    pub value: f64,
    /// In seconds since 1970.
    pub time: i64,
    pub habit: Habit,
    pub former_level: Option<FormerLevel>,
}

/// Where a counter stood before its last reset or jump, in case it comes back.
#[derive(Clone, Copy, Debug)]
pub struct FormerLevel {
    pub value: f64,
    /// The seconds since then in which the present run has not been watched.
    pub gap: f64,
    /// For how many seconds the present run has lasted, and its first value.
    pub run_seconds: f64,
    pub run_began_with: f64,
}

impl StoredCounter {
    /// `now` is what the clock says, and `is_sure` whether that tells the time since the last write.
    pub(super) fn age(&self, now: i64, is_sure: bool) -> f64 {
        let seconds = (now - self.time) as f64;
        if is_sure && seconds >= 0.0 { seconds } else { seconds.max(UNKNOWN_DOWNTIME) }
    }

    /// For a reading that the judge had nothing to compare with, such as the first for another history file.
    pub fn movement_to(&self, value: f64, time: i64) -> Movement {
        let witness = Some(Witness::default());
        let evidence = Evidence { witness, habit: self.habit, speed: None, step: STORED_STEP };
        evidence.movement(self.value, value, self.age(time, false))
    }
}
