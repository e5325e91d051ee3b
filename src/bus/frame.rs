//! Modbus frames as bytes.

use std::fmt;

use crc::{CRC_16_MODBUS, Crc};
use serde::{Deserialize, Serialize};
use tokio_modbus::Response;
use tokio_modbus::bytes::Bytes;

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

pub const EXCEPTION_FLAG: u8 = 0x80;
pub const TCP_HEADER: usize = 7;
/// Address and CRC.
pub const RTU_OVERHEAD: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Framing {
    Rtu,
    Tcp,
}

impl Framing {
    pub fn wrap(self, transaction: u16, address: u8, pdu: &[u8]) -> Vec<u8> {
        match self {
            Self::Rtu => {
                let mut frame = [&[address], pdu].concat();
                frame.extend(CRC.checksum(&frame).to_le_bytes());
                frame
            }
            Self::Tcp => {
                let length = (pdu.len() + 1) as u16;
                [&transaction.to_be_bytes()[..], &[0, 0], &length.to_be_bytes(), &[address], pdu].concat()
            }
        }
    }
}

pub fn crc_holds(frame: &[u8]) -> bool {
    frame.len() > RTU_OVERHEAD && CRC.checksum(frame) == 0
}

/// The PDU that answers a read of registers.
pub fn read_reply(function: u8, words: &[u16]) -> Vec<u8> {
    [function, (2 * words.len()) as u8].into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// A request with function 01 to 04.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Read {
    pub function: u8,
    pub at: u16,
    pub count: u16,
}

impl Read {
    pub fn pdu(self) -> Vec<u8> {
        [&[self.function][..], &self.at.to_be_bytes(), &self.count.to_be_bytes()].concat()
    }

    pub fn is_bits(self) -> bool {
        self.function <= 2
    }

    pub fn reply(self) -> Shape {
        let bytes = if self.is_bits() { self.count.div_ceil(8) } else { self.count.saturating_mul(2) };
        Shape { function: self.function, length: 2 + usize::from(bytes) }
    }

    /// The words of a reply of the right shape. A coil or input becomes a word of 0 or 1.
    pub fn words(self, pdu: &[u8]) -> Option<Vec<u16>> {
        let words: Vec<u16> = match Response::try_from(Bytes::copy_from_slice(pdu)).ok()? {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => words,
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                bits.into_iter().take(self.count.into()).map(u16::from).collect()
            }
            _ => return None,
        };
        (words.len() == usize::from(self.count)).then_some(words)
    }
}

impl fmt::Display for Read {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, plural) = (if self.is_bits() { "bit" } else { "word" }, if self.count == 1 { "" } else { "s" });
        write!(f, "{} {unit}{plural} from {:04X}h", self.count, self.at)
    }
}

/// All that an RTU reply tells about its request: the function and the length of the PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub function: u8,
    pub length: usize,
}

impl Shape {
    /// The reply to a write or a loopback test.
    pub fn confirmation(function: u8) -> Self {
        Self { function, length: 5 }
    }

    /// The shape of the reply that starts with these two bytes, if any does.
    pub fn announced(function: u8, second: u8) -> Option<Self> {
        match function {
            1..=4 if (1..=250).contains(&second) => Some(Self { function, length: 2 + usize::from(second) }),
            6 | 8 | 0x10 => Some(Self::confirmation(function)),
            0x81..=0x84 | 0x86 | 0x88 | 0x90 => Some(Self { function, length: 2 }),
            _ => None,
        }
    }

    pub fn is_exception(self) -> bool {
        self.function & EXCEPTION_FLAG != 0
    }

    /// Whether a frame of this shape can be the reply to a request that expects `expected`.
    pub fn answers(self, expected: Shape) -> bool {
        self == expected || self.function == expected.function | EXCEPTION_FLAG
    }
}

/// A reply that has passed its checks.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub address: u8,
    pub shape: Shape,
    pub pdu: Vec<u8>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_match_the_basic_manual() {
        let frame = |address, at, count| hex(&Framing::Rtu.wrap(0, address, &Read { function: 4, at, count }.pdu()));
        assert_eq!(frame(1, 0x0280, 12), "01 04 02 80 00 0C F0 5F");
        assert_eq!(frame(2, 0x02C0, 9), "02 04 02 C0 00 09 31 BB");
        assert_eq!(frame(2, 0x000B, 1), "02 04 00 0B 00 01 40 3B");
    }
}
