//! Finds checked replies in the bytes that follow one request: past its echo, stray bytes and noise.

use super::frame::{Frame, Framing, RTU_OVERHEAD, Read, Shape, TCP_HEADER, crc_holds};

/// The bytes of an RTU request to read.
const READ_REQUEST: usize = 8;
/// Some gateways leave the CRC on a Modbus TCP reply.
const MOST_PADDING: usize = 2;

#[derive(Debug, PartialEq)]
pub enum Found {
    Reply(Frame),
    /// A Modbus TCP reply that is not for this request.
    OtherTransaction(Frame),
    /// A read that we did not send.
    Request {
        address: u8,
        reply: Shape,
    },
}

/// What else was on the line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Seen {
    pub echo: bool,
    /// The expected reply with a bad CRC.
    pub corrupt: bool,
    pub truncated: bool,
    /// A Modbus TCP reply whose length field does not fit it.
    pub wrong_length: bool,
    /// Modbus TCP replies with the request's transaction id, and with one that we never use.
    pub own_id: bool,
    pub strange_id: bool,
    /// Bytes other than the 00 and FF of a line that changes direction.
    pub noise: bool,
}

/// What starts at one position of the buffer.
enum Start {
    Nothing,
    /// May still become a frame. `awaited` means that its payload must not be searched for other frames.
    Partial {
        awaited: bool,
        expected: bool,
    },
    Corrupt,
    Echo,
    WrongLength,
    Found(usize, Found),
}

pub struct Framer {
    framing: Framing,
    request: Vec<u8>,
    expected: Shape,
    /// Copies of the request that are still to be taken for an echo.
    echoes: usize,
    buffer: Vec<u8>,
    receiving: bool,
    /// Some gateways return 0 for every transaction id.
    pub takes_id_zero: bool,
    pub seen: Seen,
    /// Bytes that belonged to no frame, since `has_lost_step` last said so.
    skipped: usize,
}

