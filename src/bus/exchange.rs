//! One request on an open stream: keep the gap, send, and listen until the deadline.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::audit::Audit;
use super::cause::{Cause, Reason};
use super::frame::{Frame, Shape, hex};
use super::framer::{Found, Framer, Seen};
use super::learned_timing::GatewayQueue;
use super::link::Stream;
use crate::util::timer::Timer;

/// USB adapters deliver one frame in pieces up to 50 ms apart.
const PIECE_GAP: Duration = Duration::from_millis(100);
/// How long a line that never falls silent can hold back a request.
const LONGEST_NOISE: Duration = Duration::from_millis(700);
/// How long a reply that keeps trickling in can outlast its deadline.
const LONGEST_TRICKLE: Duration = Duration::from_secs(15);
const SURE_TO_WAIT: Duration = Duration::from_millis(1);
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct OpenLink {
    stream: Box<dyn Stream>,
    pub last_byte: Instant,
    /// The last request's framer, which also parses whatever follows the reply.
    framer: Option<Framer>,
}

pub enum Heard {
    /// A frame of the expected shape.
    Reply(Frame),
    /// An exception that does not rule out a later reply: a busy device, or a gateway that gave up.
    Postponed(u8),
    Nothing(Reason, Option<Cause>),
}

/// The request that is being listened for.
pub struct ExpectedReply {
    pub address: u8,
    pub shape: Shape,
    pub deadline: Instant,
}

impl OpenLink {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        Self { stream, last_byte: Instant::now(), framer: None }
    }

    /// What else has been on the line since the last request.
    pub fn seen(&self) -> Seen {
        self.framer.as_ref().map(|framer| framer.seen).unwrap_or_default()
    }

    fn push(&mut self, bytes: &[u8]) {
        self.framer.iter_mut().for_each(|framer| framer.push(bytes));
    }

    fn next(&mut self, audit: &mut Audit, last: bool) -> Option<Found> {
        let framer = self.framer.as_mut()?;
        let found = framer.next(|address, shape| audit.owes(address, shape), last);
        if framer.has_lost_step() {
            audit.dispute();
        }
        found
    }

    fn overhear(&mut self, bytes: &[u8], audit: &mut Audit, last: bool) {
        self.push(bytes);
        while let Some(found) = self.next(audit, last) {
            audit.overheard(found, false);
        }
    }

    /// The bytes that arrive next, or none if `end` comes first.
    async fn receive<'a>(&mut self, buffer: &'a mut [u8], end: impl Future) -> io::Result<&'a [u8]> {
        let length = tokio::select! {
            biased;
            length = self.stream.read(buffer) => length?,
            _ = end => return Ok(&[]),
        };
        if length == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.last_byte = Instant::now();
        tracing::trace!("received {}", hex(&buffer[..length]));
        Ok(&buffer[..length])
    }

    /// Hands the audit what is on the line, until `not_before` has passed and it has been silent for `gap`.
    pub async fn await_silence(
        &mut self,
        timer: &Timer,
        audit: &mut Audit,
        mut gap: Duration,
        not_before: Instant,
    ) -> io::Result<()> {
        let give_up = not_before + gap + LONGEST_NOISE;
        self.overhear(&[], audit, false);
        if self.framer.as_ref().is_some_and(Framer::is_undecided) {
            gap = gap.max(PIECE_GAP);
        }
        // The runtime notices bytes, or a close, that came while it was busy only when the task waits or yields.
        if (self.last_byte + gap).max(not_before) < Instant::now() + SURE_TO_WAIT {
            tokio::task::yield_now().await;
        }
        while Instant::now() < give_up {
            let silence = timer.sleep_until((self.last_byte + gap).clamp(not_before, give_up));
            let mut buffer = [0; 256];
            let bytes = self.receive(&mut buffer, silence).await?;
            self.overhear(bytes, audit, bytes.is_empty());
            match bytes {
                [] => break,
                [0x00 | 0xFF] => {}
                _ => gap = gap.max(PIECE_GAP),
            }
        }
        Ok(())
    }

    /// Hands the frame to the driver. It leaves the wire `wire_time` later.
    pub async fn send(&mut self, frame: &[u8], framer: Framer, wire_time: Duration) -> io::Result<()> {
        self.framer = Some(framer);
        tracing::trace!("sent {}", hex(frame));
        // No flush: on a serial port it blocks, and no timeout interrupts it.
        timeout(WRITE_TIMEOUT, self.stream.write_all(frame)).await??;
        self.last_byte = Instant::now() + wire_time;
        Ok(())
    }

    pub async fn listen(
        &mut self,
        timer: &Timer,
        audit: &mut Audit,
        queue: &mut GatewayQueue,
        expected: ExpectedReply,
    ) -> io::Result<Heard> {
        let (mut deadline, mut foreign, mut cause) = (expected.deadline, false, None);
        loop {
            let pause = self.last_byte + PIECE_GAP;
            let end = match (self.framer.as_ref().is_some_and(Framer::is_receiving), self.seen().corrupt) {
                (true, _) => pause.clamp(deadline, deadline + LONGEST_TRICKLE),
                (false, true) => pause.min(deadline),
                (false, false) => deadline,
            };
            let mut buffer = [0; 256];
            let bytes = match Instant::now() < end {
                true => self.receive(&mut buffer, timer.sleep_until(end)).await?,
                false => &[],
            };
            let last = bytes.is_empty();
            self.push(bytes);
            while let Some(found) = self.next(audit, last) {
                let fits = |frame: &Frame| frame.shape.answers(expected.shape);
                match &found {
                    Found::Reply(frame) if fits(frame) && frame.address == expected.address => {
                        return Ok(match frame.pdu[..] {
                            [_, code @ 4..=255] => Heard::Postponed(code),
                            _ => Heard::Reply(frame.clone()),
                        });
                    }
                    Found::OtherTransaction(frame) if matches!(frame.pdu[..], [_, 0x0A | 0x0B]) => {
                        // The gateway is only now starting on the next request in its queue.
                        queue.gave_up_late();
                        deadline = deadline.max(Instant::now() + queue.wait).min(expected.deadline + LONGEST_TRICKLE);
                    }
                    Found::OtherTransaction(_) if self.seen().strange_id => cause = Some(Cause::TransactionId),
                    Found::Reply(frame) if fits(frame) && !audit.owes(frame.address, frame.shape) => {
                        cause = Some(Cause::UnitId)
                    }
                    _ => {}
                }
                audit.overheard(found, true);
                foreign = true;
            }
            let looks_alike = audit.last_shape(expected.address).is_some_and(|last| last.answers(expected.shape));
            if self.framer.as_ref().is_some_and(Framer::has_begun) && !looks_alike {
                audit.overtake();
                audit.close(Instant::now());
            }
            if last {
                let reason = match self.seen() {
                    Seen { wrong_length: true, .. } => {
                        return Ok(Heard::Nothing(Reason::Unexpected, Some(Cause::LengthField)));
                    }
                    Seen { corrupt: true, .. } => Reason::Crc,
                    Seen { truncated: true, noise: false, .. } => Reason::Truncated,
                    _ if foreign => Reason::Unexpected,
                    Seen { noise: true, .. } => Reason::Crc,
                    _ => Reason::Timeout,
                };
                return Ok(Heard::Nothing(reason, cause));
            }
        }
    }
}
