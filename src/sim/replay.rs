//! A meter that answers from a dump. It refuses what the dump does not hold, and so invents no value.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::responder::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Moment, PduResult, Responder};
use crate::bus::Read;
use crate::bus::frame::read_reply;
use crate::profile::dump::{self, Dump, addresses};

const ANSWER_TIME: Duration = Duration::from_millis(40);
const SPARE_WORD: u16 = 0xFFFF;

#[derive(Default)]
pub struct Replay {
    addresses_per_word: u16,
    one_table: bool,
    loopback: bool,
    /// Refusals, and words that hold for one read only.
    exact: HashMap<Read, Result<Vec<u16>, u8>>,
    /// By function and address.
    registers: HashMap<(u8, u16), u16>,
    spare: Vec<(u8, RangeInclusive<u16>)>,
}

impl Replay {
    pub fn new(dump: Dump) -> Self {
        let Dump { addresses_per_word, one_table, loopback, spare, reads, .. } = dump;
        let mut replay = Self { addresses_per_word, one_table, loopback, ..Self::default() };
        replay.spare = spare.iter().map(|run| (replay.table(run.function), run.first.0..=run.last.0)).collect();
        for record in reads {
            let read = Read { function: replay.table(record.read().function), ..record.read() };
            match record.answer {
                dump::Answer::Exception(code) => drop(replay.exact.insert(read, Err(code))),
                dump::Answer::Words(words) if record.alone => drop(replay.exact.insert(read, Ok(words))),
                dump::Answer::Words(words) => {
                    replay.exact.remove(&read);
                    let places = addresses(read, addresses_per_word).map(|at| (read.function, at));
                    replay.registers.extend(places.zip(words));
                }
            }
        }
        replay
    }

    fn table(&self, function: u8) -> u8 {
        if self.one_table && function == 4 { 3 } else { function }
    }

    fn read(&self, read: Read) -> Result<Vec<u16>, u8> {
        if !(1..=if read.is_bits() { 2000 } else { 125 }).contains(&read.count) {
            return Err(ILLEGAL_VALUE);
        }
        let function = self.table(read.function);
        let word = |at| {
            let is_spare = || self.spare.iter().any(|(table, run)| *table == function && run.contains(&at));
            self.registers.get(&(function, at)).copied().or_else(|| is_spare().then_some(SPARE_WORD))
        };
        self.exact.get(&Read { function, ..read }).cloned().unwrap_or_else(|| {
            let words: Vec<_> = addresses(read, self.addresses_per_word).map_while(word).collect();
            if words.len() == usize::from(read.count) { Ok(words) } else { Err(ILLEGAL_ADDRESS) }
        })
    }
}

fn bits_reply(function: u8, bits: &[u16]) -> Vec<u8> {
    let bytes = bits.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0)));
    [function, bytes.len() as u8].into_iter().chain(bytes).collect()
}

impl Responder for Replay {
    fn answer(&mut self, pdu: &[u8], _: &Moment) -> Option<PduResult> {
        Some(match *pdu {
            [function @ 1..=4, a, b, c, d] => {
                let read = Read { function, at: u16::from_be_bytes([a, b]), count: u16::from_be_bytes([c, d]) };
                self.read(read).map(|words| if read.is_bits() { bits_reply } else { read_reply }(function, &words))
            }
            [8, 0, 0, ..] if self.loopback => Ok(pdu.to_vec()),
            _ => Err(ILLEGAL_FUNCTION),
        })
    }

    fn answer_time(&self) -> Duration {
        ANSWER_TIME
    }

    fn hold(&mut self, at: u16, word: u16) {
        self.registers.extend([3, 4].map(|function| ((function, at), word)));
        self.exact.retain(|read, _| (read.at, read.count) != (at, 1));
    }
}
