//! Simulated meters on a wire-timed line, with faults.

mod answers;
mod demo;
mod family;
mod fault;
mod fault_spec;
mod line;
mod line_faults;
mod meter;
mod offline;
mod physics;
mod port;
mod replay;
mod responder;
mod simulator;
mod spec;
#[cfg(test)]
mod tests;
mod writes;

pub use demo::{demo_config, demo_meters};
pub use fault_spec::{Fault, fault_help};
pub use offline::offline_meter;
pub use port::{Endpoint, start};
pub use simulator::Simulator;
pub use spec::MeterSpec;
#[cfg(test)]
pub use {line::serve, simulator::Exchange};
