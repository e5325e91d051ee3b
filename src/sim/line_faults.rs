//! What the faults do to one request and its reply.

use std::time::Duration;

use tokio::time::Instant;

use super::fault::FaultKind;
use super::responder::{DEVICE_FAILURE, ILLEGAL_ADDRESS, Moment};
use super::simulator::Simulator;
use crate::bus::Framing;
use crate::bus::frame::{EXCEPTION_FLAG, RTU_OVERHEAD};

/// How much later the second reply of two clients comes, beyond its own time on the wire.
const OTHER_REQUEST: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct PendingReply {
    pub start: Instant,
    pub address: u8,
    pub pdu: Vec<u8>,
    /// None if the gateway labels it with the id of the newest request, whichever it answers.
    pub transaction: Option<u16>,
    /// It is no reply, but a second master's request.
    pub is_request: bool,
}

impl Simulator {
    fn happens(&mut self, kind: FaultKind, address: u8) -> bool {
        self.faults.get(kind, address).is_some_and(|rate| self.random.f64() < rate)
    }

    /// The PDU that the meter sends, before `schedule` delays it and `pieces` damages it.
    pub(super) fn answer(&mut self, address: u8, pdu: &[u8], now: Instant) -> Option<Vec<u8>> {
        let exception = |code: u8| Some(vec![pdu.first()? | EXCEPTION_FLAG, code]);
        if self.faults.get(FaultKind::Dead, address).is_some() || self.faults.any(FaultKind::Babble).is_some() {
            return None;
        }
        let deaf = Duration::from_millis(self.faults.get(FaultKind::Deaf, address).unwrap_or(0.0) as u64);
        if !deaf.is_zero() && now + self.wire.gap() < self.nodes.get(&address)?.busy_until + deaf {
            return None;
        }
        let gateway = self.random.u8(0x0A..=0x0B);
        for (kind, code) in [(FaultKind::Failure, DEVICE_FAILURE), (FaultKind::Busy, 6), (FaultKind::Gateway, gateway)]
        {
            if self.happens(kind, address) {
                return exception(code);
            }
        }
        if let [3 | 4, _, _, 0, count] = *pdu {
            let fault = |kind| self.faults.get(kind, address);
            let takes_in = |kind| self.faults.hits(kind, address, pdu);
            match fault(FaultKind::Narrow).filter(|_| count > 20) {
                _ if takes_in(FaultKind::RefuseSilent) || count > 20 && fault(FaultKind::NarrowSilent).is_some() => {
                    return None;
                }
                _ if takes_in(FaultKind::Refuse) => return exception(ILLEGAL_ADDRESS),
                Some(code) => return exception(code.max(2.0) as u8),
                None => {}
            }
        }
        // `zero` has a rate, so it is drawn here and handed to the meter as on or off.
        let mut faults = self.faults.clone();
        faults.set(FaultKind::Zero, None, self.happens(FaultKind::Zero, address).then_some(1.0));
        let seconds = if self.still { 0.0 } else { (now - self.start).as_secs_f64() };
        let node = self.nodes.get_mut(&address)?;
        node.garbles = faults.hits(FaultKind::GarbleAt, address, pdu);
        node.frozen_at = faults.get(FaultKind::Frozen, address).map(|_| node.frozen_at.unwrap_or(seconds));
        let seconds = node.frozen_at.unwrap_or(seconds);
        let moment = Moment { seconds, now, address, baud: self.wire.baud, faults: &faults };
        node.responder.answer(pdu, &moment)?.map_or_else(exception, Some)
    }

    /// Schedules the answer to a request that ends at `end`. A meter that runs behind sends an older one.
    pub(super) fn schedule(
        &mut self,
        address: u8,
        answer: Option<Vec<u8>>,
        transaction: u16,
        end: Instant,
        framing: Framing,
    ) -> Vec<PendingReply> {
        let answer = answer.filter(|_| !self.happens(FaultKind::Drop, address));
        let late = if self.happens(FaultKind::Late, address) { self.random.u64(600..2500) } else { 0 };
        let setting = |kind| self.faults.get(kind, address).unwrap_or(0.0) as u64;
        let (behind, delay) =
            (setting(FaultKind::Behind) as usize, Duration::from_millis(late + setting(FaultKind::Slow)));
        let Some(node) = self.nodes.get_mut(&address).filter(|_| self.faults.get(FaultKind::Dead, address).is_none())
        else {
            return Vec::new();
        };
        node.backlog.extend(answer);
        let earliest = end + node.responder.answer_time() + delay;
        let due = node.backlog.drain(..node.backlog.len().saturating_sub(behind));
        let replies = due.map(|pdu| {
            let start = earliest.max(node.busy_until);
            node.busy_until = start + self.wire.time(pdu.len() + RTU_OVERHEAD) + self.wire.gap();
            let transaction = Some(transaction).filter(|_| self.random.bool());
            PendingReply { start, address, pdu, transaction, is_request: false }
        });
        Vec::from_iter(replies).into_iter().flat_map(|reply| self.with_foreign_frames(reply, framing)).collect()
    }

