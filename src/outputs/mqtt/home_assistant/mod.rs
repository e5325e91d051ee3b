//! Home Assistant's discovery: a device for each meter, with an entity for each series.

mod announcement;
mod counters;
mod entity;

pub use announcement::announcement;
pub use counters::Counters;
