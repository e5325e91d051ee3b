//! From the store's readings through the file to a report, in made-up time.

mod clocks;
mod file;
mod line;
mod model;
mod queue;
pub mod world;
