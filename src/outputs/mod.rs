//! The ways by which values leave the exporter.

pub mod history;
pub mod modbus_server;
pub mod mqtt;
pub mod web;
