//! A bus as its owner sees it: requests in, checked answers out.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use tokio::time::Instant;

use super::adapter::Adapter;
use super::audit::{Audit, Mark, Validity};
use super::cause::{Cause, Reason};
use super::claim::Claimant;
use super::exchange::{ExpectedReply, Heard, OpenLink};
use super::frame::{Frame, Framing, RTU_OVERHEAD, Read, Shape};
use super::framer::Framer;
use super::learned_timing::GatewayQueue;
use super::link::{self, Connector};
use super::observed::ObservedMeter;
use super::settings::Port;
use super::target::{Outcome, Target};
use crate::util::shared::Shared;
use crate::util::timer::Timer;

const USB_LATENCY: Duration = Duration::from_millis(20);
const NETWORK_LATENCY: Duration = Duration::from_millis(200);
/// Meters do not answer a broadcast, so they are given this long to carry it out.
const BROADCAST_PAUSE: Duration = Duration::from_millis(500);
/// How long after its reply a server that closes each connection may take to do so.
const CLOSING_TIME: Duration = Duration::from_millis(250);
/// A request that follows a reply within this counts as sent at once.
const AT_ONCE: Duration = Duration::from_millis(20);

/// Names the one type that a [`Line`] sends as a write. The compiler allows a single `impl` of this for `Line`, so the
/// module that has it, and keeps that type's fields private, is the only one that can write.
pub trait SendsWrites {
    type Write;

    fn pdu(write: &Self::Write) -> Vec<u8>;
}

/// What an exchange gave, once the audit has seen it.
enum Exchanged {
    /// It is `certain` if it cannot be the reply to another request.
    Reply {
        frame: Frame,
        certain: bool,
    },
    Other(Outcome),
}

pub struct Line {
    port: Port,
    connector: Connector,
    timer: Timer,
    connection: Option<OpenLink>,
    adapter: Adapter,
    /// Outlives the connection: a gateway can deliver an old reply on a new one.
    audit: Audit,
    meters: HashMap<u8, ObservedMeter>,
    queue: GatewayQueue,
    /// Who answered the last request, if anyone did.
    last_answerer: Option<u8>,
    transaction: u8,
    round_trip: Duration,
}

impl Line {
    pub fn new(port: Port, claimant: Claimant) -> Self {
        Self::with_connector(port, link::connector(claimant), Timer::precise())
    }

    pub fn with_connector(port: Port, connector: Connector, timer: Timer) -> Self {
        Self {
            port,
            connector,
            timer,
            connection: None,
            adapter: Adapter::default(),
            audit: Audit::default(),
            meters: HashMap::new(),
            queue: GatewayQueue::default(),
            last_answerer: None,
            transaction: 0,
            round_trip: Duration::ZERO,
        }
    }

    pub fn port(&self) -> &Port {
        &self.port
    }

    /// Takes other settings for the same device, and keeps the record of unanswered requests.
    pub fn reconfigure(&mut self, port: Port) {
        if port != self.port {
            self.close();
            if port.device != self.port.device {
                self.adapter.forget_framing();
            }
            self.port = port;
        }
    }

    pub fn is_open(&self) -> bool {
        self.connection.is_some()
    }

    /// Does nothing if it is open. The error names the device, the cause and the cure.
    pub async fn open(&mut self) -> io::Result<()> {
        if self.connection.is_none() {
            let stream = (self.connector)(&self.port).await;
            let stream =
                stream.map_err(|error| io::Error::other(format!("cannot open {}: {error}", self.port.device)))?;
            self.timer.sleep_until(Instant::now() + self.port.connect_pause).await;
            self.connection = Some(OpenLink::new(stream));
            self.audit.is_behind_gateway = self.port.device.is_gateway();
        }
        Ok(())
    }

    pub fn close(&mut self) {
        self.connection = None;
        self.adapter.forget_connection();
        // No rival can be heard any more.
        self.audit.open_until().into_iter().for_each(|until| self.audit.close(until));
    }

