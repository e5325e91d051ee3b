//! The running exporter: its bus tasks, its servers, its signals and its reports to systemd.

mod buses;
mod heap;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use self::buses::Buses;
use crate::bus_task::Site;
use crate::config::Config;
use crate::control::socket;
use crate::outputs::history::recorder::Recorder;
use crate::outputs::modbus_server::ModbusServer;
use crate::outputs::mqtt::{self, Mqtt};
use crate::outputs::web::{self, Server};
use crate::store::{Change, Store};
use crate::util::text::Problems;

const REPORT_EVERY: Duration = Duration::from_secs(2);

/// Runs until SIGTERM or SIGINT. `announce` is called once everything is started.
pub async fn run(config: Config, server: Server, announce: impl FnOnce(&str)) -> anyhow::Result<()> {
    heap::share_among_threads();
    let (mut terminate, mut interrupt, mut hangup) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?);
    let (store, mut buses, url) = (Store::default(), Buses::default(), server.url());
    let (mut mqtt, mqtt_settings) = (Mqtt::default(), mqtt::Settings::of(&config)?);
    let mut listener = socket::Listener::default();
    listener.listen(config.control_socket.as_deref());
    let mut recorder = Recorder::new(&store);
    recorder.configure(&config).await;
    let site = watch::Sender::new(buses.configure(config, &store).await);
    mqtt.configure(mqtt_settings, &store);
    recorder.follow(&site.borrow());
    let mut modbus_server = ModbusServer::new(&store);
    share_meters(&mut modbus_server, &site).await;
    server.spawn(web::router(store.clone(), recorder.handle())).context("cannot start the web server")?;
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
                let loaded = Config::load(&site.borrow().config.path);
                match loaded.and_then(|config| Ok((mqtt::Settings::of(&config)?, config))) {
                    Ok((mqtt_settings, config)) => {
                        listener.listen(config.control_socket.as_deref());
                        recorder.configure(&config).await;
                        site.send_replace(buses.configure(config, &store).await);
                        mqtt.configure(mqtt_settings, &store);
                        recorder.follow(&site.borrow());
                        share_meters(&mut modbus_server, &site).await;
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
    tokio::join!(buses.stop(), mqtt.stop());
    recorder.stop().await;
    tracing::info!("stopped");
    Ok(())
}

async fn share_meters(server: &mut ModbusServer, site: &watch::Sender<Arc<Site>>) {
    let site = site.borrow().clone();
    server.configure(&site.config, site.buses().map(|(_, bus)| bus.relay.clone())).await;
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
