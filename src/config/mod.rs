//! The config file, turned into checked settings.

mod allocations;
mod breakers;
mod bus;
mod checked;
mod fields;
mod file;
mod history;
mod lines;
mod meter;
mod modbus_server;
mod mqtt;
mod places;
mod sums;
#[cfg(test)]
mod tests;

pub use checked::{BusConfig, MeterConfig, Polling};
pub use file::{Config, DEFAULT_PATH};
pub use lines::Lines;
pub use modbus_server::ModbusServerConfig;
pub use mqtt::{Broker, MqttConfig, is_unsendable};
pub use places::Places;
pub use sums::{Member, Sum};
