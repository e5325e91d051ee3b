//! Meters that are silent while someone is in their menu. One that has gone unheard for `menu_time` may have new
//! ratios, and is surveyed before it is read. On a full line a short *keep-alive* read is cheaper than that survey.

use std::time::Duration;

use super::pace::{Pace, Pressure, spread};
use crate::profile::Protocol;

/// The share of `menu_time` after which a keep-alive read is made.
const KEEP_ALIVE_AT: f64 = 0.8;
/// A survey costs about four short reads, so it is the cheaper way once reads are this many times `menu_time` apart.
const BREAK_EVEN: f64 = 3.5;

#[derive(Clone, Copy)]
pub struct Menu {
    pub time: Duration,
    /// The longest period at which keep-alive reads are still made for this meter.
    longest_period: f64,
}

impl Menu {
    pub fn of(protocol: &Protocol, address: u8) -> Option<Self> {
        let time = Some(protocol.menu_time).filter(|time| !time.is_zero())?;
        // Keep-alives end meter by meter as a line fills. If all ended at once, the surveys would double every wait.
        let longest_period = time.as_secs_f64() * (1.0 + (BREAK_EVEN - 1.0) * spread(address));
        Some(Self { time, longest_period })
    }

    /// After how long a silence the meter's most frequent value is read out of turn, if at all.
    pub fn keep_alive_after(self, most_frequent: Pace, pressure: Pressure) -> Option<Duration> {
        let after = self.time.mul_f64(KEEP_ALIVE_AT);
        (most_frequent.interval <= after && most_frequent.period(pressure) < self.longest_period).then_some(after)
    }
}
