//! The loop of a bus: keep the port open, make one exchange, take one message.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};
use tracing::Instrument;

use super::handle::{BusAccess, BusHandle, BusMessage};
use super::monitor::BusMonitor;
use super::polled_meter::{PolledMeter, meters};
use crate::bus::{Device, Line, Outcome, Read, Reason, Target, Validity};
use crate::bus_task::relay::{ClientRead, NextRead, Relay};
use crate::poll::{Arbiter, Event, Grant, MeterContext, Next, Request, Schedule, Step, Turn};
use crate::profile::Catalog;
use crate::store::BusEntry;

const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// The longest sleep, so that the watchdog sees progress.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// A shorter pause between polls is not worth releasing a gateway for.
const WORTH_RELEASING: Duration = Duration::from_millis(250);

struct BusTask {
    line: Line,
    entry: BusEntry,
    polled_meters: Vec<PolledMeter>,
    schedule: Schedule,
    relay: Relay,
    arbiter: Arbiter,
    monitor: BusMonitor,
    span: tracing::Span,
    messages: mpsc::UnboundedReceiver<BusMessage>,
    /// Set after the port has failed: when to open it again.
    reopen_at: Option<Instant>,
}

pub fn spawn(line: Line, entry: BusEntry, catalog: &Catalog) -> (BusHandle, JoinHandle<()>) {
    let ((sender, messages), now) = (mpsc::unbounded_channel(), Instant::now());
    let handle = BusHandle::new(sender);
    let mut task = BusTask {
        line,
        entry: entry.clone(),
        polled_meters: Vec::new(),
        schedule: Schedule::new(now),
        relay: handle.relay.clone(),
        arbiter: Arbiter::new(now),
        monitor: BusMonitor::default(),
        span: tracing::Span::none(),
        messages,
        reopen_at: Some(now),
    };
    task.configure(entry, catalog);
    (handle, tokio::spawn(task.run()))
}

impl BusTask {
    async fn run(mut self) {
        loop {
            let span = self.span.clone();
            if !self.step().instrument(span).await {
                return;
            }
        }
    }

    /// At most one poll and one message. Tells whether to go on.
    async fn step(&mut self) -> bool {
        let idle_until = self.poll().await;
        self.release();
        let now = Instant::now();
        if let Some(forecast) = self.monitor.review(&self.polled_meters, &self.line, self.arbiter.overhead(now), now) {
            self.schedule.follow(&forecast);
            self.arbiter.follow(&forecast);
            self.polled_meters.iter_mut().for_each(|polled| polled.review(now));
        }
        self.entry.report(self.monitor.health());
        let message = match idle_until {
            Some(until) => self.idle(until).await,
            None => self.messages.try_recv().ok(),
        };
        match message {
            Some(BusMessage::Job(job)) => {
                let start = Instant::now();
                job(BusAccess { line: &mut self.line, polled_meters: &mut self.polled_meters }).await;
                self.monitor.add_busy(start.elapsed());
            }
            Some(BusMessage::Configure(entry, catalog)) => self.configure(entry, &catalog),
            Some(BusMessage::Stop) => return false,
            // Nothing was received since the release above, so a second one is not needed.
            None if idle_until.is_none() => return true,
            None => {}
        }
        self.release();
        true
    }

    /// Passes on the audit's news: which answers now stand or are disputed, and who sent spare frames.
    fn release(&mut self) {
        let standing = *self.line.standing().lock();
        self.polled_meters.iter_mut().for_each(|polled| polled.release(standing));
        while let Some(address) = self.line.take_spare() {
            let sender = self.polled_meters.iter_mut().find(|polled| polled.meter.config().address == address);
            sender.into_iter().for_each(|polled| polled.apply(&[Event::Spare], Instant::now()));
        }
    }

    /// Gives one meter or the clients a turn, or tells until when none wants one.
    async fn poll(&mut self) -> Option<Instant> {
        let now = Instant::now();
        if let Some(at) = self.reopen_at {
            return if now < at { Some(at) } else { self.open().await };
        }
        let NextRead { pending, later } = self.relay.next_read(meters(&self.polled_meters), now);
        // Open answers may hold an alarm, and a read that times out would delay their release.
        let pending = pending.filter(|pending| !pending.bid.expects_silence || self.line.open_until().is_none());
        let (next, bid) =
            (self.schedule.next(meters(&self.polled_meters), now), pending.as_ref().map(|pending| pending.bid));
        let turn = match self.arbiter.grant(next, bid, meters(&self.polled_meters), now) {
            Grant::Poller(Next::Idle(until)) => {
                return [until, later, Some(now + HEARTBEAT)].into_iter().flatten().min();
            }
            _ if !self.line.is_open() => return self.open().await,
            Grant::Poller(Next::Turn(turn)) => turn,
            Grant::Client => {
                self.read_for_client(&pending?).await;
                return None;
            }
        };
        let polled = &mut self.polled_meters[turn.meter];
        match polled.meter.step(turn.task, self.schedule.pressure(), now) {
            Some(Step::Ask(request)) => self.exchange(turn, &request).await,
            Some(Step::Tell(events)) => polled.publish(events, &self.line, now),
            None => tokio::task::yield_now().await,
        }
        None
    }

