//! What the line asks of each device on it.

use std::time::Duration;

use tokio::time::Instant;

use super::fault::{FaultKind, Faults};

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const ILLEGAL_ADDRESS: u8 = 2;
pub const ILLEGAL_VALUE: u8 = 3;
pub const DEVICE_FAILURE: u8 = 4;

/// The PDU of a reply, or the code of an exception.
pub type PduResult = Result<Vec<u8>, u8>;

/// The circumstances of one request.
pub struct Moment<'a> {
    /// Since the start; always 0 on a line whose values stand still.
    pub seconds: f64,
    pub now: Instant,
    pub address: u8,
    pub baud: u32,
    pub faults: &'a Faults,
}

impl Moment<'_> {
    pub fn fault(&self, kind: FaultKind) -> Option<f64> {
        self.faults.get(kind, self.address)
    }
}

/// Something that answers Modbus requests.
pub trait Responder: Send {
    /// None is silence.
    fn answer(&mut self, pdu: &[u8], moment: &Moment) -> Option<PduResult>;

    fn answer_time(&self) -> Duration;

    /// The address that it is set to, which a write can change.
    fn address(&self) -> Option<u8> {
        None
    }

    /// Changes a register behind the master's back, as someone at the keypad would.
    fn hold(&mut self, at: u16, word: u16);
}
