//! Takes the framer's files alone, so that the crate needs no public hook.
#![no_main]
#![allow(dead_code)]

#[path = "../../src/bus/frame.rs"]
mod frame;
#[path = "../../src/bus/framer.rs"]
mod framer;

libfuzzer_sys::fuzz_target!(|input: &[u8]| framer::fuzz::check_framer(input));
