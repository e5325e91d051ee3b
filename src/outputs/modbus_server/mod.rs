//! A read-only Modbus TCP server. It reaches a bus only through that bus's `relay`.

mod clients;
mod conversation;
mod server;
mod service;
mod state;
#[cfg(test)]
mod tests;

pub use server::ModbusServer;
