//! How the outputs are doing. Each tells it in the same terms, so `/metrics` and the status page need not know them.

use std::sync::Arc;

use crate::util::shared::Shared;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Output {
    History,
    ModbusServer,
    Mqtt,
    Api,
}

impl Output {
    /// As in the config, and in the label `output`.
    pub fn key(self) -> &'static str {
        match self {
            Self::History => "history",
            Self::ModbusServer => "modbus_server",
            Self::Mqtt => "mqtt",
            Self::Api => "api",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::History => "History",
            Self::ModbusServer => "Modbus TCP server",
            Self::Mqtt => "MQTT",
            Self::Api => "JSON over HTTP",
        }
    }
}

#[derive(Clone, Debug)]
pub struct OutputHealth {
    pub output: Output,
    /// What it is doing, in a few words. It must hold no secret.
    pub summary: String,
    /// Why it does not work, and what to check.
    pub problem: Option<String>,
    /// Those of one metric stand together.
    pub metrics: Vec<MetricSample>,
}

/// One sample on `/metrics`. It is a counter if its name ends in `_total`.
#[derive(Clone, Debug)]
pub struct MetricSample {
    pub name: &'static str,
    pub help: &'static str,
    pub labels: Vec<(&'static str, String)>,
    pub value: f64,
}

impl MetricSample {
    pub fn new(name: &'static str, help: &'static str, value: f64) -> Self {
        Self { name, help, labels: Vec::new(), value }
    }
}

/// Gives None while the output is off. Each scrape calls it, so it must never wait for a disk or a network.
type Probe = Arc<dyn Fn() -> Option<OutputHealth> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Outputs(Shared<Vec<Probe>>);

impl Outputs {
    pub fn add(&self, probe: impl Fn() -> Option<OutputHealth> + Send + Sync + 'static) {
        self.0.lock().push(Arc::new(probe));
    }

    pub(super) fn health(&self) -> Vec<OutputHealth> {
        let probes = self.0.lock().clone();
        let mut all: Vec<_> = probes.iter().filter_map(|probe| probe()).collect();
        all.sort_by_key(|health| health.output);
        all
    }
}
