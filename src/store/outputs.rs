//! How the outputs are doing. Each tells it in the same terms, so `/metrics` and the status page need not know them.

use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct OutputHealth {
    /// As in the config, and in the label `output`.
    pub key: &'static str,
    pub title: &'static str,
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
pub type HealthProbe = Arc<dyn Fn() -> Option<OutputHealth> + Send + Sync>;
