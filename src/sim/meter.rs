//! A simulated meter: it answers what the real one answers, and refuses what that refuses.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio_modbus::Request;
use tokio_modbus::bytes::Bytes;

use super::encode::encode;
use super::family::{Family, Held};
use super::physics::Plant;
use super::writes::Written;
use super::{Kind, Moment, Responder};
use crate::bus::Read;
use crate::bus::frame::EXCEPTION_FLAG;
use crate::control::settings::book::Book;
use crate::profile::{Facts, Identity, Image, Info, Options, Point, Protocol, Setup};

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const ILLEGAL_ADDRESS: u8 = 2;
pub const ILLEGAL_VALUE: u8 = 3;
/// No point is longer, so one that overlaps a read starts no earlier than this before it.
const LONGEST_POINT: u16 = 64;

pub struct SimulatedMeter {
    pub(super) identity: Identity,
    pub(super) family: &'static Family,
    pub(super) book: &'static Book,
    pub(super) plant: Plant,
    /// Registers that are not measurements, with the high byte first.
    pub(super) held: BTreeMap<u16, u16>,
    pub(super) traits: Facts,
    facts: Facts,
    pub(super) written: Written,
    /// Where its `address` setting puts it.
    address: Option<u8>,
}

impl SimulatedMeter {
    pub fn new(identity: Identity, plant: Plant) -> Result<Self, String> {
        let (family, traits) = (Family::of(identity.profile())?, identity.traits());
        let serial = format!("SIM{:03}{:07}", plant.address, identity.code.unwrap_or(0));
        let book = Book::of(identity.profile()).ok_or("this family cannot be simulated")?;
        let (held, written, facts) = (BTreeMap::new(), Written::default(), traits.clone());
        let mut meter = Self { identity, family, book, plant, held, traits, facts, written, address: None };
        meter.hold_factory_settings();
        meter.hold_blocks(&family.hold);
        meter.hold_port("address", meter.plant.address.into());
        for point in family.points.iter().filter(|point| point.value.info == Some(Info::Serial)) {
            let words = serial
                .as_bytes()
                .chunks(2)
                .map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
            meter.held.extend(meter.addresses(point.at).zip(words));
        }
        meter.refresh();
        Ok(meter)
    }

    fn hold_blocks(&mut self, blocks: &[Held]) {
        for block in blocks {
            if block.when.as_ref().is_none_or(|condition| condition.holds(&self.traits, None)) {
                self.held.extend(self.addresses(block.at).zip(block.words.iter().copied()));
            }
        }
    }

    pub(super) fn hold_factory_settings(&mut self) {
        for setting in Vec::from_iter(self.settings()) {
            let registers = self.addresses(setting.at).take(setting.words().into()).chain(setting.copy_at);
            self.held.extend(registers.chain(setting.enable_at).map(|at| (at, 0)));
        }
        self.hold_blocks(&self.family.factory);
    }

    fn protocol(&self) -> &Protocol {
        &self.identity.profile().protocol
    }

    pub(super) fn addresses(&self, first: u16) -> impl Iterator<Item = u16> + use<> {
        (first..=u16::MAX).step_by(self.protocol().addresses_per_word.into())
    }

    /// Works out the facts again after `held` has changed.
    pub(super) fn refresh(&mut self) {
        // Twice, because one of the facts is the byte order of the others.
        for _ in 0..2 {
            let of_setup =
                self.family.points.iter().filter(|point| point.value.fact.is_some() && !point.value.is_discovery());
            let image: Image = of_setup.map(|point| (point.read(), Some(self.held_words(point.read())))).collect();
            self.facts = Setup::new(&self.identity, &Options::default(), &image).facts;
        }
        // A CPT on its service port stays there.
        let is_fixed =
            self.identity.model.model().service_port.as_ref().is_some_and(|it| it.address == self.plant.address);
        self.address =
            self.setting("address").and_then(|address| address.parse().ok()).filter(|it| *it != 0 && !is_fixed);
    }

    fn held_words(&self, read: Read) -> Vec<u16> {
        let swap =
            self.protocol().low_byte_first_when.as_ref().is_some_and(|condition| condition.holds(&self.facts, None));
        let words = self.addresses(read.at).take(read.count.into()).map(|at| self.held.get(&at).copied().unwrap_or(0));
        words.map(|word| if swap { word.swap_bytes() } else { word }).collect()
    }