    /// Returns when the port fails or the other end closes it, so that an idle bus lets go of it at once.
    pub async fn watch(&mut self) {
        let Some(connection) = &mut self.connection else { return std::future::pending().await };
        let (timer, hour) = (Timer::default(), Duration::from_secs(3600));
        while connection.await_silence(&timer, &mut self.audit, Duration::ZERO, Instant::now() + hour).await.is_ok() {}
        self.close();
    }

    /// Marks the answers so far. Nothing may be published from them until the mark's validity is that they stand.
    pub fn mark(&self) -> Mark {
        self.audit.mark()
    }

    /// The mark of the answers that are no longer open. It moves on during an exchange too.
    pub fn standing(&self) -> &Shared<Mark> {
        &self.audit.standing
    }

    /// When `confirm` would no longer have to wait, if any answer is open.
    pub fn open_until(&self) -> Option<Instant> {
        self.audit.open_until()
    }

    /// Listens until no answer is open, and tells how often answers have been disputed so far.
    pub async fn confirm(&mut self) -> u64 {
        if let Some(until) = self.audit.open_until() {
            self.linger(until).await;
        }
        self.audit.disputes
    }

    async fn linger(&mut self, until: Instant) {
        let Some(connection) = &mut self.connection else { return };
        match connection.await_silence(&self.timer, &mut self.audit, Duration::ZERO, until).await {
            Ok(()) => self.audit.close(Instant::now()),
            Err(_) => self.close(),
        }
    }

    /// The likely cause of recent spare frames, if there were any.
    pub fn spare_cause(&self) -> Option<Cause> {
        self.audit.wary()
    }

    /// An address that has sent a spare frame, which no outcome has told of.
    pub fn take_spare(&mut self) -> Option<u8> {
        self.audit.spares.pop_first()
    }

    /// From sending the last request to the end of its reply.
    pub fn round_trip(&self) -> Duration {
        self.round_trip
    }

    /// Makes exactly one exchange: the read, or a fence if the meter may still answer an earlier request.
    /// The answer may yet be disputed: see `mark` and `confirm`.
    pub async fn read(&mut self, target: &Target, read: Read) -> Outcome {
        let Some(fence) = self.audit.pending(target.address).fence(&target.fences) else {
            return self.read_in_step(target, read).await;
        };
        match self.exchange(target, &fence.pdu(), fence.reply(), true).await {
            Exchanged::Reply { frame, .. } => {
                let pending = self.audit.pending(target.address);
                pending.fence_answered(frame.shape.is_exception(), target.fences.len());
                Outcome::Fenced { settled: pending.is_settled() }
            }
            Exchanged::Other(outcome) => outcome,
        }
    }

    async fn read_in_step(&mut self, target: &Target, wanted: Read) -> Outcome {
        let looks_alike = self.audit.last_shape(target.address).is_some_and(|last| last.answers(wanted.reply()));
        let twin = (target.one_table && looks_alike && !wanted.is_bits()).then(|| 7 - wanted.function);
        let twin = twin.filter(|twin| self.observed(target.address).serves(*twin));
        let read = Read { function: twin.unwrap_or(wanted.function), ..wanted };
        match self.request(target, &read.pdu(), read.reply(), |pdu| read.words(pdu)).await {
            // A gateway may map only one of the two functions, so only a refusal of the profile's own counts.
            Outcome::Refused(_) if twin.is_some() && !target.is_for_client => {
                self.observed(target.address).refused(read.function);
                Outcome::Fenced { settled: true }
            }
            outcome => outcome,
        }
    }

    fn observed(&mut self, address: u8) -> &mut ObservedMeter {
        self.meters.entry(address).or_default()
    }

    /// Function 08, which returns its request.
    pub async fn loopback(&mut self, target: &Target, data: u16) -> Outcome {
        self.confirmed(target, &[&[8, 0, 0][..], &data.to_be_bytes()].concat()).await
    }

