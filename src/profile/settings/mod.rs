//! What a family's settings and resets are, and their values as people read and type them. No I/O.

mod meter;
#[cfg(test)]
mod reference_tests;
mod reset;
mod setting;
mod table;
#[cfg(test)]
mod tests;
mod typed;
mod value;

pub use meter::MeterSettings;
pub use reset::{Effect, Reset, ResetItem};
pub use setting::{Form, PortKey, Ranges, Setting, While};
pub use table::{Procedure, SettingsTable};
pub use typed::selects;
