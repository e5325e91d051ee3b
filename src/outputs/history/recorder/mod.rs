//! Fills the history: takes the counters from the store at each quarter hour, and has a thread write them.

mod boundary_read;
mod checker;
mod clock;
mod health;
mod queue;
mod sampler;
mod service;
mod state;
mod task;
#[cfg(test)]
pub(in crate::outputs) mod tests;
mod track;
mod writer;

pub use service::Recorder;
pub use state::{HistoryHandle, HistoryView};
