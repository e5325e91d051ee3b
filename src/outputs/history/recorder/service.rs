//! Starts and stops the recording as the config says.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use super::boundary_read::BoundaryRead;
use super::checker::Checker;
use super::clock::{Clock, HostTime, boot_id};
use super::health::HistoryHealth;
use super::queue::WriteQueue;
use super::sampler::Sampler;
use super::state::{CheckerCommand, HistoryHandle, HistoryView, RecorderState, WriterCommand};
use super::task::SamplingTask;
use super::writer::Writer;
use crate::bus_task::Site;
use crate::config::Config;
use crate::outputs::history::{Configured, Entry};
use crate::outputs::life_cycle::Output;
use crate::store::{HealthProbe, Store};
use crate::util::shared::Shared;

/// For how long polling waits for the last stored readings, and a stop for the last write.
const START_WAIT: Duration = Duration::from_secs(10);
const STOP_WAIT: Duration = Duration::from_secs(10);

pub struct Recorder {
    store: Store,
    /// It outlives a file, so that correcting a wrong path saves the readings that wait.
    queue: Shared<WriteQueue>,
    state: Shared<Option<RecorderState>>,
    running: Option<Running>,
}

struct Running {
    path: PathBuf,
    state: RecorderState,
    boundary_reads: watch::Sender<Vec<BoundaryRead>>,
    task: JoinHandle<()>,
}

impl Recorder {
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), queue: Shared::default(), state: Shared::default(), running: None }
    }

    pub fn handle(&self) -> HistoryHandle {
        let state = self.state.clone();
        Arc::new(move || state.lock().as_ref().map(HistoryView::of))
    }

    async fn start(&self, path: PathBuf, configured: Arc<Configured>) -> Running {
        let ((writer, writer_inbox), (checker, checker_inbox)) = (mpsc::channel(), mpsc::channel());
        let state = RecorderState {
            writer,
            checker,
            queue: self.queue.clone(),
            clock: Shared::new(Clock::start(HostTime::now(), boot_id(), None).0.state()),
            configured: Shared::new(configured),
            health: Shared::new(HistoryHealth {
                path: std::path::absolute(&path).unwrap_or(path.clone()),
                ..HistoryHealth::default()
            }),
            overview: Shared::default(),
        };
        let (absolute, (opened, last_known)) = (state.health.lock().path.clone(), oneshot::channel());
        let (writer, checker) = (Writer::new(absolute.clone(), state.clone()), Checker::new(absolute, state.clone()));
        let thread = |name: &str| std::thread::Builder::new().name(name.to_owned());
        let started = thread("history").spawn(move || writer.run(opened, &writer_inbox));
        if let Err(error) = started.and_then(|_| thread("history-check").spawn(move || checker.run(&checker_inbox))) {
            state.health.lock().problem = Some(format!("its thread cannot be started: {error}"));
        }
        let last_known = timeout(START_WAIT, last_known).await.ok().and_then(Result::ok).unwrap_or_else(|| {
            tracing::warn!("the history is slow to open, so the first readings cannot be checked against it");
            Default::default()
        });

        let (clock, entries) = Clock::resume(HostTime::now(), boot_id(), &last_known);
        self.store.recall(last_known.meters, (clock.now() as i64, clock.knows_downtime()), Instant::now());
        if clock.lead() > 0.0 {
            tracing::warn!(
                "the clock is {:.0} s behind the history, which goes on from its last reading",
                clock.lead()
            );
        }
        let has_undone_leap = entries.iter().any(|entry| matches!(entry, Entry::ClockSet(_)));
        self.queue.lock().add(entries);
        *state.clock.lock() = clock.state();
        if has_undone_leap {
            let _ = state.writer.send(WriterCommand::Write);
        }
        *self.state.lock() = Some(state.clone());
        tracing::info!("the history file is {}", path.display());

        let boundary_reads = watch::Sender::new(Vec::new());
        let task = SamplingTask {
            store: self.store.clone(),
            sampler: Sampler::new(clock, Instant::now()),
            state: state.clone(),
            boundary_reads: boundary_reads.subscribe(),
            host_time: Box::new(HostTime::now),
        };
        Running { path, state, boundary_reads, task: tokio::spawn(task.run()) }
    }
}

impl Output for Recorder {
    /// Opens the file now, so that the store knows the last stored readings before the first new ones.
    fn prepare<'a>(&'a mut self, config: &'a Config) -> LocalBoxFuture<'a, ()> {
        Box::pin(async move {
            let (path, configured) = (config.history.to_write(), Arc::new(Configured::of(config)));
            if self.running.as_ref().map(|running| &running.path) != path.as_ref() {
                self.stop().await;
                if let Some(path) = path {
                    self.running = Some(self.start(path, configured.clone()).await);
                }
            }
            if let Some(Running { state, .. }) = &self.running {
                *state.configured.lock() = configured;
                // Until then the writer may still be upgrading the file. It asks for the first overview itself.
                if state.health.lock().is_ready {
                    let _ = state.checker.send(CheckerCommand::RenewOverview);
                }
            }
        })
    }

    fn apply<'a>(&'a mut self, site: &'a Site) -> LocalBoxFuture<'a, anyhow::Result<()>> {
        if let Some(Running { boundary_reads, .. }) = &self.running {
            boundary_reads.send_modify(|reads| {
                let buses = site.buses();
                *reads = buses
                    .map(|(bus, handle)| BoundaryRead::new(&bus.name, bus.meters.len(), handle.clone(), reads))
                    .collect();
            });
        }
        Box::pin(async { Ok(()) })
    }

    fn health(&self) -> HealthProbe {
        let state = self.state.clone();
        Arc::new(move || state.lock().as_ref().map(|state| state.health.lock().report(&state.queue.lock())))
    }

    /// Writes the last readings.
    fn stop(&mut self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async move {
            let Some(Running { path, state, boundary_reads, task }) = self.running.take() else { return };
            drop(boundary_reads);
            let _ = task.await;
            let (done, ended) = oneshot::channel();
            let _ = state.checker.send(CheckerCommand::Stop);
            let _ = state.writer.send(WriterCommand::Stop(done));
            let has_ended = timeout(STOP_WAIT, ended).await.is_ok();
            if !has_ended || self.queue.lock().readings() > 0 {
                tracing::error!("the last readings have not been written to {}", path.display());
            }
            *self.state.lock() = None;
        })
    }
}