    /// The reply, with the frames of a second master or another client around it.
    fn with_foreign_frames(&mut self, mut reply: PendingReply, framing: Framing) -> Vec<PendingReply> {
        let (address, length) = (reply.address, self.wire.time(reply.pdu.len() + RTU_OVERHEAD));
        let mut frames = Vec::new();
        if let [function @ (3 | 4), bytes, ref words @ ..] = reply.pdu[..] {
            let pdu = [function, bytes].into_iter().chain(words.iter().map(|byte| byte ^ 0x15)).collect();
            let mut other = PendingReply { pdu, ..reply.clone() };
            let is_heard = framing == Framing::Rtu && self.happens(FaultKind::SecondMaster, address);
            if is_heard {
                frames.push(PendingReply {
                    // No family uses this address: a copy of our own request would be answered with the right words.
                    pdu: vec![function, 0, 0xFE, 0, bytes / 2],
                    is_request: true,
                    ..reply.clone()
                });
            }
            if is_heard || self.happens(FaultKind::OtherClient, address) {
                other.start += Duration::from_millis(1);
                reply.start += length + OTHER_REQUEST;
                frames.push(other);
            } else if self.happens(FaultKind::OtherClientAfter, address) {
                other.start += length + OTHER_REQUEST;
                frames.push(other);
            }
        }
        if let Some(delay) = self.faults.get(FaultKind::Double, address) {
            let start = reply.start + length + Duration::from_millis(delay as u64);
            frames.push(PendingReply { start, ..reply.clone() });
        }
        if let Some(node) = self.nodes.get_mut(&address) {
            node.busy_until = node.busy_until.max(reply.start + length + self.wire.gap());
        }
        frames.push(reply);
        frames
    }

    /// What odd gateways make of the Modbus TCP header.
    fn spoil_header(&self, frame: &mut [u8], address: u8) {
        let fault = |kind| self.faults.get(kind, address);
        if let Some(id) = fault(FaultKind::TransactionId) {
            frame[..2].copy_from_slice(&(id as u16).to_be_bytes());
        }
        if fault(FaultKind::SwappedId).is_some() {
            frame.swap(0, 1);
        }
        frame[5] = frame[5].wrapping_add(fault(FaultKind::ExtraLength).unwrap_or(0.0) as u8);
        frame[6] = fault(FaultKind::UnitId).map_or(frame[6], |id| id as u8);
    }

    pub(super) fn noise(&mut self, length: usize) -> Vec<u8> {
        std::iter::repeat_with(|| self.random.u8(..)).take(length).collect()
    }

    /// The bytes of a reply as they reach the master, each piece with its time from the start.
    pub(super) fn pieces(&mut self, reply: PendingReply, framing: Framing, newest: u16) -> Vec<(Duration, Vec<u8>)> {
        let PendingReply { address, mut pdu, transaction, is_request, .. } = reply;
        if is_request {
            return vec![(Duration::ZERO, framing.wrap(0, address, &pdu))];
        }
        if let ([3 | 4, length @ ..=248, ..], true) = (&mut pdu[..], self.happens(FaultKind::WrongLength, address)) {
            *length += 1;
            pdu.push(0);
        }
        let sender =
            if self.happens(FaultKind::WrongAddress, address) { address.wrapping_add(100).max(1) } else { address };
        let mut bytes = framing.wrap(transaction.unwrap_or(newest), sender, &pdu);
        let garbles = self.nodes.get(&address).is_some_and(|node| node.garbles);
        let (spoiled, cut) = (self.happens(FaultKind::Crc, address) || garbles, self.happens(FaultKind::Cut, address));
        if framing == Framing::Tcp {
            self.spoil_header(&mut bytes, address);
            // A gateway passes on nothing that fails its CRC.
            bytes.truncate(if spoiled || cut { 0 } else { bytes.len() });
        } else {
            let position = self.random.usize(3..bytes.len());
            bytes[position] ^= u8::from(spoiled) << self.random.u8(..8);
            bytes.truncate(if cut { position } else { bytes.len() });
            if self.happens(FaultKind::Stray, address) {
                let mut stray = || if self.random.bool() { 0x00 } else { 0xFF };
                bytes = [&[stray()][..], &bytes, &[stray()]].concat();
            }
            if self.happens(FaultKind::Noise, address) {
                let length = self.random.usize(1..40);
                bytes = [self.noise(length), bytes].concat();
            }
        }
        bytes.truncate(self.faults.get(FaultKind::ShortBuffer, address).map_or(usize::MAX, |most| most as usize));
        if self.faults.get(FaultKind::LastByte, address).is_some() {
            bytes.pop();
        }
        let (size, pause) = match framing {
            _ if self.happens(FaultKind::Bytewise, address) => (1, 0),
            _ if self.happens(FaultKind::Pieces, address) => (self.random.usize(4..=32), self.random.u64(16..=50)),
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
