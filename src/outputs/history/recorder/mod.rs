//! Fills the history: takes the counters from the store at each quarter hour, and has a thread write them.

mod clock;
mod health;
mod notebook;
mod queue;
mod rush;
mod service;
mod task;
#[cfg(test)]
mod tests;
mod track;
mod writer;

pub use service::Recorder;
