//! Backs off after clients' reads of one meter have failed. None of it affects the poller.

use std::time::Duration;

use tokio::time::Instant;

/// A merged read may have failed by bad luck, so wide ones are tried again after this long.
const NARROW_FOR: Duration = Duration::from_secs(600);
/// After this many unproven reads have timed out, each within `SILENCE_MEMORY` of the last, the next is expected to.
const SILENCES: u32 = 2;
const SILENCE_MEMORY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Backoff {
    /// Each with the time at which it is forgotten.
    widest: Option<(u16, Instant)>,
    silences: Option<(u32, Instant)>,
}

fn unexpired<T>(value: Option<(T, Instant)>, now: Instant) -> Option<T> {
    value.filter(|(_, until)| now < *until).map(|(value, _)| value)
}

impl Backoff {
    pub fn merged_read_failed(&mut self, words: u16, now: Instant) {
        self.widest = Some((words / 2, now + NARROW_FOR));
    }

    pub fn widest_merge(&self, now: Instant) -> u16 {
        unexpired(self.widest, now).unwrap_or(u16::MAX)
    }

    pub fn met_silence(&mut self, now: Instant) {
        self.silences = Some((unexpired(self.silences, now).unwrap_or(0).saturating_add(1), now + SILENCE_MEMORY));
    }

    pub fn expects_silence(&self, now: Instant) -> bool {
        unexpired(self.silences, now) >= Some(SILENCES)
    }
}
