//! The handle by which other tasks send jobs and configuration to a bus's task.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::polled_meter::PolledMeter;
use crate::bus::{Claimant, Line, Port};
use crate::bus_task::relay::Relay;
use crate::profile::{Catalog, Point};
use crate::store::BusEntry;

pub(super) type Job = Box<dyn for<'a> FnOnce(BusAccess<'a>) -> BoxFuture<'a, ()> + Send>;

tokio::task_local! {
    /// Lives for as long as someone waits for the running job. Not set for a write.
    static CALLER: Weak<()>;
}

/// Whether the running job only reads, and nobody waits for it any more. A job asks this between two exchanges, since
/// one that was cut off inside an exchange would leave its reply to collide with the next request.
pub fn is_abandoned() -> bool {
    CALLER.try_with(|caller| caller.strong_count() == 0).unwrap_or(false)
}

pub(super) enum BusMessage {
    Job(Job),
    Configure(BusEntry, Catalog),
    Stop,
}

/// Exclusive use of the bus while a job runs. Nothing is polled meanwhile.
pub struct BusAccess<'a> {
    pub line: &'a mut Line,
    pub(super) polled_meters: &'a mut [PolledMeter],
}

impl BusAccess<'_> {
    /// Has the poller read the counters that go into the history, ahead of their time.
    pub fn expedite_counters(&mut self) {
        self.polled_meters.iter_mut().for_each(|polled| polled.meter.expedite_counters());
    }

    pub fn is_expediting(&self) -> bool {
        self.polled_meters.iter().any(|polled| polled.meter.is_expediting())
    }

    /// Has the poller read everything of the meter again, and believe a drop of the counters that were `cleared`.
    pub fn after_write(&mut self, address: u8, cleared: &[Point]) {
        let now = Instant::now();
        for polled in self.polled_meters.iter_mut().filter(|polled| polled.meter.config().address == address) {
            let events = polled.meter.after_write(cleared.to_vec(), now);
            polled.publish(events, self.line, now);
        }
    }
}

#[derive(Clone)]
pub struct BusHandle {
    messages: mpsc::UnboundedSender<BusMessage>,
    is_writing: Arc<AtomicBool>,
    pub relay: Relay,
}

impl BusHandle {
    pub(super) fn new(messages: mpsc::UnboundedSender<BusMessage>) -> Self {
        Self { messages, is_writing: Arc::default(), relay: Relay::default() }
    }

    pub fn configure(&self, entry: BusEntry, catalog: Catalog) {
        let _ = self.messages.send(BusMessage::Configure(entry, catalog));
    }

    /// The task ends after the exchange or job that it is in.
    pub fn stop(&self) {
        let _ = self.messages.send(BusMessage::Stop);
    }

    pub fn is_writing(&self) -> bool {
        self.is_writing.load(Ordering::SeqCst)
    }

    /// A bus that is not polled, for a command that runs without the daemon.
    pub fn direct(port: Port) -> Self {
        let (sender, mut messages) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut line = Line::new(port, Claimant::Command);
            while let Some(BusMessage::Job(job)) = messages.recv().await {
                job(BusAccess { line: &mut line, polled_meters: &mut [] }).await;
            }
        });
        Self::new(sender)
    }

    /// Like `run`, but once begun it runs to its end even if the caller goes away, and a stop or reload waits for it.
    pub async fn run_write<T: Send + 'static>(
        &self,
        job: impl for<'a> FnOnce(BusAccess<'a>) -> BoxFuture<'a, T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let is_writing = self.is_writing.clone();
        self.submit(move |access| {
            Box::pin(async move {
                is_writing.store(true, Ordering::SeqCst);
                let result = job(access).await;
                is_writing.store(false, Ordering::SeqCst);
                result
            })
        })
        .await
    }

    /// Runs `job` in the bus's task, between two polls. It should end early if it [`is_abandoned`].
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl for<'a> FnOnce(BusAccess<'a>) -> BoxFuture<'a, T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let waiting = Arc::new(());
        let caller = Arc::downgrade(&waiting);
        self.submit(move |access| CALLER.scope(caller, job(access)).boxed()).await
    }

    async fn submit<T: Send + 'static>(
        &self,
        job: impl for<'a> FnOnce(BusAccess<'a>) -> BoxFuture<'a, T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let (done, result) = oneshot::channel();
        let job: Job = Box::new(move |access| {
            async move {
                if !done.is_closed() {
                    let _ = done.send(job(access).await);
                }
            }
            .boxed()
        });
        let _ = self.messages.send(BusMessage::Job(job));
        result.await.map_err(|_| anyhow::anyhow!("the bus was stopped by a reload or shutdown: try again"))
    }
}
