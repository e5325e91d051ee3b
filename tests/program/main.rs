//! The real binary, as users run it, against its own simulator.
//!
//! These tests mostly wait for the wire. They share one target, because cargo runs one target after another.

#[path = "../common/mod.rs"]
mod common;

mod api;
mod circles;
mod daemon;
mod history;
mod modbus_server;
mod mqtt;
mod odd_lines;
mod ping;
mod read;
mod scan;
mod settings;
mod web;
