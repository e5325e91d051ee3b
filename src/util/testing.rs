//! Small helpers for unit tests.

use proptest::test_runner::{Config, RngSeed};

/// The seed of every random test. `GAVAZZI_TEST_SEED=7 cargo test` tries other cases.
pub fn seed() -> u64 {
    match std::env::var("GAVAZZI_TEST_SEED") {
        Ok(seed) => seed.parse().unwrap_or_else(|_| panic!("GAVAZZI_TEST_SEED must be a whole number, not {seed:?}")),
        Err(_) => 19602,
    }
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(seed()), failure_persistence: None, ..Config::default() }
}

pub fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}
