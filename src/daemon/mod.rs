//! The running exporter: its bus tasks, its servers, its signals and its reports to systemd.

mod bus_task;
mod bus_watch;
mod handle;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
pub use handle::{Access, BusHandle};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout_at};

use self::handle::Message;
use crate::bus::{Device, Line};
use crate::config::Config;
use crate::control::{Site, socket};
use crate::store::Store;
use crate::text::Problems;
use crate::web::{self, Server};

/// Time for an exchange to end, within the 2 s that a stop may take.
const STOP_WAIT: Duration = Duration::from_millis(1500);
/// A write that is cut short can leave a meter's alarms off. Well within systemd's 90 s, and the watchdog's 60 s.
const STOP_WAIT_FOR_WRITE: Duration = Duration::from_secs(30);
/// For a write's report to reach its caller.
const REPORT_WAIT: Duration = Duration::from_millis(200);
const REPORT_EVERY: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Buses(Vec<(Device, BusHandle, JoinHandle<()>)>);

impl Buses {
    /// Starts, stops or updates the task of each device, and gives them as commands see them.
    async fn configure(&mut self, config: Config, store: &Store) -> Arc<Site> {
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
                let _ = handle.messages.send(Message::Configure(entry, config.catalog.clone()));
                handles.push(handle.clone());
            } else {
                let (handle, task) = bus_task::spawn(Line::new(port.clone()), entry, &config.catalog);
                handles.push(handle.clone());
                self.0.push((port.device, handle, task));
            }
        }
        Arc::new(Site::polled(config, handles))
    }

    async fn stop(self) {
        let (start, mut saw_write) = (Instant::now(), false);
        for (_, handle, _) in &self.0 {
            let _ = handle.messages.send(Message::Stop);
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

/// Runs until SIGTERM or SIGINT. `announce` is called once everything is started.
pub async fn run(config: Config, server: Server, announce: impl FnOnce(&str)) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt, mut hangup) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?);
    let (store, mut buses, url) = (Store::default(), Buses::default(), server.url());
    let mut listener = socket::Listener::default();
    listener.listen(config.control_socket.as_deref());
    let site = watch::Sender::new(buses.configure(config, &store).await);
    server.spawn(web::router(store.clone())).context("cannot start the web server")?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "listening on {url}");
    announce(&url);
    notify(&[NotifyState::Ready]);

    let watchdog = sd_notify::watchdog_enabled();
    let mut tick = tokio::time::interval(
        watchdog.map_or(REPORT_EVERY, |limit| (limit / 3).clamp(Duration::from_millis(10), REPORT_EVERY)),
    );
    tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let under_systemd = std::env::var_os("NOTIFY_SOCKET").is_some();
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => {
                notify(&[NotifyState::Reloading, NotifyState::monotonic_usec_now().unwrap_or(NotifyState::Reloading)]);
                // On this thread: each other thread would keep a heap of its own afterwards.
                let loaded = Config::load(&site.borrow().config.path);
                match loaded {
                    Ok(config) => {
                        listener.listen(config.control_socket.as_deref());
                        site.send_replace(buses.configure(config, &store).await);
                        tracing::info!("config reloaded");
                    }
                    Err(problems) => refuse_reload(&problems, &store),
                }
                notify(&[NotifyState::Ready]);
            }
            client = listener.accept() => drop(tokio::spawn(socket::serve(client, site.subscribe()))),
            _ = tick.tick(), if under_systemd => report(&store, watchdog.is_some()),
        }
    }
    notify(&[NotifyState::Stopping]);
    buses.stop().await;
    tracing::info!("stopped");
    Ok(())
}

fn refuse_reload(problems: &Problems, store: &Store) {
    store.note_failed_reload();
    problems.to_string().lines().for_each(|problem| tracing::error!("{problem}"));
    tracing::error!("the reload is refused, and the old config stays in force");
}

fn report(store: &Store, watchdog: bool) {
    let status = match store.meters_up() {
        (_, 0) => "no meters configured: run `gavazzi-exporter scan`".to_owned(),
        (up, all) => format!("{up} of {all} meters up"),
    };
    let states = [NotifyState::Status(&status), NotifyState::Watchdog];
    notify(if watchdog && store.is_healthy() { &states } else { &states[..1] });
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!(%error, "cannot notify systemd");
    }
}

#[cfg(test)]
mod tests;
