//! Starts and stops the recording as the config says.

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use super::clock::{Clock, HostTime, boot_id};
use super::health::Health;
use super::notebook::Notebook;
use super::queue::Queue;
use super::rush::Rush;
use super::task::Task;
use super::writer::{Desk, Order, Writer};
use crate::bus_task::Site;
use crate::config::Config;
use crate::outputs::history::{Archive, Roster, Shelf};
use crate::store::Store;
use crate::util::shared::Shared;

/// For how long polling waits for the last stored readings, and a stop for the last write.
const START_WAIT: Duration = Duration::from_secs(2);
const STOP_WAIT: Duration = Duration::from_secs(10);

pub struct Recorder {
    store: Store,
    /// It outlives a file, so that correcting a wrong path saves the readings that wait.
    queue: Shared<Queue>,
    desk: Shared<Option<Desk>>,
    running: Option<Running>,
}

struct Running {
    path: PathBuf,
    orders: mpsc::Sender<Order>,
    rushes: watch::Sender<Vec<Rush>>,
    task: JoinHandle<()>,
}

impl Recorder {
    pub fn new(store: &Store) -> Self {
        let desk = Shared::<Option<Desk>>::default();
        let probed = desk.clone();
        store.outputs.add(move || probed.lock().as_ref().map(|desk| desk.health.lock().report(&desk.queue.lock())));
        Self { store: store.clone(), queue: Shared::default(), desk, running: None }
    }

    pub fn archive(&self) -> Archive {
        let desk = self.desk.clone();
        Arc::new(move || {
            let desk = desk.lock().clone()?;
            let (roster, overview, health) =
                (desk.roster.lock().clone(), desk.overview.lock().clone(), desk.health.lock());
            Some(Shelf { path: health.path.clone(), roster, overview, notices: health.notices() })
        })
    }

    /// Call this before the buses take the config, so that the guards know the stored readings in time.
    pub async fn configure(&mut self, config: &Config) {
        let (path, roster) = (config.history.to_write(), Arc::new(Roster::of(config)));
        if self.running.as_ref().map(|running| &running.path) != path.as_ref() {
            self.stop().await;
            if let Some(path) = path {
                self.running = Some(self.start(path, roster.clone()).await);
            }
        }
        if let (Some(running), Some(desk)) = (&self.running, &*self.desk.lock()) {
            *desk.roster.lock() = roster;
            let _ = running.orders.send(Order::Review);
        }
    }

    pub fn follow(&self, site: &Site) {
        let Some(Running { rushes, .. }) = &self.running else { return };
        rushes.send_modify(|rushes| {
            let buses =
                site.buses().map(|(bus, handle)| Rush::new(&bus.name, bus.meters.len(), handle.clone(), rushes));
            *rushes = buses.collect();
        });
    }

    async fn start(&self, path: PathBuf, roster: Arc<Roster>) -> Running {
        let desk = Desk {
            queue: self.queue.clone(),
            clock: Shared::new(Clock::start(HostTime::now(), boot_id(), None).0.mark()),
            roster: Shared::new(roster),
            health: Shared::new(Health {
                path: std::path::absolute(&path).unwrap_or(path.clone()),
                ..Health::default()
            }),
            overview: Shared::default(),
        };
        let ((orders, inbox), (opened, last_known)) = (mpsc::channel(), oneshot::channel());
        let writer = Writer::new(desk.health.lock().path.clone(), desk.clone());
        if let Err(error) =
            std::thread::Builder::new().name("history".to_owned()).spawn(move || writer.run(opened, &inbox))
        {
            desk.health.lock().problem = Some(format!("its thread cannot be started: {error}"));
        }
        let last_known = timeout(START_WAIT, last_known).await.ok().and_then(Result::ok).unwrap_or_default();
        self.store.recall(last_known.meters);

        let (clock, entry) = Clock::start(HostTime::now(), boot_id(), last_known.clock.as_ref());
        if clock.lead() > 0.0 {
            tracing::warn!(
                "the clock is {:.0} s behind the history, which goes on from its last reading",
                clock.lead()
            );
        }
        self.queue.lock().add(Vec::from_iter(entry));
        *desk.clock.lock() = clock.mark();
        *self.desk.lock() = Some(desk.clone());
        tracing::info!("the history file is {}", path.display());

        let rushes = watch::Sender::new(Vec::new());
        let task = Task {
            store: self.store.clone(),
            notebook: Notebook::new(clock, Instant::now()),
            desk,
            orders: orders.clone(),
            rushes: rushes.subscribe(),
            host_time: Box::new(HostTime::now),
        };
        Running { path, orders, rushes, task: tokio::spawn(task.run()) }
    }

    /// Writes the last readings.
    pub async fn stop(&mut self) {
        let Some(Running { path, orders, rushes, task }) = self.running.take() else { return };
        drop(rushes);
        let _ = task.await;
        let (done, ended) = oneshot::channel();
        let _ = orders.send(Order::Stop(done));
        let has_ended = timeout(STOP_WAIT, ended).await.is_ok();
        if !has_ended || self.queue.lock().readings() > 0 {
            tracing::error!("the last readings have not been written to {}", path.display());
        }
        *self.desk.lock() = None;
    }
}
