//! Judges each counter reading.

mod guard;
mod memory;
mod serials;

pub use guard::{Movement, Ruling};
pub use memory::{CounterReading, Memory};
pub use serials::Serials;
