//! Keeps the port open as the config says, and admits or refuses each connection.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::future::LocalBoxFuture;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::clients::ClientHandle;
use super::connection::ClientConnection;
use super::state::{CloseReason, Route, ServerState};
use crate::bus_task::Site;
use crate::bus_task::relay::Relay;
use crate::config::Config;
use crate::outputs::life_cycle::Output;
use crate::store::HealthProbe;
use crate::util::listen::listen;
use crate::util::logging::Damper;
use crate::util::shared::Shared;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct ModbusServer {
    pub(super) state: Shared<ServerState>,
    /// With the address that it is for.
    listening: Option<(String, JoinHandle<()>)>,
}

impl Output for ModbusServer {
    fn apply<'a>(&'a mut self, site: &'a Site) -> LocalBoxFuture<'a, anyhow::Result<()>> {
        Box::pin(async move {
            self.configure(&site.config, site.buses().map(|(_, bus)| bus.relay.clone())).await;
            Ok(())
        })
    }

    fn health(&self) -> HealthProbe {
        let state = self.state.clone();
        Arc::new(move || state.lock().health())
    }
}

impl ModbusServer {
    /// `relays` are those of the config's buses. Connections stay open if the address does, and they are still allowed.
    pub(super) async fn configure(&mut self, config: &Config, relays: impl Iterator<Item = Relay>) {
        let own = config.modbus_server.as_ref();
        if let Some((_, task)) = self.listening.take_if(|(old, _)| own.is_none_or(|own| own.listen != *old)) {
            task.abort();
            // The new address may need the old one's port.
            let _ = task.await;
            let mut state = self.state.lock();
            state.clients.keep(|_| false);
            state.socket = None;
        }
        let mut state = self.state.lock();
        (state.config, state.routes, state.last_turned_away) = (own.cloned(), route(config, relays), None);
        let Some(own) = own else { return };
        state.clients.keep(|host| own.allows(host));
        state.clients.cut_down_to(own.max_connections);
        self.listening.get_or_insert_with(|| {
            (own.listen.clone(), tokio::spawn(serve_for_ever(own.listen.clone(), self.state.clone())))
        });
    }
}

/// Also tells each relay which of its meters are shared.
fn route(config: &Config, relays: impl Iterator<Item = Relay>) -> Vec<Route> {
    let units = config.modbus_server.as_ref().map_or(&[][..], |server| &server.units);
    let mut routes = Vec::new();
    for (bus, relay) in config.buses.iter().zip(relays) {
        let mut addresses = Vec::new();
        for meter in &bus.meters {
            if let Some(unit) = units.iter().find(|unit| unit.meter == meter.name) {
                routes.push(Route { unit: unit.id, address: meter.address, relay: relay.clone() });
                addresses.push(meter.address);
            }
        }
        relay.share(&addresses);
    }
    routes
}

async fn serve_for_ever(address: String, state: Shared<ServerState>) {
    let mut damper = Damper::default();
    loop {
        if let Err(error) = serve(&address, &state).await {
            let problem = format!("{error:#}. It is tried again every second");
            let before = state.lock().socket.replace(Err(problem.clone()));
            if before != Some(Err(problem.clone())) && damper.allows(Instant::now()) {
                tracing::error!("the Modbus server is down: {problem}");
            }
        }
        sleep(RETRY_PAUSE).await;
    }
}

async fn serve(address: &str, state: &Shared<ServerState>) -> anyhow::Result<()> {
    let listener = TcpListener::from_std(listen(address, "`listen`")?)?;
    let bound = listener.local_addr()?;
    state.lock().socket = Some(Ok(bound));
    tracing::info!("the Modbus server is up on {bound}");
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => admit(stream, peer.ip().to_canonical(), state),
            Err(error) => return Err(error).context("cannot accept a connection"),
        }
    }
}

fn admit(client: TcpStream, host: IpAddr, shared: &Shared<ServerState>) {
    let mut state = shared.lock();
    let Some(config) = &state.config else { return };
    if !config.allows(host) {
        return state.turn_away(host);
    }
    let others = config.max_connections - 1;
    let closed = state.clients.cut_down_to(others);
    state.note_closed(CloseReason::Limit, closed);

    // A failure is harmless: replies only come later.
    let _ = client.set_nodelay(true);
    let last_request = Shared::new(None);
    let connection = ClientConnection { client, state: shared.clone(), last_request: last_request.clone() };
    state.clients.add(ClientHandle { host, last_request, task: tokio::spawn(connection.run()).abort_handle() });
}
