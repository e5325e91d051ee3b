//! Starts, updates and stops the task of each bus.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};

use crate::bus::{Claimant, Device, Line};
use crate::bus_task::{self, BusHandle, Site};
use crate::config::Config;
use crate::store::Store;

/// Time for an exchange to end, within the 2 s that a stop may take.
const STOP_WAIT: Duration = Duration::from_millis(1500);
/// A write that is cut short can leave a meter's alarms off. Well within systemd's 90 s, and the watchdog's 60 s.
const STOP_WAIT_FOR_WRITE: Duration = Duration::from_secs(30);
/// For a write's report to reach its caller.
const REPORT_WAIT: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Buses(Vec<(Device, BusHandle, JoinHandle<()>)>);

impl Buses {
    /// Starts, stops or updates the task of each device, and gives them as commands see them.
    pub async fn configure(&mut self, config: Config, store: &Store) -> Arc<Site> {
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let is_kept = |(device, ..): &(Device, _, _)| config.buses.iter().any(|bus| bus.port.device == *device);
        let (kept, removed) = std::mem::take(&mut self.0).into_iter().partition(is_kept);
        self.0 = kept;
        // First, because a new bus may be the same port under another name.
        Self(removed).stop().await;

        let mut handles = Vec::new();
        for entry in store.configure(&config).iter().cloned() {
            let port = entry.config.port.clone();
            if let Some((_, handle, _)) = self.0.iter().find(|(device, ..)| *device == port.device) {
                handle.configure(entry, config.catalog.clone());
                handles.push(handle.clone());
            } else {
                let (handle, task) = bus_task::spawn(Line::new(port.clone(), Claimant::Daemon), entry, &config.catalog);
                handles.push(handle.clone());
                self.0.push((port.device, handle, task));
            }
        }
        Arc::new(Site::polled(config, handles))
    }

    pub async fn stop(self) {
        let (start, mut saw_write) = (Instant::now(), false);
        for (_, handle, _) in &self.0 {
            handle.stop();
            saw_write |= handle.is_writing();
        }
        for (device, handle, mut task) in self.0 {
            let mut deadline = start + STOP_WAIT;
            while timeout_at(deadline, &mut task).await.is_err() {
                if !handle.is_writing() {
                    task.abort();
                    break;
                }
                if start.elapsed() >= STOP_WAIT_FOR_WRITE {
                    tracing::error!("a write on {device} is cut short, and its result is unknown");
                    task.abort();
                    break;
                }
                saw_write = true;
                deadline = (Instant::now() + STOP_WAIT).min(start + STOP_WAIT_FOR_WRITE);
            }
        }
        if saw_write {
            sleep(REPORT_WAIT).await;
        }
    }
}
