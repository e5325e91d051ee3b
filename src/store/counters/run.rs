//! What the judge passes on with each reading of a counter.

use std::sync::Arc;

use tokio::time::Instant;

use crate::profile::Counter;

/// Why a run begins.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RunStart {
    /// Nothing is known of the time before.
    #[default]
    First,
    /// It goes on from the last reading in the history.
    Resumed,
    /// The counter has been reset, and counts up from zero.
    Cleared,
    /// The counter has gone to a value that no use explains.
    Jumped,
    /// Another device has been fitted.
    Replaced,
    /// The counter is back where the run before the last one would be by now. So the last one, which began
    /// with this value, was a fault.
    Returned { fault_began_with: f64 },
}

/// Readings of one counter on one device. Only within a run is the difference of two values energy used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    pub cause: RunStart,
    pub first_value: f64,
    pub first_read_at: Instant,
}

/// The last reading that the judge has accepted.
#[derive(Clone)]
pub struct CounterReading {
    pub counter: Arc<Counter>,
    pub value: f64,
    pub read_at: Instant,
    pub run: Run,
    /// When it was last read after a rise that is possible, but far beyond its habit.
    pub unusual_at: Option<Instant>,
}