    /// The points of this variant that `read` touches.
    fn touched(&self, read: Read) -> impl Iterator<Item = &'static Point> {
        let (points, protocol) = (&self.family.points, self.protocol());
        let near = &points[points.partition_point(|point| point.at < read.at.saturating_sub(LONGEST_POINT))..];
        near.iter().take_while(move |point| u32::from(point.at) < protocol.end(read)).filter(move |point| {
            let fitted = point.value.when.iter().all(|condition| condition.test(&self.traits, None) != Some(false));
            fitted && protocol.end(point.read()) > u32::from(read.at)
        })
    }

    fn read(&self, read: Read, moment: &Moment) -> Result<Vec<u16>, u8> {
        let protocol = self.protocol();
        if !(1..=self.identity.max_words(moment.address, moment.baud)).contains(&read.count) {
            return Err(ILLEGAL_VALUE);
        }
        if self.identity.profile().identification().is_some_and(|code| (code.at, code.count) == (read.at, read.count)) {
            return Ok(Vec::from_iter(self.identity.code));
        }
        let mut measured = BTreeMap::new();
        for point in self.touched(read) {
            if point.value.alone && read.count > 1 && self.family.whole_registers {
                return Err(ILLEGAL_ADDRESS);
            }
            let held = self.addresses(point.at).zip(self.held_words(point.read()));
            let mut words: Vec<u16> = held.map(|(at, word)| measured.get(&at).copied().unwrap_or(word)).collect();
            if let Some(reading) = self.reading(point, moment) {
                encode(point, reading, &self.facts, &mut words);
            }
            measured.extend(self.addresses(point.at).zip(words));
        }
        let is_listed = |at: u16| {
            protocol.listed.iter().any(|range| range.contains(&at))
                || self.family.readable.iter().any(|[first, last]| (*first..=*last).contains(&at))
        };
        let last =
            u16::try_from(protocol.end(read) - u32::from(protocol.addresses_per_word)).map_err(|_| ILLEGAL_ADDRESS)?;
        let word = |(at, held): (u16, u16)| match measured.get(&at) {
            Some(word) => Ok(*word),
            None if self.held.contains_key(&at) => Ok(held),
            None if self.family.answers_anything => Ok(at.wrapping_mul(0x9E37) ^ 0x5A5A),
            None if is_listed(at) && !(self.family.whole_registers && at == last && at % 2 == 0) => {
                Ok(self.family.filler)
            }
            None => Err(ILLEGAL_ADDRESS),
        };
        self.addresses(read.at).zip(self.held_words(read)).map(word).collect()
    }
}

pub fn read_reply(function: u8, words: &[u16]) -> Vec<u8> {
    [function, (2 * words.len()) as u8].into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

impl Responder for SimulatedMeter {
    fn answer(&mut self, pdu: &[u8], moment: &Moment) -> Option<Vec<u8>> {
        let function = *pdu.first()?;
        if moment.fault(Kind::Menu).is_some() && !self.protocol().menu_time.is_zero() {
            return None;
        }
        if self.written.deaf || self.address.is_some_and(|own| own != moment.address) {
            return None;
        }
        self.hold_port("baud", moment.baud);
        let reply = match Request::try_from(Bytes::copy_from_slice(pdu)) {
            Ok(Request::ReadHoldingRegisters(at, count) | Request::ReadInputRegisters(at, count)) => {
                self.read(Read { function, at, count }, moment).map(|words| read_reply(function, &words))
            }
            Ok(Request::WriteSingleRegister(at, word)) => self.answer_write(pdu, at, &[word], moment)?,
            Ok(Request::WriteMultipleRegisters(at, words)) if !self.book.one_word_writes => {
                self.answer_write(pdu, at, &words, moment)?
            }
            _ if self.protocol().loopback && pdu.starts_with(&[8, 0, 0]) => Ok(pdu.to_vec()),
            _ => Err(ILLEGAL_FUNCTION),
        };
        reply.map_or_else(|code| (!self.family.answers_anything).then(|| vec![function | EXCEPTION_FLAG, code]), Some)
    }

    fn answer_time(&self) -> Duration {
        let delay = Duration::from_secs_f64(self.facts.get("reply_delay", None).unwrap_or(0.0));
        self.protocol().typical_answer + delay
    }

    fn address(&self) -> Option<u8> {
        self.address
    }

    fn hold(&mut self, at: u16, word: u16) {
        self.held.insert(at, word);
        self.refresh();
    }
}
