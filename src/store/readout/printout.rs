//! A reading with all that is printed about it, and its form as JSON.

use serde_json::json;

use super::hints::{self, Hint};
use super::values::Readout;
use crate::config::{BusConfig, MeterConfig};

pub struct Printout<'a> {
    pub bus: &'a BusConfig,
    pub meter: &'a MeterConfig,
    pub time: String,
    pub reading: Readout,
    pub hints: Vec<Hint>,
}

impl<'a> Printout<'a> {
    pub fn new(bus: &'a BusConfig, meter: &'a MeterConfig, time: jiff::Timestamp, reading: Readout) -> Self {
        Self { bus, meter, time: format!("{time:.0}"), hints: hints::of(&reading), reading }
    }

    pub fn json(&self) -> serde_json::Value {
        let Readout { info, samples, .. } = &self.reading;
        let values = samples.iter().map(|s| json!({ "metric": s.metric, "labels": s.labels, "value": s.value }));
        json!({
            "meter": self.meter.name,
            "bus": self.bus.name,
            "address": self.meter.address,
            "model": info.model,
            "variant": info.variant,
            "serial": info.serial,
            "firmware": info.firmware,
            "time": self.time,
            "values": Vec::from_iter(values),
            "hints": self.hints,
        })
    }
}
