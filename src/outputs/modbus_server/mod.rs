//! A read-only Modbus TCP server. It reaches a bus only through that bus's `relay`.

mod clients;
mod connection;
mod server;
mod state;
#[cfg(test)]
mod tests;

pub use server::ModbusServer;
