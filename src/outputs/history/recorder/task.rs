//! Samples the store every few seconds, and at the end of each quarter hour.

use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::boundary_read::BoundaryRead;
use super::clock::HostTime;
use super::sampler::{Sampler, SiteSample};
use super::state::{RecorderState, WriterCommand};
use crate::store::Store;

/// Counters are seldom read more often, so the last reading before a reset or an outage is seen.
const SAMPLE_EVERY: Duration = Duration::from_secs(5);

pub struct SamplingTask {
    pub store: Store,
    pub sampler: Sampler,
    pub state: RecorderState,
    pub boundary_reads: watch::Receiver<Vec<BoundaryRead>>,
    pub host_time: Box<dyn Fn() -> HostTime + Send>,
}

impl SamplingTask {
    /// Ends, with the last readings in the queue, when the sender of the `boundary_reads` is dropped.
    pub async fn run(mut self) {
        let mut reading = JoinSet::new();
        let mut planned_end = None;
        loop {
            let end = self.sampler.end_of_quarter();
            // The end moves with each quarter hour and each step of the clock.
            if planned_end.is_none_or(|earlier: Instant| end.max(earlier) - end.min(earlier) > Duration::from_secs(1)) {
                if planned_end.is_none_or(|earlier| earlier > Instant::now() + Duration::from_secs(1)) {
                    reading.abort_all();
                }
                while reading.try_join_next().is_some() {}
                self.boundary_reads
                    .borrow()
                    .iter()
                    .for_each(|boundary_read| drop(reading.spawn(boundary_read.clone().end_by(end))));
                planned_end = Some(end);
            }
            tokio::select! {
                () = sleep_until(end.min(Instant::now() + SAMPLE_EVERY)) => {}
                changed = self.boundary_reads.changed() => match changed {
                    Ok(()) => planned_end = None,
                    Err(_) => break,
                },
            }
            if self.enqueue(self.sample()) {
                let _ = self.state.writer.send(WriterCommand::Write);
            }
        }
        self.enqueue(self.sample());
        self.enqueue(SiteSample::default());
    }

    fn sample(&self) -> SiteSample {
        let reads = self.boundary_reads.borrow();
        SiteSample::of(&self.store, |bus| reads.iter().find(|read| read.bus == bus).map_or(0, BoundaryRead::near))
    }

    /// Tells whether a write is due.
    fn enqueue(&mut self, sample: SiteSample) -> bool {
        let sampled = self.sampler.take(sample, (self.host_time)(), Instant::now());
        self.state.queue.lock().add(sampled.entries);
        *self.state.clock.lock() = self.sampler.clock.state();
        self.state.health.lock().clock_lead = self.sampler.clock.lead();
        sampled.is_write_due
    }
}
