//! Small helpers for unit tests.

use proptest::test_runner::{Config, RngSeed};

use crate::bus::Stream;

impl Stream for tokio::io::DuplexStream {}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(19602), failure_persistence: None, ..Config::default() }
}

pub fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}
