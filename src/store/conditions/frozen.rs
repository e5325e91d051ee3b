//! Notices a meter whose values have stopped moving, as when a gateway's cache answers for a dead meter.

use std::time::Duration;

use tokio::time::Instant;

/// A live voltage changes within this many reads. A fast line can make them all before the meter has measured again.
const VOLTAGE_READS: u32 = 30;
const LEAST_TIME: Duration = Duration::from_secs(10);
/// Under a load of at least these watts, a counter moves within these watt-hours, which are more than two steps of the
/// coarsest, and these seconds.
const LEAST_WATTS: f64 = 1000.0;
const WATT_HOURS: f64 = 250.0;
const LEAST_SECONDS: f64 = 60.0;

/// The time since any measurement or counter last changed.
#[derive(Default)]
pub struct Stillness {
    since: Option<Instant>,
    has_ever_moved: bool,
    voltage_reads: u32,
    /// By when the load should have moved a counter.
    count_due_at: Option<Instant>,
    is_count_overdue: bool,
}

impl Stillness {
    /// For each reply. `watts` is the active power, if that is among its values.
    pub fn note(&mut self, has_moved: bool, has_voltage: bool, watts: Option<f64>, now: Instant) {
        if has_moved {
            *self = Self { since: Some(now), has_ever_moved: true, ..Self::default() };
            return;
        }
        self.since.get_or_insert(now);
        self.voltage_reads = self.voltage_reads.saturating_add(has_voltage.into());
        if let Some(watts) = watts.map(f64::abs).filter(|watts| *watts >= LEAST_WATTS) {
            let seconds = (3600.0 * WATT_HOURS / watts).max(LEAST_SECONDS);
            self.is_count_overdue = now >= *self.count_due_at.get_or_insert(now + Duration::from_secs_f64(seconds));
        }
    }

    /// Infinite before the first move, since the values may have stood still from long before the start.
    pub fn seconds_since_move(&self, now: Instant) -> f64 {
        self.since.filter(|_| self.has_ever_moved).map_or(f64::INFINITY, |since| (now - since).as_secs_f64())
    }

    pub fn is_frozen(&self, now: Instant) -> bool {
        self.is_count_overdue
            || (self.voltage_reads >= VOLTAGE_READS && self.since.is_some_and(|since| now >= since + LEAST_TIME))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After how many reads, 10 s apart and all alike.
    fn noticed_at(watts: f64) -> Option<u64> {
        let (mut stillness, start) = (Stillness::default(), Instant::now());
        (0..100).find(|read| {
            let now = start + Duration::from_secs(10 * read);
            stillness.note(*read == 0, true, Some(watts), now);
            stillness.is_frozen(now)
        })
    }

    #[test]
    fn a_load_gives_it_away_sooner_than_the_voltage() {
        // 250 Wh take 100 s at 9 kW, and under a minute at 90 kW.
        assert_eq!([0.0, 900.0, 9000.0, 90_000.0].map(noticed_at), [30, 30, 11, 7].map(Some));
    }
}