impl Framer {
    /// `may_echo` matters only where the reply equals the request. A copy of a read is never its reply, even
    /// where a stray 00 after it makes a frame with a good CRC.
    pub fn new(framing: Framing, request: Vec<u8>, expected: Shape, may_echo: bool) -> Self {
        let echoes = if matches!(expected.function, 6 | 8) { usize::from(may_echo) } else { usize::MAX };
        let (buffer, receiving, takes_id_zero, seen, skipped) = Default::default();
        Self { framing, request, expected, echoes, buffer, receiving, takes_id_zero, seen, skipped }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether a reply has begun and not yet ended.
    pub fn is_receiving(&self) -> bool {
        self.receiving
    }

    /// Whether the expected RTU reply has begun, as opposed to an echo or any other frame.
    pub fn has_begun(&self) -> bool {
        let [address, function, second, ..] = self.buffer[..] else { return false };
        let fits = address == self.request[0] && Shape::announced(function, second) == Some(self.expected);
        self.framing == Framing::Rtu && fits && self.buffer.len() > READ_REQUEST
    }

    /// Whether it holds bytes that may be the start of any frame.
    pub fn is_undecided(&self) -> bool {
        is_noise(&self.buffer)
    }

    /// The next frame. `owed` tells which late replies can still come; `last` says that no more bytes will.
    pub fn next(&mut self, owed: impl Fn(u8, Shape) -> bool, last: bool) -> Option<Found> {
        self.receiving = false;
        let mut undecided = None;
        let mut position = 0;
        while position < self.buffer.len() {
            let (length, found) = match self.start(&self.buffer[position..], &owed, last) {
                Start::Found(length, found) => {
                    if let (Framing::Tcp, &[high, low, ..]) = (self.framing, &self.buffer[position..]) {
                        self.seen.own_id |= self.request.starts_with(&[high, low]);
                        self.seen.strange_id |= high != low && matches!(found, Found::OtherTransaction(_));
                    }
                    (length, Some(found))
                }
                Start::Echo => {
                    // An adapter echoes once, so a further copy of a read is a second master's.
                    let is_again = std::mem::replace(&mut self.seen.echo, true);
                    self.echoes -= 1;
                    (self.request.len(), read_request(&self.request).filter(|_| is_again))
                }
                Start::Partial { expected: true, .. } if last => {
                    self.seen.truncated = true;
                    break;
                }
                Start::Partial { awaited: true, .. } if !last => {
                    self.receiving = true;
                    undecided.get_or_insert(position);
                    break;
                }
                other => {
                    self.seen.corrupt |= matches!(other, Start::Corrupt);
                    self.seen.wrong_length |= matches!(other, Start::WrongLength);
                    if matches!(other, Start::Partial { .. }) && !last {
                        undecided.get_or_insert(position);
                    }
                    position += 1;
                    continue;
                }
            };
            self.skip(position);
            self.buffer.drain(..length);
            if found.is_some() {
                return found;
            }
            (position, undecided) = (0, None);
        }
        self.skip(undecided.unwrap_or(position));
        None
    }

    /// Modbus TCP has no checksum: a short frame takes bytes from the next, and only the leftover bytes reveal that.
    pub fn has_lost_step(&mut self) -> bool {
        let has_lost_step = self.framing == Framing::Tcp && self.skipped > MOST_PADDING;
        if has_lost_step {
            self.skipped = 0;
        }
        has_lost_step
    }

    fn skip(&mut self, length: usize) {
        self.skipped = self.skipped.saturating_add(length);
        self.seen.noise |= is_noise(&self.buffer[..length]);
        self.buffer.drain(..length);
    }

    fn start(&self, bytes: &[u8], owed: impl Fn(u8, Shape) -> bool, last: bool) -> Start {
        if self.echoes > 0 && bytes.starts_with(&self.request) {
            return Start::Echo;
        }
        if self.echoes > 0 && self.request.starts_with(bytes) {
            return Start::Partial { awaited: true, expected: true };
        }
        match self.framing {
            Framing::Tcp => self.tcp_start(bytes),
            // The start of a reply can pass for a request, so a reply comes first.
            Framing::Rtu => match (self.rtu_start(bytes, owed), bytes) {
                (reply @ Start::Found(..), _) => reply,
                (reply @ Start::Partial { awaited: true, .. }, _) if !last => reply,
                (Start::Nothing, [_, 1..=4, ..]) if bytes.len() < READ_REQUEST => {
                    Start::Partial { awaited: false, expected: false }
                }
                (other, _) => read_request(bytes).map_or(other, |request| Start::Found(READ_REQUEST, request)),
            },
        }
    }

    fn rtu_start(&self, bytes: &[u8], owed: impl Fn(u8, Shape) -> bool) -> Start {
        let ours = bytes.first() == self.request.first();
        let &[address, function, second, ..] = bytes else {
            return Start::Partial { awaited: ours, expected: ours };
        };
        let Some(shape) = Shape::announced(function, second) else { return Start::Nothing };
        let expected = ours && shape.answers(self.expected);
        match bytes.get(..shape.length + RTU_OVERHEAD) {
            None => Start::Partial { awaited: expected || owed(address, shape), expected },
            Some(frame) if crc_holds(frame) => {
                Start::Found(frame.len(), Found::Reply(Frame { address, shape, pdu: frame[1..=shape.length].to_vec() }))
            }
            Some(_) if expected => Start::Corrupt,
            Some(_) => Start::Nothing,
        }
    }

    fn tcp_start(&self, bytes: &[u8]) -> Start {
        let has_id = |id: &[u8]| bytes.iter().zip(id).take(2).all(|(a, b)| a == b);
        let ours = has_id(&self.request) || self.takes_id_zero && has_id(&[0, 0]);
        let (stated, unit, shape) = match *bytes {
            [_, _, 0, 0, high, low, unit, function, second, ..] => {
                (u16::from_be_bytes([high, low]), unit, Shape::announced(function, second))
            }
            [_, _, 0, 0, ..] | [_, _, 0] | [_, _] | [_] => return Start::Partial { awaited: ours, expected: ours },
            _ => return Start::Nothing,
        };
        let Some(shape) = shape else { return Start::Nothing };
        // The length counts the unit id, and on some gateways one byte more.
        if !(shape.length + 1..=shape.length + 2).contains(&stated.into()) {
            return if ours && shape.answers(self.expected) { Start::WrongLength } else { Start::Nothing };
        }
        let Some(pdu) = bytes.get(TCP_HEADER..TCP_HEADER + shape.length) else {
            return Start::Partial { awaited: true, expected: ours };
        };
        // Where the transaction id names the request, the unit id may be left blank.
        let address =
            if has_id(&self.request) && matches!(unit, 0 | 255) { self.request[TCP_HEADER - 1] } else { unit };
        let frame = Frame { address, shape, pdu: pdu.to_vec() };
        Start::Found(TCP_HEADER + shape.length, if ours { Found::Reply(frame) } else { Found::OtherTransaction(frame) })
    }
}

fn is_noise(bytes: &[u8]) -> bool {
    bytes.iter().any(|byte| !matches!(byte, 0x00 | 0xFF))
}

/// The RTU request to read that these bytes start with, if any.
fn read_request(bytes: &[u8]) -> Option<Found> {
    let &[address, function @ 1..=4, _, _, 0, count @ 1..=125, _, _, ..] = bytes else { return None };
    let reply = Read { function, at: 0, count: count.into() }.reply();
    crc_holds(&bytes[..READ_REQUEST]).then_some(Found::Request { address, reply })
}

#[cfg(any(test, fuzzing))]
#[path = "framer_fuzz_tests.rs"]
pub mod fuzz;

#[cfg(test)]
#[path = "framer_tests.rs"]
mod tests;
