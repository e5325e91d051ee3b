//! Counts the answers, for `/metrics` and the status page.

use std::collections::BTreeMap;

use axum::http::StatusCode;

use crate::store::{MetricSample, OutputHealth};
use crate::util::shared::Shared;

#[derive(Clone, Default)]
pub struct Usage(Shared<BTreeMap<StatusCode, u64>>);

impl Usage {
    pub fn count(&self, status: StatusCode) {
        *self.0.lock().entry(status).or_default() += 1;
    }

    /// None until the first request, so that a site without scripts is not told about them.
    pub fn health(&self) -> Option<OutputHealth> {
        let (mut answered, mut failed, mut metrics) = (0, 0, Vec::new());
        for (status, count) in self.0.lock().iter() {
            *(if status.is_success() { &mut answered } else { &mut failed }) += count;
            metrics.push(MetricSample {
                name: "gavazzi_exporter_api_requests_total",
                help: "Requests for JSON, by the status of the answer.",
                labels: vec![("code", status.as_str().to_owned())],
                value: *count as f64,
            });
        }
        let summary = format!("requests: {answered} answered, {failed} with an error");
        (!metrics.is_empty()).then_some(OutputHealth {
            key: "api",
            title: "JSON over HTTP",
            summary,
            problem: None,
            metrics,
        })
    }
}
