//! What must be unique or limited across the file.

use std::collections::{BTreeSet, HashMap};

use super::checked::MeterConfig;
use super::fields::Fields;
use super::modbus_server::ModbusServerConfig;
use crate::profile::Catalog;

const MAX_METERS: usize = 4000;
const MAX_SERIES: usize = 1_000_000;
/// What a meter of unknown model is counted as.
const TYPICAL_SERIES: usize = 150;

pub struct Allocations<'a> {
    pub catalog: &'a Catalog,
    pub labels: BTreeSet<&'a str>,
    /// The server's config, which collects the unit ids as the meters are read.
    pub modbus_server: Option<ModbusServerConfig>,
    /// The line of the first use of each name, port and address.
    first_uses: HashMap<(String, String), usize>,
    meters: usize,
    series: usize,
}

impl<'a> Allocations<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self {
            catalog,
            labels: catalog.labels(),
            modbus_server: None,
            first_uses: HashMap::new(),
            meters: 0,
            series: 0,
        }
    }

    /// Tells whether the value was free.
    pub fn claim(&mut self, fields: &Fields, key: &str, scope: &str, value: &str, cure: &str) -> bool {
        let first = self.first_uses.insert((format!("{scope} {key}"), value.to_owned()), fields.line_of(key));
        if let Some(first) = first {
            fields.complain(key, format!("{value:?} is already used on line {first}: {cure}"));
        }
        first.is_none()
    }

    pub fn is_full(&self) -> bool {
        self.meters > MAX_METERS || self.series > MAX_SERIES
    }

    pub fn count(&mut self, bus: &Fields, meter: &MeterConfig) {
        let values = meter.pinned.iter().flat_map(|model| &model.profile.values);
        let values =
            values.filter(|value| value.variable.is_none() && meter.polling.intervals[value.group as usize].is_some());
        self.meters += 1;
        self.series += values.map(|value| value.points()).sum::<usize>().max(TYPICAL_SERIES);
        if self.is_full() {
            let limit =
                if self.meters > MAX_METERS { format!("{MAX_METERS} meters") } else { format!("{MAX_SERIES} series") };
            bus.complain("meter", format!("the config passes the limit of {limit} on this bus: run a second exporter"));
        }
    }
}