    /// Sends the write once. After `Dropped` or `Failed` it is unknown whether it was carried out.
    pub async fn write<W>(&mut self, target: &Target, write: &W) -> Outcome
    where
        Self: SendsWrites<Write = W>,
    {
        if target.address == 0 {
            // A gateway would broadcast it.
            return Outcome::Refused(1);
        }
        self.confirmed(target, &Self::pdu(write)).await
    }

    pub async fn broadcast<W>(&mut self, write: &W, gap: Duration) -> io::Result<()>
    where
        Self: SendsWrites<Write = W>,
    {
        self.open().await?;
        let pdu = Self::pdu(write);
        let sent = self.send(0, &pdu, Shape::confirmation(pdu[0]), gap).await;
        tokio::time::sleep(BROADCAST_PAUSE).await;
        sent.inspect_err(|_| self.close())
    }

    async fn confirmed(&mut self, target: &Target, pdu: &[u8]) -> Outcome {
        let shape = Shape::confirmation(pdu.first().copied().unwrap_or_default());
        self.request(target, pdu, shape, |reply| pdu.starts_with(reply).then(Vec::new)).await
    }

    async fn request(
        &mut self,
        target: &Target,
        pdu: &[u8],
        shape: Shape,
        decode: impl FnOnce(&[u8]) -> Option<Vec<u16>>,
    ) -> Outcome {
        let (frame, certain) = match self.exchange(target, pdu, shape, false).await {
            Exchanged::Reply { frame, certain } => (frame, certain),
            Exchanged::Other(outcome) => return outcome,
        };
        let outcome = match frame.pdu[..] {
            _ if !certain => None,
            [_, code] => Some(Outcome::Refused(code)),
            _ => decode(&frame.pdu).map(Outcome::Words),
        };
        outcome.unwrap_or_else(|| self.failed(target.address, Reason::Unexpected, None, false))
    }

    fn failed(&mut self, address: u8, reason: Reason, cause: Option<Cause>, fence: bool) -> Outcome {
        let mut cause = self.adapter.likely_cause(&self.port.device, reason, cause);
        if reason == Reason::Unexpected {
            self.audit.spares.remove(&address);
            cause = cause.or(self.audit.wary());
        }
        let framing = self.port.device.framing();
        // Modbus TCP has no CRC to find the start of the next frame by.
        if reason == Reason::Io || framing == Framing::Tcp && matches!(reason, Reason::Truncated | Reason::Crc) {
            self.close();
        }
        Outcome::Failed { reason, fence, cause }
    }

    /// Waits for the gap, and sends one frame.
    async fn send(&mut self, address: u8, pdu: &[u8], reply: Shape, gap: Duration) -> io::Result<()> {
        let connection = self.connection.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        let framing = self.port.device.framing();
        // A Modbus TCP gateway times its serial side by itself.
        let gap = if framing == Framing::Tcp { gap } else { gap.max(self.port.wire.gap()) };
        connection.await_silence(&self.timer, &mut self.audit, gap, Instant::now()).await?;
        // Never 0, and the same in both bytes, because some gateways swap them.
        self.transaction = self.transaction % 255 + 1;
        let frame = framing.wrap(u16::from_be_bytes([self.transaction; 2]), address, pdu);
        let mut framer = Framer::new(framing, frame.clone(), reply, self.adapter.may_echo());
        framer.takes_id_zero = !self.adapter.returns_ids;
        connection.send(&frame, framer, self.port.wire.time(pdu.len() + RTU_OVERHEAD)).await
    }

