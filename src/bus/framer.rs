//! Finds checked replies in the bytes that follow one request: past its echo, stray bytes and noise.

use super::frame::{Frame, Framing, RTU_OVERHEAD, Shape, TCP_HEADER, crc_holds};

/// What else was on the line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Seen {
    pub echo: bool,
    /// The expected reply with a bad CRC.
    pub corrupt: bool,
    pub truncated: bool,
    /// A sound Modbus TCP frame that is not for this request.
    pub foreign: bool,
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
    Foreign(usize),
    Frame(usize, Frame),
}

pub struct Framer {
    framing: Framing,
    request: Vec<u8>,
    expected: Shape,
    /// Copies of the request that are still to be taken for an echo.
    echoes: usize,
    buffer: Vec<u8>,
    receiving: bool,
    pub seen: Seen,
}

impl Framer {
    /// `may_echo` matters only where the reply equals the request. A copy of a read is never its reply, even
    /// where a stray 00 after it makes a frame with a good CRC.
    pub fn new(framing: Framing, request: Vec<u8>, expected: Shape, may_echo: bool) -> Self {
        let echoes = if matches!(expected.function, 6 | 8) { usize::from(may_echo) } else { usize::MAX };
        Self { framing, request, expected, echoes, buffer: Vec::new(), receiving: false, seen: Seen::default() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether a reply has begun and not yet ended.
    pub fn is_receiving(&self) -> bool {
        self.receiving
    }

    /// The next frame. `owed` tells which late replies can still come; `last` says that no more bytes will.
    pub fn next(&mut self, owed: impl Fn(u8, Shape) -> bool, last: bool) -> Option<Frame> {
        self.receiving = false;
        let mut undecided = None;
        let mut position = 0;
        while position < self.buffer.len() {
            let (length, frame) = match self.start(&self.buffer[position..], &owed) {
                Start::Frame(length, frame) => (length, Some(frame)),
                Start::Foreign(length) => {
                    self.seen.foreign = true;
                    (length, None)
                }
                Start::Echo => {
                    self.seen.echo = true;
                    self.echoes -= 1;
                    (self.request.len(), None)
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
                    if matches!(other, Start::Partial { .. }) && !last {
                        undecided.get_or_insert(position);
                    }
                    position += 1;
                    continue;
                }
            };
            self.skip(position);
            self.buffer.drain(..length);
            if frame.is_some() {
                return frame;
            }
            (position, undecided) = (0, None);
        }
        self.skip(undecided.unwrap_or(position));
        None
    }

    fn skip(&mut self, length: usize) {
        self.seen.noise |= self.buffer[..length].iter().any(|byte| !matches!(byte, 0x00 | 0xFF));
        self.buffer.drain(..length);
    }

    fn start(&self, bytes: &[u8], owed: impl Fn(u8, Shape) -> bool) -> Start {
        if self.echoes > 0 && bytes.starts_with(&self.request) {
            return Start::Echo;
        }
        if self.echoes > 0 && self.request.starts_with(bytes) {
            return Start::Partial { awaited: true, expected: true };
        }
        match self.framing {
            Framing::Rtu => self.rtu_start(bytes, owed),
            Framing::Tcp => self.tcp_start(bytes),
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
                Start::Frame(frame.len(), Frame { address, shape, pdu: frame[1..=shape.length].to_vec() })
            }
            Some(_) if expected => Start::Corrupt,
            Some(_) => Start::Nothing,
        }
    }

    fn tcp_start(&self, bytes: &[u8]) -> Start {
        let ours = bytes.iter().zip(&self.request).take(2).all(|(a, b)| a == b);
        let length = match *bytes {
            [_, _, 0, 0, 0, length @ 3..=254, ..] => usize::from(length) + TCP_HEADER - 1,
            _ if bytes.len() < TCP_HEADER - 1 => return Start::Partial { awaited: ours, expected: ours },
            _ => return Start::Nothing,
        };
        let Some(frame) = bytes.get(..length) else { return Start::Partial { awaited: true, expected: ours } };
        let (address, pdu) = (frame[TCP_HEADER - 1], &frame[TCP_HEADER..]);
        match Shape::announced(pdu[0], pdu[1]) {
            Some(shape) if ours && shape.length == pdu.len() => {
                Start::Frame(length, Frame { address, shape, pdu: pdu.to_vec() })
            }
            _ => Start::Foreign(length),
        }
    }
}

/// Runs the framer on arbitrary bytes and panics if it breaks a promise. Shared by the fuzzer and the tests.
#[cfg(any(test, fuzzing))]
pub fn check_framer(input: &[u8]) {
    use super::frame::Read;

    let &[mode, function, at, count, piece, ref line @ ..] = input else { return };
    let framing = if mode & 1 == 0 { Framing::Rtu } else { Framing::Tcp };
    let read = Read { function: function % 4 + 1, at: u16::from(at) << 8, count: u16::from(count % 125) + 1 };
    let (pdu, expected) = match mode & 2 {
        0 => (read.pdu(), read.reply()),
        _ => (vec![6, at, 0, 0, count], Shape::confirmation(6)),
    };
    let request = framing.wrap(1, 1, &pdu);
    let mut framer = Framer::new(framing, request.clone(), expected, mode & 4 != 0);
    let pieces = line.chunks(usize::from(piece) + 1).map(|piece| (piece, false));
    for (piece, last) in pieces.chain([(&[][..], true)]) {
        framer.push(piece);
        while let Some(frame) = framer.next(|address, _| address < mode >> 3, last) {
            let bytes = framing.wrap(1, frame.address, &frame.pdu);
            assert!(line.windows(bytes.len()).any(|window| window == bytes), "a frame that was not on the line");
            assert!(mode & 2 != 0 || !bytes.starts_with(&request), "an echo was taken for a reply");
            if frame.shape == read.reply() {
                assert!(read.words(&frame.pdu).is_some(), "a reply of the right shape did not decode");
            }
        }
        assert!(framer.buffer.len() <= 260, "the buffer grew past one frame");
    }
}

#[cfg(test)]
#[path = "framer_tests.rs"]
mod tests;