    async fn open(&mut self) -> Option<Instant> {
        let opened = self.line.open().await;
        let now = Instant::now();
        match opened {
            Ok(()) => {
                self.reopen_at = None;
                if self.monitor.port_opened(now) {
                    self.polled_meters.iter_mut().for_each(|polled| polled.meter.port_returned());
                }
            }
            Err(error) => {
                self.monitor.port_failed(&error.to_string(), now);
                for polled in &mut self.polled_meters {
                    let events = polled.meter.port_failed(now);
                    polled.publish(events, &self.line, now);
                }
                self.reopen_at = Some(now + REOPEN_PAUSE);
            }
        }
        self.reopen_at
    }

    /// Releases earlier answers as they come to stand, so that an alarm does not wait for the end of a long reply.
    async fn read(&mut self, target: &Target, read: Read) -> Outcome {
        let standing = self.line.standing().clone();
        let mut released = *standing.lock();
        let mut read = pin!(self.line.read(target, read));
        poll_fn(|context| {
            let progress = read.as_mut().poll(context);
            let standing = *standing.lock();
            // A dispute resets meters, which must wait until this request is finished.
            if progress.is_pending() && standing != released && released.validity(standing) == Validity::Stands {
                self.polled_meters.iter_mut().for_each(|polled| polled.release(standing));
                released = standing;
            }
            progress
        })
        .await
    }

    async fn exchange(&mut self, turn: Turn, request: &Request) {
        let (start, was_up) = (Instant::now(), self.polled_meters[turn.meter].meter.is_up());
        let target = self.polled_meters[turn.meter].meter.target();
        let outcome = self.read(&target, request.read).await;
        let polled = &mut self.polled_meters[turn.meter];
        let now = Instant::now();
        if polled.excuses(&outcome, now) {
            self.monitor.add_busy(now - start);
            return self.arbiter.charge(start, now);
        }
        if let Outcome::Words(words) = &outcome {
            self.relay.add_polled(target.address, request.read, words, self.line.mark(), start, now);
        }
        if outcome.error().is_some() {
            tracing::debug!(meter = polled.meter.config().name, "reading {}: {outcome:?}", request.read);
        }
        self.monitor.exchanged(&outcome, now - start, polled.meter.cost(request.read), self.line.round_trip());
        self.schedule.finish(turn, &outcome, now - start, now);
        let events = polled.meter.finish(request, &outcome, now);
        polled.publish(events, &self.line, now);
        if let Outcome::Failed { reason, cause, .. } = outcome {
            polled.last_failure = Some((reason, cause));
            self.arbiter.note_failure(start, now);
        }

        if matches!(outcome, Outcome::Failed { reason: Reason::Io, .. }) {
            self.reopen_at = Some(now + REOPEN_PAUSE);
        } else if self.monitor.seems_hung(&outcome, was_up, &self.polled_meters, now) {
            tracing::debug!("every meter is silent: reopening the port");
            self.line.close();
        }
    }

    /// Reads for clients. The outcome affects the poller only if the port has failed.
    async fn read_for_client(&mut self, pending: &ClientRead) {
        let (start, address) = (Instant::now(), pending.target.address);
        let outcome = self.read(&pending.target, pending.read).await;
        let now = Instant::now();
        if outcome.error().is_some() {
            tracing::debug!(address, "reading {} for a client: {outcome:?}", pending.read);
        }
        self.monitor.add_busy(now - start);
        self.arbiter.charge(start, now);
        self.relay.finish(pending, &outcome, self.line.mark(), start, now);
        for polled in self.polled_meters.iter_mut().filter(|polled| polled.meter.config().address == address) {
            polled.note_client_read(&outcome, now);
            if outcome.error() == Some(Reason::Io) {
                // The port may come back as another adapter.
                polled.meter.doubt(now);
                self.reopen_at = Some(now + REOPEN_PAUSE);
            }
        }
    }

    async fn idle(&mut self, until: Instant) -> Option<BusMessage> {
        let confirm_at = self.line.open_until().filter(|at| *at < until);
        let is_listening = self.line.open_until().is_some();
        if !self.line.port().keep_connection && !is_listening && until > Instant::now() + WORTH_RELEASING {
            self.line.close();
        }
        tokio::select! {
            biased;
            message = self.messages.recv() => return Some(message.unwrap_or(BusMessage::Stop)),
            () = sleep_until(confirm_at.unwrap_or(until)) => {
                if confirm_at.is_some() {
                    self.line.confirm().await;
                }
                return None;
            }
            () = self.line.watch() => {}
            () = self.relay.changed() => return None,
        }
        // A gateway that drops an idle connection is dialled again when there is something to ask.
        if matches!(self.line.port().device, Device::Serial(_)) {
            let now = Instant::now();
            self.reopen_at = Some(now + REOPEN_PAUSE);
            self.polled_meters.iter_mut().for_each(|polled| polled.meter.doubt(now));
        }
        None
    }

    fn configure(&mut self, entry: BusEntry, catalog: &Catalog) {
        self.line.reconfigure(entry.config.port.clone());
        self.span = tracing::error_span!(parent: None, "bus", bus = entry.config.name);
        let (mut old, now) = (std::mem::take(&mut self.polled_meters), Instant::now());
        for meter in &entry.meters {
            let config = meter.config.clone();
            let kept = old.iter().position(|old| old.meter.config().address == config.address);
            let context = MeterContext { config, catalog: catalog.clone(), wire: entry.config.port.wire };
            self.polled_meters.push(PolledMeter::new(
                kept.map(|index| old.swap_remove(index)),
                meter.clone(),
                context,
                &self.relay,
                now,
            ));
        }
        self.entry = entry;
    }
}
