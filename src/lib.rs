//! Prometheus exporter for Carlo Gavazzi energy meters. The product is the binary; this library only serves it.

mod bus;
mod bus_task;
mod cli;
mod config;
mod control;
mod daemon;
mod outputs;
mod poll;
mod profile;
mod sim;
mod store;
mod util;

pub use cli::main;
