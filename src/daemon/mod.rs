//! The running exporter: its bus tasks, its servers, its signals and its reports to systemd.

mod buses;

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use self::buses::Buses;
use crate::bus_task::Site;
use crate::config::Config;
use crate::control::socket;
use crate::outputs::Outputs;
use crate::outputs::web::Server;
use crate::store::{Change, Store};
use crate::util::heap;
use crate::util::text::Problems;

const REPORT_EVERY: Duration = Duration::from_secs(2);

/// Runs until SIGTERM or SIGINT. `announce` is called once everything is started.
pub async fn run(config: Config, server: Server, announce: impl FnOnce(&str)) -> anyhow::Result<()> {
    heap::share_among_threads();
    let (mut terminate, mut interrupt, mut hangup) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?);
    let (store, mut buses, url) = (Store::default(), Buses::default(), server.url());
    let (mut outputs, mut listener) = (Outputs::new(&store, Some(server)), socket::Listener::default());
    outputs.check(&config)?;
    listener.listen(config.control_socket.as_deref());
    let site = watch::Sender::new(apply(config, &store, &mut buses, &mut outputs).await?);
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "listening on {url}");
    announce(&url);
    notify(&[NotifyState::Ready]);

    let watchdog = sd_notify::watchdog_enabled();
    let mut tick = tokio::time::interval(
        watchdog.map_or(REPORT_EVERY, |limit| (limit / 3).clamp(Duration::from_millis(10), REPORT_EVERY)),
    );
    tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let under_systemd = std::env::var_os("NOTIFY_SOCKET").is_some();
    let mut changes = store.follow();
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => {
                notify(&[NotifyState::Reloading, NotifyState::monotonic_usec_now().unwrap_or(NotifyState::Reloading)]);
                let path = site.borrow().config.path.clone();
                // Polling goes on meanwhile: a large config takes long to parse on a Pi.
                let loaded = tokio::task::spawn_blocking(move || Config::load(&path)).await?;
                match loaded.and_then(|config| outputs.check(&config).map(|()| config)) {
                    Ok(config) => {
                        listener.listen(config.control_socket.as_deref());
                        site.send_replace(apply(config, &store, &mut buses, &mut outputs).await?);
                        tracing::info!("config reloaded");
                    }
                    Err(problems) => refuse_reload(&problems, &store),
                }
                heap::return_free_memory();
                notify(&[NotifyState::Ready]);
            }
            client = listener.accept() => drop(tokio::spawn(socket::serve(client, site.subscribe()))),
            change = changes.recv(), if under_systemd => {
                if matches!(change, Ok(Change::UpOrDown(_))) {
                    report(&store, false);
                }
            }
            _ = tick.tick(), if under_systemd => report(&store, watchdog.is_some()),
        }
    }
    notify(&[NotifyState::Stopping]);
    tokio::join!(buses.stop(), outputs.stop());
    tracing::info!("stopped");
    Ok(())
}

/// Puts a checked config in force, at the start and at each reload.
async fn apply(config: Config, store: &Store, buses: &mut Buses, outputs: &mut Outputs) -> anyhow::Result<Arc<Site>> {
    outputs.prepare(&config).await;
    let site = buses.configure(config, store).await;
    outputs.apply(&site).await?;
    Ok(site)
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
