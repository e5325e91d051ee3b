//! The values that a meter gave, and what it did not give.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::bus::Read;
use crate::profile::dump::Dump;
use crate::profile::{Group, Labels, MeterInfo, Metric};
use crate::store::MeterSnapshot;

#[derive(Serialize, Deserialize)]
pub struct Sample {
    pub metric: Arc<Metric>,
    pub labels: Labels,
    pub group: Group,
    pub value: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Readout {
    pub info: MeterInfo,
    pub samples: Vec<Sample>,
    pub out_of_range: usize,
    pub refused: Vec<Read>,
    /// Groups of which some values could not be read.
    pub incomplete: Vec<Group>,
    pub dump: Option<Dump>,
}

impl Readout {
    /// Leaves out what the exporter counts itself.
    pub fn of(snapshot: &MeterSnapshot) -> Self {
        let samples = snapshot.samples().filter(|(series, _)| !series.is_derived()).map(|(series, value)| Sample {
            metric: series.metric.clone(),
            labels: series.labels.clone(),
            group: series.group,
            value,
        });
        let info = snapshot.health.info.as_deref().cloned().unwrap_or_default();
        Self { info, samples: samples.collect(), out_of_range: snapshot.out_of_range, ..Self::default() }
    }
}
