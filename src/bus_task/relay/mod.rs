//! Reads for the clients of the Modbus TCP server: what they may read, a short-lived cache of registers, and which of
//! their reads is next. It sits between the server and the task of a bus, and cannot express a write.

mod access;
mod backoff;
mod patterns;
mod register_cache;
mod replies;
mod shared;

pub use register_cache::{ClientRead, RelayError};
pub use shared::{NextRead, Relay};
