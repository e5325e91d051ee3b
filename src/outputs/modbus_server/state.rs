//! The state that the server's tasks share, and the health report made from it.

use std::net::{IpAddr, SocketAddr};

use tokio::time::Instant;

use super::clients::Clients;
use crate::bus_task::relay::Relay;
use crate::config::ModbusServerConfig;
use crate::store::{MetricSample, OutputHealth};
use crate::util::logging::Damper;

/// How a request ended.
#[derive(Clone, Copy)]
pub enum RequestResult {
    Cached,
    Read,
    Forbidden,
    Refused,
    Busy,
    UnknownUnit,
    Unanswered,
}

const RESULTS: [&str; 7] = ["cached", "read", "forbidden", "refused", "busy", "unknown_unit", "unanswered"];

/// Why the server closed a connection.
#[derive(Clone, Copy, Debug)]
pub enum CloseReason {
    NotAllowed,
    Limit,
    Idle,
    Malformed,
}

const CLOSE_REASONS: [&str; 4] = ["not_allowed", "limit", "idle", "malformed"];

/// The way to the meter that has a unit id.
#[derive(Clone)]
pub struct Route {
    pub unit: u8,
    pub address: u8,
    pub relay: Relay,
}

#[derive(Default)]
pub struct ServerState {
    /// None while the server is off.
    pub config: Option<ModbusServerConfig>,
    pub routes: Vec<Route>,
    pub clients: Clients,
    /// Where it listens, or why it does not. None until it has tried.
    pub socket: Option<Result<SocketAddr, String>>,
    pub last_turned_away: Option<IpAddr>,
    results: [u64; RESULTS.len()],
    closed: [u64; CLOSE_REASONS.len()],
    damper: Damper,
}

impl ServerState {
    pub fn note_result(&mut self, reply: RequestResult) {
        self.results[reply as usize] += 1;
    }

    pub fn note_closed(&mut self, why: CloseReason, connections: u64) {
        self.closed[why as usize] += connections;
    }

    pub fn turn_away(&mut self, host: IpAddr) {
        self.note_closed(CloseReason::NotAllowed, 1);
        if self.last_turned_away.replace(host) != Some(host) && self.damper.allows(Instant::now()) {
            tracing::warn!("the Modbus server turned {host} away: add it to `allow` if it may read the meters");
        }
    }

    pub fn health(&self) -> Option<OutputHealth> {
        let (config, connections) = (self.config.as_ref()?, self.clients.count());
        let plural = if connections == 1 { "" } else { "s" };
        let mut summary = match &self.socket {
            Some(Ok(address)) => format!("on {address}, with {connections} connection{plural}"),
            _ => format!("on {}", config.listen),
        };
        summary.extend(self.last_turned_away.map(|host| format!("; last turned away {host}, which `allow` lacks")));

        let mut metrics = vec![MetricSample::new(
            "gavazzi_exporter_modbus_connections",
            "Open connections of clients.",
            connections as f64,
        )];
        let mut add = |name, help, label, values: &[&str], counts: &[u64]| {
            metrics.extend(values.iter().zip(counts).map(|(value, count)| MetricSample {
                labels: vec![(label, (*value).to_owned())],
                ..MetricSample::new(name, help, *count as f64)
            }));
        };
        let help = "Requests of clients, by how they ended.";
        add("gavazzi_exporter_modbus_requests_total", help, "result", &RESULTS, &self.results);
        let help = "Connections that the server closed, by reason.";
        add("gavazzi_exporter_modbus_closed_connections_total", help, "reason", &CLOSE_REASONS, &self.closed);
        let problem = self.socket.clone().and_then(Result::err);
        Some(OutputHealth { key: "modbus_server", title: "Modbus TCP server", summary, problem, metrics })
    }
}
