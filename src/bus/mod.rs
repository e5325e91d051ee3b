//! Links, framing, timing and the defences against late and foreign replies. Knows nothing of what registers mean.

mod adapter;
mod audit;
mod cause;
mod claim;
mod exchange;
pub mod frame;
mod framer;
mod learned_timing;
mod line;
mod link;
mod observed;
mod pending;
mod serial;
mod settings;
mod target;
mod tty;

pub use audit::{Mark, Validity};
pub use cause::{Cause, Reason};
pub use claim::Claimant;
pub use frame::{Framing, Read};
pub use line::{Line, SendsWrites};
pub use link::Stream;
pub use settings::{Device, Parity, Port, Wire};
pub use target::{Outcome, Target};
