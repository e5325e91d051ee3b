//! How the connection is doing, for the log, `/metrics` and the status page.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Broker;
use crate::store::{Figure, Output, OutputHealth, Outputs};
use crate::util::shared::Shared;
use crate::util::text::printable;

const SLOW: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub struct Health(Shared<Facts>);

#[derive(Default)]
struct Facts {
    /// None while MQTT is off.
    broker: Option<Broker>,
    connection: Connection,
    waiting_since: Option<Instant>,
    messages: u64,
    connections: u64,
    failures: u64,
}

#[derive(Default, PartialEq)]
enum Connection {
    #[default]
    Untried,
    Open,
    Failed(String),
}

impl Health {
    pub fn reported_to(outputs: &Outputs) -> Self {
        let health = Self::default();
        let probed = health.clone();
        outputs.add(move || probed.0.lock().report());
        health
    }

    pub fn aim_at(&self, broker: &Broker) {
        let mut facts = self.0.lock();
        (facts.broker, facts.connection) = (Some(broker.clone()), Connection::Untried);
    }

    pub fn switch_off(&self) {
        self.0.lock().broker = None;
    }

    pub fn note_connection(&self) {
        let mut facts = self.0.lock();
        facts.connection = Connection::Open;
        facts.connections += 1;
        let broker = facts.broker_name();
        drop(facts);
        tracing::info!("MQTT: connected to {broker}");
    }

    /// Logs a cause once, however long it lasts.
    pub fn note_failure(&self, error: &anyhow::Error) {
        let cause = printable(&format!("{error:#}"));
        let (mut facts, failed) = (self.0.lock(), Connection::Failed(cause.clone()));
        let is_news = facts.connection != failed;
        facts.connection = failed;
        facts.failures += 1;
        let broker = facts.broker_name();
        drop(facts);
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

impl Facts {
    fn broker_name(&self) -> String {
        self.broker.as_ref().map(Broker::to_string).unwrap_or_default()
    }

    fn report(&self) -> Option<OutputHealth> {
        let summary = format!("{}, {} messages confirmed", self.broker.as_ref()?, self.messages);
        let problem = match &self.connection {
            Connection::Untried => Some("not connected yet".to_owned()),
            Connection::Failed(cause) => Some(cause.clone()),
            Connection::Open if self.waiting_since.is_some_and(|since| since.elapsed() >= SLOW) => {
                Some("the broker has stopped answering: check its load, and the network".to_owned())
            }
            Connection::Open => None,
        };
        let figures = [
            ("gavazzi_exporter_mqtt_messages_total", "Messages that the broker has confirmed.", self.messages),
            ("gavazzi_exporter_mqtt_connections_total", "Connections that the broker has accepted.", self.connections),
            (
                "gavazzi_exporter_mqtt_failures_total",
                "Connections that could not be made, or were lost.",
                self.failures,
            ),
        ];
        let figures = figures.map(|(name, help, count)| Figure::new(name, help, count as f64)).into();
        Some(OutputHealth { output: Output::Mqtt, summary, problem, figures })
    }
}
