//! The one task that owns a port. It carries out what `poll` decides, hands the events to the store and the log, and
//! lets commands take turns.

mod handle;
mod meter_log;
mod monitor;
mod polled_meter;
pub mod relay;
mod site;
mod task;
#[cfg(test)]
pub mod tests;

pub use handle::{BusAccess, BusHandle, is_abandoned};
pub use site::Site;
pub use task::spawn;
