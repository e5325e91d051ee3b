//! A simulated meter answers what the real one answers, and refuses what that refuses.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio_modbus::Request;
use tokio_modbus::bytes::Bytes;

use super::fault::FaultKind;
use super::meter::SimulatedMeter;
use super::responder::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Moment, PduResult, Responder};
use crate::bus::Read;
use crate::bus::frame::read_reply;
use crate::profile::settings::PortKey;
use crate::profile::{Point, is_within};

/// No point is longer, so one that overlaps a read starts no earlier than this before it.
const LONGEST_POINT: u16 = 64;

impl SimulatedMeter {
    /// The points of this variant that `read` touches.
    fn touched(&self, read: Read) -> impl Iterator<Item = &'static Point> {
        let (points, protocol) = (&self.family.points, self.protocol());
        let near = &points[points.partition_point(|point| point.at < read.at.saturating_sub(LONGEST_POINT))..];
        near.iter().take_while(move |point| u32::from(point.at) < protocol.end(read)).filter(move |point| {
            let fitted = point.value.when.iter().all(|it| it.test(&self.held.traits, None) != Some(false));
            fitted && protocol.end(point.read()) > u32::from(read.at)
        })
    }

    fn read(&self, read: Read, moment: &Moment) -> Result<Vec<u16>, u8> {
        let (protocol, family) = (self.protocol(), self.family);
        if !(1..=self.identity.max_words(moment.address, moment.baud)).contains(&read.count) {
            return Err(ILLEGAL_VALUE);
        }
        if self.identity.profile().identification().is_some_and(|code| (code.at, code.count) == (read.at, read.count)) {
            return Ok(Vec::from_iter(self.identity.code));
        }
        let takes_in = |register: f64| (f64::from(read.at)..protocol.end(read).into()).contains(&register);
        if moment.fault(FaultKind::Blank).is_some_and(|register| register == 1.0 || takes_in(register)) {
            return Ok(vec![0; read.count.into()]);
        }
        let mut measured = BTreeMap::new();
        for point in self.touched(read) {
            if point.value.alone && read.count > 1 && family.whole_registers {
                return Err(ILLEGAL_ADDRESS);
            }
            let held = protocol.addresses(point.at).zip(self.held_words(point.read()));
            let old: Vec<u16> = held.map(|(at, word)| measured.get(&at).copied().unwrap_or(word)).collect();
            let encode = |reading| point.value.encoding.encode(reading, point.shift, &self.facts, &old);
            let words = self.reading(point, moment).and_then(encode).unwrap_or(old);
            measured.extend(protocol.addresses(point.at).zip(words));
        }
        let is_listed = |at| protocol.listed.iter().any(|range| range.contains(&at)) || is_within(&family.readable, at);
        let last = protocol.addresses(read.at).nth(usize::from(read.count) - 1).ok_or(ILLEGAL_ADDRESS)?;
        let word = |(at, held): (u16, u16)| match measured.get(&at) {
            Some(word) => Ok(*word),
            None if self.held.registers.contains_key(&at) => Ok(held),
            None if family.answers_anything => Ok(at.wrapping_mul(0x9E37) ^ 0x5A5A),
            None if is_listed(at) && !(family.whole_registers && at == last && at % 2 == 0) => Ok(family.filler),
            None => Err(ILLEGAL_ADDRESS),
        };
        protocol.addresses(read.at).zip(self.held_words(read)).map(word).collect()
    }
}

impl Responder for SimulatedMeter {
    fn answer(&mut self, pdu: &[u8], moment: &Moment) -> Option<PduResult> {
        let function = *pdu.first()?;
        let is_in_menu = moment.fault(FaultKind::Menu).is_some() && !self.protocol().menu_time.is_zero();
        if is_in_menu || self.deaf || self.address.is_some_and(|own| own != moment.address) {
            return None;
        }
        self.hold_port(PortKey::Baud, moment.baud);
        let answer = match Request::try_from(Bytes::copy_from_slice(pdu)) {
            Ok(Request::ReadHoldingRegisters(at, count) | Request::ReadInputRegisters(at, count)) => {
                self.read(Read { function, at, count }, moment).map(|words| read_reply(function, &words))
            }
            Ok(Request::WriteSingleRegister(at, word)) => self.answer_write(pdu, at, &[word], moment)?,
            Ok(Request::WriteMultipleRegisters(at, words)) if !self.held.table.one_word_writes => {
                self.answer_write(pdu, at, &words, moment)?
            }
            _ if self.protocol().loopback && pdu.starts_with(&[8, 0, 0]) => Ok(pdu.to_vec()),
            _ => Err(ILLEGAL_FUNCTION),
        };
        (answer.is_ok() || !self.family.answers_anything).then_some(answer)
    }

    fn answer_time(&self) -> Duration {
        self.protocol().typical_answer + self.facts.reply_delay()
    }

    fn address(&self) -> Option<u8> {
        self.address
    }

    fn hold(&mut self, at: u16, word: u16) {
        self.held.store(at, &[word]);
        self.refresh();
    }
}
