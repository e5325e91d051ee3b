//! The one place that decides whether a counter's move was energy used, and which device it was read from.

mod device;
mod evidence;
mod judge;
mod known_devices;
mod run;
mod stored;

pub use device::{Circumstances, Device};
pub use evidence::{Habit, Movement, Witness};
pub use judge::Ruling;
pub use known_devices::{Found, KnownDevices, Recognised, Rename};
pub use run::{CounterReading, Run, RunStart};
pub use stored::{FormerLevel, Place, StoredCounter, StoredMeter};
