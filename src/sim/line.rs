//! Serves one connection to the simulated line, with the timing of the wire.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use smart_default::SmartDefault;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::Instant;

use super::fault::FaultKind;
use super::line_faults::PendingReply;
use super::simulator::{Exchange, Simulator};
use crate::bus::Framing;
use crate::bus::frame::{EXCEPTION_FLAG, RTU_OVERHEAD, TCP_HEADER, crc_holds, hex};
use crate::util::shared::Shared;
use crate::util::timer::Timer;

/// Part of a request is thrown away after this long.
const REQUEST_PAUSE: Duration = Duration::from_millis(50);
/// The delay of the fault `late-at`.
const LATE_AT: Duration = Duration::from_millis(1200);
const MOST_WAITING: usize = 1000;

struct Received {
    frame: Vec<u8>,
    transaction: u16,
    address: u8,
    pdu: Vec<u8>,
}

#[derive(SmartDefault)]
struct MasterLink {
    #[default(Framing::Rtu)]
    framing: Framing,
    input: Vec<u8>,
    #[default(Instant::now())]
    last_input: Instant,
    /// When the last byte was on the wire.
    #[default(Instant::now())]
    last_byte: Instant,
    newest_transaction: u16,
    closing: bool,
    has_replied: bool,
    /// Until when a gateway waits for a silent meter.
    #[default(Instant::now())]
    blocked_until: Instant,
    /// An echo that goes out with the next reply.
    echo: Vec<u8>,
    waiting: Vec<PendingReply>,
    sending: VecDeque<(Instant, Vec<u8>)>,
}

/// Runs until the other end closes. `hears` tells whether the master's port is set so that meters understand it.
pub async fn serve(
    simulator: &Shared<Simulator>,
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    framing: Framing,
    timer: Timer,
    mut hears: impl FnMut(u32) -> bool,
) -> io::Result<()> {
    let mut changes = simulator.lock().changes.subscribe();
    let (now, mut buffer) = (Instant::now(), [0; 512]);
    let is_other = simulator.lock().faults.any(FaultKind::OtherScheme).is_some();
    let framing = if (framing == Framing::Tcp) != is_other { Framing::Tcp } else { Framing::Rtu };
    let mut connection = MasterLink { framing, ..MasterLink::default() };
    loop {
        let (next, idle_limit) = {
            let mut simulator = simulator.lock();
            if connection.closing || simulator.faults.any(FaultKind::Unplug).is_some() {
                return Ok(());
            }
            let close_after = simulator.faults.any(FaultKind::CloseAfter).filter(|_| connection.has_replied);
            (connection.next_output(&mut simulator), close_after.or(simulator.faults.any(FaultKind::IdleDrop)))
        };
        let idle_end = idle_limit
            .filter(|_| next.is_none())
            .map(|limit| connection.last_byte + Duration::from_millis(limit as u64));
        tokio::select! {
            biased;
            () = timer.sleep_until(next.unwrap_or(now)), if next.is_some() => {
                if let Some((_, bytes)) = connection.sending.pop_front() {
                    (connection.last_byte, connection.has_replied) = (Instant::now(), true);
                    stream.write_all(&bytes).await?;
                }
            }
            length = stream.read(&mut buffer) => match length? {
                0 => return Ok(()),
                length if hears(*changes.borrow()) => connection.receive(&buffer[..length], &mut simulator.lock()),
                _ => {}
            },
            _ = changes.changed() => drop(hears(*changes.borrow())),
            () = tokio::time::sleep_until(idle_end.unwrap_or(now)), if idle_end.is_some() => return Ok(()),
        }
    }
}

impl MasterLink {
    /// When there is next something to do. Moves a reply whose time has come onto the wire.
    fn next_output(&mut self, simulator: &mut Simulator) -> Option<Instant> {
        let now = Instant::now();
        if self.sending.is_empty() && self.framing == Framing::Rtu && simulator.faults.any(FaultKind::Babble).is_some()
        {
            self.sending.push_back((now + simulator.wire.time(16), simulator.noise(16)));
        }
        while self.sending.is_empty() {
            let (index, first) = self.waiting.iter().enumerate().min_by_key(|(_, reply)| reply.start)?;
            if first.start > now {
                return Some(first.start);
            }
            let start = first.start.max(self.last_byte);
            let pieces = simulator.pieces(self.waiting.remove(index), self.framing, self.newest_transaction);
            for (after, bytes) in pieces {
                self.sending.push_back((start + after, [std::mem::take(&mut self.echo), bytes].concat()));
            }
        }
        self.sending.front().map(|(at, _)| *at)
    }

