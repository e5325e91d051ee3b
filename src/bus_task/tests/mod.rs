//! The bus task against the simulator, in simulated time.

mod clients;
mod counters;
mod families;
mod frames;
pub mod full_lines;
mod missing;
mod odd_hardware;
mod outages;
mod refusals;
pub mod rig;
mod scheduling;
mod storm;
mod strangers;
mod wrong_words;
