//! Small helpers that know nothing of meters.

pub mod columns;
pub mod files;
pub mod heap;
pub mod listen;
pub mod logging;
pub mod shared;
#[cfg(test)]
pub mod testing;
pub mod text;
pub mod timer;
pub mod tls;
