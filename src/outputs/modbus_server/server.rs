//! Keeps the port open as the config says, and decides who comes in.

use std::future::ready;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use tokio::io::{DuplexStream, duplex};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_modbus::server::tcp::Server;

use super::clients::Client;
use super::conversation::{Conversation, LONGEST_FRAME};
use super::service::Reader;
use super::state::{Closed, Route, State};
use crate::bus_task::relay::Relay;
use crate::config::Config;
use crate::store::Store;
use crate::util::listen::listen;
use crate::util::logging::Damper;
use crate::util::shared::Shared;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub struct ModbusServer {
    pub(super) state: Shared<State>,
    /// With the address that it is for.
    listening: Option<(String, JoinHandle<()>)>,
}

impl ModbusServer {
    /// It is off until it is configured.
    pub fn new(store: &Store) -> Self {
        let state = Shared::<State>::default();
        let probed = state.clone();
        store.outputs.add(move || probed.lock().health());
        Self { state, listening: None }
    }

    /// `relays` are those of the config's buses. Connections stay open if the address does, and they are still allowed.
    pub async fn configure(&mut self, config: &Config, relays: impl Iterator<Item = Relay>) {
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

async fn serve_for_ever(address: String, state: Shared<State>) {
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

async fn serve(address: &str, state: &Shared<State>) -> anyhow::Result<()> {
    let listener = TcpListener::from_std(listen(address, "`listen`")?)?;
    let bound = listener.local_addr()?;
    state.lock().socket = Some(Ok(bound));
    tracing::info!("the Modbus server is up on {bound}");
    let on_connected = |stream, peer: std::net::SocketAddr| ready(Ok(admit(stream, peer.ip().to_canonical(), state)));
    // A conversation notices by itself that tokio-modbus has ended.
    Server::new(listener).serve(&on_connected, drop).await.context("cannot accept a connection")
}

/// Gives tokio-modbus its side of a new conversation, if the host may have one.
fn admit(client: TcpStream, host: IpAddr, shared: &Shared<State>) -> Option<(Reader, DuplexStream)> {
    let mut state = shared.lock();
    let config = state.config.as_ref()?;
    if !config.allows(host) {
        state.turn_away(host);
        return None;
    }
    let others = config.max_connections - 1;
    let closed = state.clients.cut_down_to(others);
    state.note_closed(Closed::Limit, closed);

    // Without it, replies only come later.
    let _ = client.set_nodelay(true);
    let ((server, far_end), last_request) = (duplex(LONGEST_FRAME), Shared::new(None));
    let conversation = Conversation { client, server, state: shared.clone(), last_request: last_request.clone() };
    state.clients.add(Client { host, last_request, task: tokio::spawn(conversation.run()).abort_handle() });
    Some((Reader(shared.clone()), far_end))
}
