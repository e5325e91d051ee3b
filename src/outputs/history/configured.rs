//! What the history needs to know of the config.

use crate::config::{Config, Sum};
use crate::profile::Labels;

#[derive(Debug, Default)]
pub struct Configured {
    /// The name and the labels of each.
    pub meters: Vec<(String, Labels)>,
    pub sums: Vec<Sum>,
}

impl Configured {
    pub fn of(config: &Config) -> Self {
        let meters = config.buses.iter().flat_map(|bus| &bus.meters);
        let meters = meters.map(|meter| (meter.name.clone(), meter.labels.clone())).collect();
        Self { meters, sums: config.sums.clone() }
    }

    pub(super) fn labels_of(&self, meter: &str) -> Option<&Labels> {
        self.meters.iter().find(|(name, _)| name == meter).map(|(_, labels)| labels)
    }

    pub(super) fn has(&self, meter: &str) -> bool {
        self.labels_of(meter).is_some()
    }
}
