//! The framer's promises, which the fuzzer and the tests both check.

use super::{Found, Framer, Framing, Read, Shape};

/// Runs the framer on arbitrary bytes and panics if it breaks a promise.
pub fn check_framer(input: &[u8]) {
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
        while let Some(found) = framer.next(|address, _| address < mode >> 3, last) {
            let Found::Reply(frame) = found else { continue };
            let bytes = framing.wrap(1, frame.address, &frame.pdu);
            let checked = if framing == Framing::Rtu { &bytes } else { &frame.pdu };
            assert!(line.windows(checked.len()).any(|window| window == checked), "a frame that was not on the line");
            assert!(mode & 3 != 0 || !bytes.starts_with(&request), "an echo was taken for a reply");
            if frame.shape == read.reply() {
                assert!(read.words(&frame.pdu).is_some(), "a reply of the right shape did not decode");
            }
        }
        assert!(framer.buffer.len() <= 260, "the buffer grew past one frame");
    }
}