    async fn exchange(&mut self, target: &Target, pdu: &[u8], shape: Shape, fence: bool) -> Exchanged {
        let (address, is_read) = (target.address, shape.function <= 4);
        let follows_reply = self.last_answerer.take() == Some(address);
        let back_to_back = follows_reply && self.connection.as_ref().is_some_and(|it| it.last_byte.elapsed() < AT_ONCE);
        let heard = match self.ask(target, pdu, shape).await {
            Ok(heard) => heard,
            Err(error) => {
                tracing::debug!(%error, "closing the port");
                if !(self.adapter.is_proven && self.port.device.is_gateway()) {
                    return Exchanged::Other(self.failed(address, Reason::Io, None, fence));
                }
                self.adapter.may_close = true;
                self.close();
                return Exchanged::Other(Outcome::Dropped);
            }
        };
        let is_answered = matches!(heard, Heard::Reply(_));
        let is_silence = matches!(heard, Heard::Nothing(Reason::Timeout, _) | Heard::Postponed(0x0A | 0x0B));
        if is_read && !target.is_for_client && (is_answered || is_silence) {
            self.observed(address).gap.note(target, back_to_back, fence, is_answered);
        }
        let exchanged = match heard {
            Heard::Reply(frame) => Exchanged::Reply { certain: self.accept(pdu, &frame).await, frame },
            Heard::Postponed(0x0A | 0x0B) => Exchanged::Other(self.failed(address, Reason::Exception, None, fence)),
            Heard::Postponed(code) => Exchanged::Other(Outcome::Busy { code, fence }),
            Heard::Nothing(reason, cause) => Exchanged::Other(self.failed(address, reason, cause, fence)),
        };
        if self.adapter.may_close {
            // Wait for the close, or the next request would be lost with the connection.
            self.linger(Instant::now() + CLOSING_TIME).await;
            self.adapter.may_close = !self.is_open();
        }
        self.audit.close(Instant::now());
        exchanged
    }

    /// Sends the request and listens for its reply.
    async fn ask(&mut self, target: &Target, pdu: &[u8], shape: Shape) -> io::Result<Heard> {
        let (address, is_read) = (target.address, shape.function <= 4);
        self.open().await?;
        let learned_gap = self.observed(address).gap.before(!is_read);
        self.send(address, pdu, shape, target.gap.max(learned_gap)).await?;
        let sent = Instant::now();
        self.audit.sent(address, shape);

        let latency = if self.port.device.is_gateway() { NETWORK_LATENCY } else { USB_LATENCY };
        let usual = (self.wire_time(pdu, shape) + target.max_answer + latency).max(self.queue.wait);
        let expected = ExpectedReply { address, shape, deadline: sent + usual + self.queue.allowance(address) };
        let connection = self.connection.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        let heard = connection.listen(&self.timer, &mut self.audit, &mut self.queue, expected).await?;
        let seen = connection.seen();

        self.round_trip = sent.elapsed();
        match heard {
            Heard::Nothing(Reason::Timeout, _) if self.port.device.framing() == Framing::Tcp => {
                self.queue.unanswered(address, sent);
            }
            _ => self.queue.answered(self.round_trip > usual && !matches!(heard, Heard::Nothing(..))),
        }
        self.audit.was_asked_twice = seen.echo && !self.adapter.may_echo();
        self.adapter.note(&heard, seen, is_read);
        Ok(heard)
    }

    fn wire_time(&self, request: &[u8], reply: Shape) -> Duration {
        self.port.wire.time(request.len() + reply.length + 2 * RTU_OVERHEAD)
    }

    /// Hands a reply to the audit, and tells whether it is certain so far.
    async fn accept(&mut self, request: &[u8], frame: &Frame) -> bool {
        let (wire_time, round_trip) = (self.wire_time(request, frame.shape), self.round_trip);
        let window = self.observed(frame.address).answered(frame.shape.function, wire_time, round_trip);
        self.last_answerer = Some(frame.address);
        let is_certain = self.audit.answered(request, frame, window);
        if !self.audit.must_wait_out() {
            return is_certain;
        }
        self.audit.waiting_out = Some(Validity::Open);
        self.linger(window.until).await;
        self.audit.waiting_out.take() == Some(Validity::Open) && is_certain
    }
}
