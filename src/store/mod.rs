//! Applies the pollers' events. It is the only place where a value becomes visible: outputs read snapshots of it.

mod bus;
mod conditions;
mod counters;
mod energy;
mod exposition;
mod meter_entry;
mod outputs;
mod readings;
pub mod readout;
mod record;
mod series;
mod site;
mod snapshot;

pub use bus::BusHealth;
pub use conditions::Concern;
pub use counters::{
    CounterReading, FormerLevel, Habit, Movement, Place, Rename, Run, RunStart, StoredCounter, StoredMeter,
};
pub use energy::MeterEnergy;
pub use exposition::{CONTENT_TYPE, Exposition};
pub use meter_entry::{Applied, Change, MeterEntry};
pub use outputs::{HealthProbe, MetricSample, OutputHealth};
pub use record::{Doubts, MeterRecord};
pub use series::{Series, Table};
pub use site::{BusEntry, Store};
pub use snapshot::{BusSnapshot, MeterSnapshot, Snapshot};
