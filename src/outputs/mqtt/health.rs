//! How the connection is doing, for the log, `/metrics` and the status page.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Broker;
use crate::store::{MetricSample, OutputHealth};
use crate::util::shared::Shared;
use crate::util::text::printable;

const SLOW: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub struct MqttHealth(Shared<HealthState>);

#[derive(Default)]
struct HealthState {
    /// None while MQTT is off.
    broker: Option<Broker>,
    connection: ConnectionState,
    waiting_since: Option<Instant>,
    messages: u64,
    connections: u64,
    failures: u64,
}

#[derive(Default, PartialEq)]
enum ConnectionState {
    #[default]
    Untried,
    Open,
    Failed(String),
}

impl MqttHealth {
    pub fn report(&self) -> Option<OutputHealth> {
        let state = self.0.lock();
        let summary = format!("{}, {} messages confirmed", state.broker.as_ref()?, state.messages);
        let problem = match &state.connection {
            ConnectionState::Untried => Some("not connected yet".to_owned()),
            ConnectionState::Failed(cause) => Some(cause.clone()),
            ConnectionState::Open if state.waiting_since.is_some_and(|since| since.elapsed() >= SLOW) => {
                Some("the broker has stopped answering: check its load, and the network".to_owned())
            }
            ConnectionState::Open => None,
        };
        let metrics = [
            ("gavazzi_exporter_mqtt_messages_total", "Messages that the broker has confirmed.", state.messages),
            ("gavazzi_exporter_mqtt_connections_total", "Connections that the broker has accepted.", state.connections),
            (
                "gavazzi_exporter_mqtt_failures_total",
                "Connections that could not be made, or were lost.",
                state.failures,
            ),
        ];
        let metrics = metrics.map(|(name, help, count)| MetricSample::new(name, help, count as f64)).into();
        Some(OutputHealth { key: "mqtt", title: "MQTT", summary, problem, metrics })
    }

    pub fn aim_at(&self, broker: &Broker) {
        let mut state = self.0.lock();
        (state.broker, state.connection) = (Some(broker.clone()), ConnectionState::Untried);
    }

    pub fn switch_off(&self) {
        self.0.lock().broker = None;
    }

    pub fn note_connection(&self) {
        let mut state = self.0.lock();
        state.connection = ConnectionState::Open;
        state.connections += 1;
        let broker = state.broker_name();
        drop(state);
        tracing::info!("MQTT: connected to {broker}");
    }

    /// Logs a cause once, however long it lasts.
    pub fn note_failure(&self, error: &anyhow::Error) {
        let cause = printable(&format!("{error:#}"));
        let (mut state, failed) = (self.0.lock(), ConnectionState::Failed(cause.clone()));
        let is_news = state.connection != failed;
        state.connection = failed;
        state.failures += 1;
        let broker = state.broker_name();
        drop(state);
        if is_news {
            tracing::warn!("MQTT: no connection to {broker}, and trying again: {cause}");
        }
    }

    pub fn note_delivery(&self) {
        self.0.lock().messages += 1;
    }

    pub fn note_waiting(&self, since: Option<Instant>) {
        self.0.lock().waiting_since = since;
    }
}

impl HealthState {
    fn broker_name(&self) -> String {
        self.broker.as_ref().map(Broker::to_string).unwrap_or_default()
    }
}
