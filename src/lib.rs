//! Prometheus exporter for Carlo Gavazzi energy meters. The product is the binary; this library only serves it.

mod bus;
mod bus_task;
mod cli;
mod columns;
mod config;
mod control;
mod daemon;
mod dump;
mod history;
mod listen;
mod logging;
mod modbus_server;
mod mqtt;
mod poll;
mod profile;
mod reading;
mod recorder;
mod relay;
mod settings;
mod shared;
mod sim;
mod store;
#[cfg(test)]
mod testing;
mod text;
mod timer;
mod tls;
mod web;

pub use cli::main;
