use proptest::collection::vec;
use proptest::prelude::*;

use super::fuzz::check_framer;
use super::*;
use crate::bus::Read;
use crate::util::testing::{bytes, seeded};

/// The PDUs found in `line` after a read from address 4, whatever the size of the pieces.
fn found(read: Read, line: &[u8]) -> (Vec<Vec<u8>>, Seen) {
    let in_pieces = |size: usize| {
        let mut framer = Framer::new(Framing::Rtu, Framing::Rtu.wrap(0, 4, &read.pdu()), read.reply(), false);
        let mut pdus = Vec::new();
        for (piece, last) in line.chunks(size).map(|piece| (piece, false)).chain([(&[][..], true)]) {
            framer.push(piece);
            while let Some(found) = framer.next(|_, _| false, last) {
                pdus.push(if let Found::Reply(frame) = found { frame.pdu } else { b"request".to_vec() });
            }
        }
        (pdus, framer.seen)
    };
    assert_eq!(in_pieces(1).0, in_pieces(1000).0);
    in_pieces(1)
}

const TWO_WORDS: Read = Read { function: 3, at: 0, count: 2 };

#[test]
fn stray_bytes_do_not_hide_a_frame() {
    assert_eq!(found(TWO_WORDS, &bytes("00 04 83 02 D0 F0 00")), (vec![vec![0x83, 2]], Seen::default()));
}

#[test]
fn an_echo_and_a_stray_zero_are_no_reply_although_their_crc_holds() {
    let read = Read { function: 4, at: 0x0450, count: 2 };
    let line = [Framing::Rtu.wrap(0, 4, &read.pdu()), vec![0]].concat();
    assert!(crc_holds(&line) && line[2] == 4);
    assert_eq!(found(read, &line), (vec![], Seen { echo: true, ..Seen::default() }));
}

#[test]
fn a_frame_inside_the_payload_is_payload() {
    let pdu = bytes("03 06 04 83 02 D0 F0 00");
    assert_eq!(found(Read { count: 3, ..TWO_WORDS }, &Framing::Rtu.wrap(0, 4, &pdu)).0, [pdu]);
}

#[test]
fn a_request_is_found_even_where_it_starts_like_a_reply() {
    for request in ["04 03 00 14 00 0C", "04 03 04 00 00 02", "09 04 50 00 00 07"].map(bytes) {
        assert_eq!(found(TWO_WORDS, &Framing::Rtu.wrap(0, request[0], &request[1..])).0, [b"request"]);
    }
}

#[test]
fn damage_is_told_apart() {
    let mut reply = Framing::Rtu.wrap(0, 4, &bytes("03 04 09 18 00 00"));
    assert_eq!(found(TWO_WORDS, &reply[..6]), (vec![], Seen { truncated: true, ..Seen::default() }));
    reply[4] ^= 1;
    let (pdus, seen) = found(TWO_WORDS, &reply);
    assert!(pdus.is_empty() && seen.corrupt);
}

#[test]
fn the_inputs_that_the_fuzzer_found_break_no_promise() {
    include_str!("framer_corpus.hex").lines().for_each(|input| check_framer(&bytes(input)));
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn arbitrary_bytes_break_no_promise(input in vec(prop_oneof![0..6u8, any::<u8>()], 0..900)) {
        check_framer(&input);
    }

    #[test]
    fn a_reply_is_found_in_noise(before in vec(5..=255u8, 0..400), data: [u8; 4], after in vec(any::<u8>(), 0..40)) {
        let pdu = [&[3, 4][..], &data].concat();
        let line = [before, Framing::Rtu.wrap(0, 4, &pdu), after].concat();
        prop_assert_eq!(found(TWO_WORDS, &line).0, [pdu]);
    }
}
