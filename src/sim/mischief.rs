//! What the faults do to one request and its reply.

use std::time::Duration;

use tokio::time::Instant;

use super::{Faults, Kind, Moment, Simulator};
use crate::bus::Framing;
use crate::bus::frame::{EXCEPTION_FLAG, RTU_OVERHEAD};

/// A reply that is waiting for its time.
pub struct Reply {
    pub start: Instant,
    pub address: u8,
    pub pdu: Vec<u8>,
    /// None where a gateway takes it for the reply to whatever it asked last.
    pub transaction: Option<u16>,
}

impl Simulator {
    fn happens(&mut self, kind: Kind, address: u8) -> bool {
        self.faults.get(kind, address).is_some_and(|rate| self.random.f64() < rate)
    }

    /// What the meter says, before the line has had its way with it.
    pub(super) fn answer(&mut self, address: u8, pdu: &[u8], now: Instant) -> Option<Vec<u8>> {
        let exception = |code: u8| Some(vec![pdu.first()? | EXCEPTION_FLAG, code]);
        if self.faults.get(Kind::Dead, address).is_some() || self.faults.any(Kind::Babble).is_some() {
            return None;
        }
        let gateway = self.random.u8(0x0A..=0x0B);
        for (kind, code) in [(Kind::Failure, 4), (Kind::Busy, 6), (Kind::Gateway, gateway)] {
            if self.happens(kind, address) {
                return exception(code);
            }
        }
        if let [3 | 4, _, _, 0, count] = *pdu {
            let fault = |kind| self.faults.get(kind, address);
            let takes_in = |kind| self.faults.hits(kind, address, pdu);
            match fault(Kind::Narrow).filter(|_| count > 20) {
                _ if takes_in(Kind::RefuseSilent) || count > 20 && fault(Kind::NarrowSilent).is_some() => return None,
                _ if takes_in(Kind::Refuse) => return exception(2),
                Some(code) => return exception(code.max(2.0) as u8),
                None => {}
            }
        }
        // The meter only needs to know whether its counters read zero this time.
        let mut faults: Faults = self.faults.clone();
        faults.set(Kind::Zero, None, self.happens(Kind::Zero, address).then_some(1.0));
        let seconds = if self.still { 0.0 } else { (now - self.start).as_secs_f64() };
        let moment = Moment { seconds, now, address, baud: self.wire.baud, faults: &faults };
        self.stations.get_mut(&address)?.responder.answer(pdu, &moment)
    }

    /// The replies that a request which ends at `end` sets going.
    pub(super) fn schedule(
        &mut self,
        address: u8,
        answer: Option<Vec<u8>>,
        transaction: u16,
        end: Instant,
    ) -> Vec<Reply> {
        let answer = answer.filter(|_| !self.happens(Kind::Drop, address));
        let late = if self.happens(Kind::Late, address) { self.random.u64(600..2500) } else { 0 };
        let setting = |kind| self.faults.get(kind, address).unwrap_or(0.0) as u64;
        let (behind, delay) = (setting(Kind::Behind) as usize, Duration::from_millis(late + setting(Kind::Slow)));
        let Some(station) = self.stations.get_mut(&address).filter(|_| self.faults.get(Kind::Dead, address).is_none())
        else {
            return Vec::new();
        };
        station.backlog.extend(answer);
        let earliest = end + station.responder.answer_time() + delay;
        let due = station.backlog.drain(..station.backlog.len().saturating_sub(behind));
        let replies = due.map(|pdu| {
            let start = earliest.max(station.busy_until);
            station.busy_until = start + self.wire.time(pdu.len() + RTU_OVERHEAD) + self.wire.gap();
            Reply { start, address, pdu, transaction: Some(transaction).filter(|_| self.random.bool()) }
        });
        replies.collect()
    }

    pub(super) fn noise(&mut self, length: usize) -> Vec<u8> {
        std::iter::repeat_with(|| self.random.u8(..)).take(length).collect()
    }

    /// The bytes of a reply as they reach the master, each piece with its time from the start.
    pub(super) fn pieces(&mut self, reply: Reply, framing: Framing, newest: u16) -> Vec<(Duration, Vec<u8>)> {
        let Reply { address, mut pdu, transaction, .. } = reply;
        if let ([3 | 4, length @ ..=248, ..], true) = (&mut pdu[..], self.happens(Kind::WrongLength, address)) {
            *length += 1;
            pdu.push(0);
        }
        let sender = if self.happens(Kind::WrongAddress, address) { address.wrapping_add(100).max(1) } else { address };
        let mut bytes = framing.wrap(transaction.unwrap_or(newest), sender, &pdu);
        let (spoiled, cut) = (self.happens(Kind::Crc, address), self.happens(Kind::Cut, address));
        if framing == Framing::Tcp {
            // A gateway passes on nothing that fails its CRC.
            bytes.truncate(if spoiled || cut { 0 } else { bytes.len() });
        } else {
            let position = self.random.usize(3..bytes.len());
            bytes[position] ^= u8::from(spoiled) << self.random.u8(..8);
            bytes.truncate(if cut { position } else { bytes.len() });
            if self.happens(Kind::Stray, address) {
                let mut stray = || if self.random.bool() { 0x00 } else { 0xFF };
                bytes = [&[stray()][..], &bytes, &[stray()]].concat();
            }
            if self.happens(Kind::Noise, address) {
                let length = self.random.usize(1..40);
                bytes = [self.noise(length), bytes].concat();
            }
        }
        let (size, pause) = match framing {
            _ if self.happens(Kind::Bytewise, address) => (1, 0),
            _ if self.happens(Kind::Pieces, address) => (self.random.usize(4..=32), self.random.u64(16..=50)),
            Framing::Rtu => (32, 0),
            Framing::Tcp => (usize::MAX, 0),
        };
        let header = if framing == Framing::Tcp { 4 } else { 0 };
        let (mut sent, mut at) = (0, Duration::ZERO);
        let piece = |piece: &[u8]| {
            sent += piece.len();
            at = self.wire.time(sent.saturating_sub(header)).max(at + Duration::from_millis(pause));
            (at, piece.to_vec())
        };
        bytes.chunks(size).map(piece).collect()
    }
}
