//! Applies the pollers' events. It is the only place where a value becomes visible: outputs read snapshots of it.

mod bus;
mod conditions;
mod counters;
mod energy;
mod exposition;
mod outputs;
mod readings;
pub mod readout;
mod record;
mod series;
mod site;
mod snapshot;

pub use bus::BusHealth;
pub use conditions::Concern;
pub use counters::CounterReading;
pub use energy::{MeterEnergy, StoredMeter};
pub use exposition::{CONTENT_TYPE, Exposition};
pub use outputs::{HealthProbe, MetricSample, OutputHealth};
pub use record::{Doubts, MeterRecord};
pub use series::{Series, Table};
pub use site::{BusEntry, Change, MeterEntry, Store};
pub use snapshot::{BusSnapshot, MeterSnapshot, Snapshot};
