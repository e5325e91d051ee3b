//! Applies the pollers' events. It is the only place where a value becomes visible: outputs read snapshots of it.

mod bus;
mod concern;
mod energy;
mod exposition;
mod guard;
mod memory;
mod outputs;
mod readings;
mod record;
mod serials;
mod series;
mod site;
mod snapshot;
mod standstill;
mod stillness;

pub use bus::BusHealth;
pub use concern::Concern;
pub use energy::{MeterEnergy, StoredMeter};
pub use exposition::{CONTENT_TYPE, Exposition};
pub use memory::CounterReading;
pub use outputs::{Figure, Output, OutputHealth, Outputs};
pub use record::{Doubts, MeterRecord};
pub use series::{Series, Table};
pub use site::{BusEntry, Change, MeterEntry, Store};
pub use snapshot::{BusSnapshot, MeterSnapshot, Snapshot};
