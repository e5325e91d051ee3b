//! What the clients' failed reads teach about one meter. The poller learns none of it.

use std::time::Duration;

use tokio::time::Instant;

/// A merged read may have failed by bad luck, so wide ones are tried again after this long.
const NARROW_FOR: Duration = Duration::from_secs(600);
/// After so many untried reads have met silence, each within this time of the last, the next is expected to as well.
const SILENCES: u32 = 2;
const WARY_FOR: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Setbacks {
    /// Each with the time at which it is forgotten.
    widest: Option<(u16, Instant)>,
    silences: Option<(u32, Instant)>,
}

fn recall<T>(lesson: Option<(T, Instant)>, now: Instant) -> Option<T> {
    lesson.filter(|(_, until)| now < *until).map(|(lesson, _)| lesson)
}

impl Setbacks {
    pub fn merged_read_failed(&mut self, words: u16, now: Instant) {
        self.widest = Some((words / 2, now + NARROW_FOR));
    }

    pub fn widest_merge(&self, now: Instant) -> u16 {
        recall(self.widest, now).unwrap_or(u16::MAX)
    }

    pub fn met_silence(&mut self, now: Instant) {
        self.silences = Some((recall(self.silences, now).unwrap_or(0).saturating_add(1), now + WARY_FOR));
    }

    pub fn expects_silence(&self, now: Instant) -> bool {
        recall(self.silences, now) >= Some(SILENCES)
    }
}
