//! Notices readings that have stopped moving, as when a gateway's cache answers for a dead meter.

use std::time::Duration;

use tokio::time::Instant;

const READS: u32 = 30;
/// A fast line can read a meter many times before that has measured again.
const TIME: Duration = Duration::from_secs(10);

/// The reads of a live voltage since any measurement last changed, and when the first of them was.
#[derive(Default)]
pub struct Stillness(Option<(u32, Instant)>);

impl Stillness {
    pub fn note(&mut self, has_moved: bool, has_voltage: bool, now: Instant) {
        if has_moved {
            self.0 = None;
        } else if has_voltage {
            let (reads, _) = self.0.get_or_insert((0, now));
            *reads = reads.saturating_add(1);
        }
    }

    pub fn is_suspect(&self, now: Instant) -> bool {
        self.0.is_some_and(|(reads, since)| reads >= READS && now >= since + TIME)
    }
}