    fn receive(&mut self, bytes: &[u8], simulator: &mut Simulator) {
        if self.has_replied && simulator.faults.any(FaultKind::CloseAfter).is_some() {
            return;
        }
        let now = Instant::now();
        if now > self.last_input + REQUEST_PAUSE {
            self.input.clear();
        }
        self.last_input = now;
        self.input.extend_from_slice(bytes);
        while let Some(request) = self.take_request() {
            self.handle(request, simulator, now);
        }
    }

    fn handle(&mut self, request: Received, simulator: &mut Simulator, now: Instant) {
        let Received { frame, transaction, address: unit, pdu } = request;
        let is_own_port = matches!(unit, 0 | 255) && simulator.faults.any(FaultKind::OwnPort).is_some();
        let address = simulator.nodes.keys().next().copied().filter(|_| is_own_port).unwrap_or(unit);
        let silence = (now - self.last_byte).as_secs_f64();
        // A request that comes before the gap is over counts from the end of the gap.
        let end = now.max(self.last_byte + simulator.wire.gap()) + simulator.wire.time(pdu.len() + RTU_OVERHEAD);
        (self.last_byte, self.newest_transaction) = (end, transaction);

        simulator.follow_addresses();
        let answer = if address == 0 {
            for address in Vec::from_iter(simulator.nodes.keys().copied()) {
                simulator.answer(address, &pdu, now);
            }
            None
        } else {
            simulator.answer(address, &pdu, now)
        };
        if let Some(observer) = &mut simulator.observer {
            let time = (now - simulator.start).as_secs_f64();
            observer(&Exchange { time, silence, address, request: hex(&pdu), reply: answer.as_deref().map(hex) });
        }
        self.closing |= simulator.faults.hits(FaultKind::CloseAt, address, &pdu);
        let late = if simulator.faults.hits(FaultKind::LateAt, address, &pdu) { LATE_AT } else { Duration::ZERO };
        let mut replies =
            simulator.schedule(address, answer, transaction, end.max(self.blocked_until) + late, self.framing);
        let mute = simulator.faults.any(FaultKind::GatewayMute);
        let wait = mute.or(simulator.faults.any(FaultKind::GatewayWait)).filter(|_| self.framing == Framing::Tcp);
        if let Some(wait) = wait.filter(|_| replies.is_empty() && address != 0) {
            self.blocked_until = end.max(self.blocked_until) + Duration::from_millis(wait as u64);
            let (start, pdu) = (self.blocked_until, vec![pdu[0] | EXCEPTION_FLAG, 0x0B]);
            replies.extend(mute.is_none().then_some(PendingReply {
                start,
                address,
                pdu,
                transaction: None,
                is_request: false,
            }));
        }
        for reply in &mut replies {
            reply.address = unit;
            reply.transaction = wait.map(|_| transaction).or(reply.transaction);
        }
        if self.framing == Framing::Rtu {
            let joined = simulator.faults.any(FaultKind::EchoJoined).is_some();
            if joined && !replies.is_empty() {
                self.echo = frame;
            } else if joined || simulator.faults.any(FaultKind::Echo).is_some() {
                self.echo.clear();
                self.sending.push_back((end, frame));
            }
        }
        self.waiting.extend(replies);
        self.waiting.truncate(MOST_WAITING);
    }

    fn take_request(&mut self) -> Option<Received> {
        loop {
            let (length, pdu) = match (self.framing, &self.input[..]) {
                (Framing::Tcp, [_, _, 0, 0, 0, length @ 2..=254, ..]) => {
                    (usize::from(*length) + TCP_HEADER - 1, TCP_HEADER)
                }
                (Framing::Rtu, [_, 0x0F | 0x10, _, _, _, _, bytes, ..]) => (usize::from(*bytes) + 9, 1),
                (Framing::Rtu, [_, _, _, _, _, _, _, ..]) => (8, 1),
                (_, input) if input.len() < TCP_HEADER => return None,
                _ => (1, 1),
            };
            let frame = self.input.get(..length)?.to_vec();
            let (sound, end) =
                if self.framing == Framing::Tcp { (length > 1, length) } else { (crc_holds(&frame), length - 2) };
            self.input.drain(..if sound { length } else { 1 });
            if sound {
                let transaction = u16::from_be_bytes([frame[0], frame[1]]);
                return Some(Received { transaction, address: frame[pdu - 1], pdu: frame[pdu..end].to_vec(), frame });
            }
        }
    }
}
