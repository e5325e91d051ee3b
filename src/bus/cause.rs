//! Why a request failed, and what to do about it.

use serde::{Deserialize, Serialize};

/// Why a request failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Reason {
    Timeout,
    Crc,
    Truncated,
    Exception,
    Unexpected,
    Io,
}

impl Reason {
    pub const ALL: [Self; 6] = [Self::Timeout, Self::Crc, Self::Truncated, Self::Exception, Self::Unexpected, Self::Io];

    pub fn label(self) -> &'static str {
        ["timeout", "crc", "truncated", "exception", "unexpected", "io"][self as usize]
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::Timeout => "no answer",
            Self::Crc => "a garbled answer",
            Self::Truncated => "an answer cut short",
            Self::Exception => "a refused request",
            Self::Unexpected => "an answer that did not fit the request",
            Self::Io => "the port or gateway failed",
        }
    }

    /// An exception counts, since that is how a gateway reports a silent meter.
    pub fn is_silence(self) -> bool {
        matches!(self, Self::Timeout | Self::Exception)
    }

    /// The likely cause and its cure, when a meter fails like this every time.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Timeout => "no answer: check its address, speed, power and wiring, and that nobody is in its menu",
            Self::Crc => "garbled answers: check baud rate, parity and termination, and for two meters on this address",
            Self::Truncated => "answers are cut short: check termination, cable and the adapter's direction control",
            Self::Exception => {
                "the gateway reports no answer: check the meter's address and the gateway's serial settings"
            }
            Self::Unexpected => "answers do not fit the requests: raise `timeout`, and check for a second master",
            Self::Io => "its port or gateway fails: check the adapter, or for another client on the gateway",
        }
    }
}

/// What the line has found out about a fault, beyond the reason that it is counted under.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
pub enum Cause {
    #[error(
        "a second master is sending requests on this line: disconnect it, and let it read through \
         [modbus_server]. Readings in doubt are left out"
    )]
    SecondMaster,
    #[error(
        "replies come that were not asked for, so another client is using the gateway or its line: stop that \
         client. Readings in doubt are left out"
    )]
    AnotherClient,
    #[error(
        "replies come that were not asked for: look for a second master, or two meters on one address. Readings in \
         doubt are left out"
    )]
    Unasked,
    #[error("replies come twice: switch off the retries of any gateway or repeater. Readings in doubt are left out")]
    Doubled,
    #[error("the gateway's replies bear the wrong transaction id: update it, or use its transparent mode")]
    TransactionId,
    #[error("the gateway's replies bear the wrong unit id: check its address mapping, or use its transparent mode")]
    UnitId,
    #[error("the length field of the gateway's replies is wrong: update it, or use its transparent mode")]
    LengthField,
    #[error(
        "no Modbus TCP reply has ever come from the gateway: if it is a transparent one, write rtu-over-tcp:// for \
         tcp://. Otherwise check its serial side and the meter's address"
    )]
    MayBeTransparent,
    #[error(
        "no RTU reply has ever come from the gateway: if it speaks Modbus TCP, write tcp:// for rtu-over-tcp://. \
         Otherwise check its serial side, the meter's address, and that no other client occupies it"
    )]
    MayBeModbusTcp,
}
