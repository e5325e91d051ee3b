//! What a meter's counters, power and rating give the judge and the history.

use std::sync::Arc;

use super::counters::{CounterReading, Witness};
use super::record::MeterRecord;
use crate::config::MeterConfig;
use crate::profile::{MeterInfo, Quantity, Scope, Statistic, Unit};

/// The highest current that a current transformer gives a meter, in amperes.
const CT_SECONDARY: f64 = 5.0;

pub struct MeterEnergy {
    pub info: Arc<MeterInfo>,
    pub readings: Vec<CounterReading>,
}

impl MeterRecord {
    /// None until the device is known to be this meter.
    pub(super) fn energy(&self, config: &MeterConfig) -> Option<MeterEnergy> {
        let (info, device) = (self.health.info.clone().filter(|_| self.is_meter(config))?, self.device.lock());
        let readings = self.readings.table.series.iter().filter_map(|series| device.last_accepted(series));
        Some(MeterEnergy { info, readings: readings.collect() })
    }

    pub(super) fn witness(&self) -> Witness {
        let (mut watts, mut volts, mut ct_ratio) = (None::<f64>, 0.0_f64, None);
        for (series, slot) in self.readings.iter().filter(|(series, _)| series.metric.statistic == Statistic::Now) {
            let Some(value) = slot.value.map(f64::abs) else { continue };
            if matches!(series.metric.unit, Unit::Watts | Unit::Vars | Unit::Voltamperes) {
                watts = Some(value.max(watts.unwrap_or(0.0)));
            } else if series.metric.is(Scope::Phase, Quantity::Voltage) {
                volts = volts.max(value);
            } else if series.metric.quantity == Quantity::CtRatio {
                *ct_ratio.get_or_insert(0.0) += value;
            }
        }
        let amperes = self.breaker.or(ct_ratio.map(|ratio| ratio * CT_SECONDARY));
        Witness {
            watts: watts.map(|watts| self.power.iter().map(|(_, watts)| watts.abs()).fold(watts, f64::max)),
            rated_watts: amperes.map(|amperes| 3.0 * volts * amperes).filter(|watts| *watts > 0.0),
        }
    }
}
