//! Reads on behalf of other programs: what they may read, the words that are fresh enough for them, and which read of
//! theirs is next. It stands between the Modbus TCP server and the task of a bus, and has no way to say a write.

mod cache;
mod demand;
mod desk;
mod mirror;
mod rules;
mod setbacks;

pub use desk::{Relay, Wanted};
pub use mirror::{Errand, Refusal};
