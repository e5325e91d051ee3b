//! Has a bus read all of its counters just before each quarter hour ends.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep, sleep_until};

use crate::bus_task::BusHandle;
use crate::util::shared::Shared;

const SPARE: Duration = Duration::from_secs(1);
/// Until a bus has shown how long it takes. A full line at 9600 baud needs about this.
const FIRST_GUESS_A_METER: Duration = Duration::from_secs(1);
/// Well short of half a quarter hour, so that each reading is nearest to the one that it stands for.
const LONGEST_LEAD: Duration = Duration::from_secs(300);
/// How much further from the quarter hour than the lead a reading may be.
const GRACE: Duration = Duration::from_secs(15);
const ASK_EVERY: Duration = Duration::from_millis(250);

/// How long before the end of the quarter hour the reading starts.
struct Lead {
    this_time: Duration,
    next_time: Duration,
}

#[derive(Clone)]
pub struct BoundaryRead {
    pub bus: String,
    handle: BusHandle,
    lead: Shared<Lead>,
}

impl BoundaryRead {
    /// Keeps what an `earlier` one has learnt of the bus.
    pub fn new(bus: &str, meters: usize, handle: BusHandle, earlier: &[Self]) -> Self {
        let guess = (SPARE + FIRST_GUESS_A_METER * meters as u32).min(LONGEST_LEAD);
        let learnt = earlier
            .iter()
            .find(|boundary_read| boundary_read.bus == bus)
            .map(|boundary_read| boundary_read.lead.clone());
        let lead = learnt.unwrap_or_else(|| Shared::new(Lead { this_time: guess, next_time: guess }));
        Self { bus: bus.to_owned(), handle, lead }
    }

    /// By how many seconds a reading may miss a quarter hour and still stand for it.
    pub fn near(&self) -> i64 {
        (self.lead.lock().this_time + GRACE).as_secs() as i64
    }

    pub async fn end_by(self, end: Instant) {
        let before_end = |lead| end.checked_sub(lead).unwrap_or(end);
        // The previous one may not have ended yet.
        sleep_until(before_end(LONGEST_LEAD)).await;
        let lead = self.lead.lock().next_time;
        self.lead.lock().this_time = lead;
        sleep_until(before_end(lead)).await;

        let start = Instant::now();
        let _ = self.handle.run(|mut bus| async move { bus.expedite_counters() }.boxed()).await;
        while start.elapsed() < LONGEST_LEAD && self.is_expediting().await {
            sleep(ASK_EVERY).await;
        }
        // It shrinks slowly, since a round in which meters were down says little.
        let needed = start.elapsed().mul_f64(1.2) + SPARE;
        self.lead.lock().next_time = needed.max(lead.mul_f64(0.7)).min(LONGEST_LEAD);
    }

    async fn is_expediting(&self) -> bool {
        self.handle.run(|bus| async move { bus.is_expediting() }.boxed()).await.unwrap_or(false)
    }
}
