//! The one task that owns a bus: it keeps the port open, polls, and lets commands take turns.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};
use tracing::Instrument;

use super::bus_watch::BusWatch;
use super::handle::{Access, BusHandle, Message};
use crate::bus::{Device, Line, Outcome, Reason};
use crate::poll::{Meter, Next, Schedule, Turn};
use crate::profile::Catalog;
use crate::store::BusEntry;

const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// The longest sleep, so that the watchdog sees progress.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// A shorter pause between polls is not worth releasing a gateway for.
const WORTH_RELEASING: Duration = Duration::from_millis(250);

struct BusTask {
    line: Line,
    schedule: Schedule,
    watch: BusWatch,
    messages: mpsc::UnboundedReceiver<Message>,
    /// Set after the port has failed: when to open it again.
    reopen_at: Option<Instant>,
}

pub fn spawn(line: Line, entry: BusEntry, catalog: &Catalog) -> (BusHandle, JoinHandle<()>) {
    let (sender, messages) = mpsc::unbounded_channel();
    let watch = BusWatch::new(entry.health.clone());
    let mut task =
        BusTask { line, schedule: Schedule::new(Instant::now()), watch, messages, reopen_at: Some(Instant::now()) };
    task.configure(entry, catalog);
    (BusHandle::new(sender), tokio::spawn(task.run()))
}

impl BusTask {
    async fn run(mut self) {
        loop {
            let span = self.watch.span.clone();
            if !self.step().instrument(span).await {
                return;
            }
        }
    }

    /// At most one poll and one message. Tells whether to go on.
    async fn step(&mut self) -> bool {
        let idle_until = self.poll().await;
        self.watch.review(&self.schedule.meters, Instant::now());
        let message = match idle_until {
            Some(until) => self.idle(until).await,
            None => self.messages.try_recv().ok(),
        };
        match message {
            Some(Message::Job(job)) => {
                let start = Instant::now();
                job(Access { line: &mut self.line, meters: &mut self.schedule.meters }).await;
                self.watch.add_busy(start.elapsed());
            }
            Some(Message::Configure(entry, catalog)) => self.configure(entry, &catalog),
            Some(Message::Stop) => return false,
            None => {}
        }
        true
    }

    /// Makes one exchange, or tells until when there is none to make.
    async fn poll(&mut self) -> Option<Instant> {
        let now = Instant::now();
        if let Some(at) = self.reopen_at {
            return if now < at { Some(at) } else { self.open().await };
        }
        match self.schedule.next(now) {
            Next::Idle(until) => Some(until.unwrap_or(now + HEARTBEAT).min(now + HEARTBEAT)),
            Next::Turn(_) if !self.line.is_open() => self.open().await,
            Next::Turn(turn) => {
                self.exchange(turn).await;
                None
            }
        }
    }

    async fn open(&mut self) -> Option<Instant> {
        let opened = self.line.open().await;
        let now = Instant::now();
        match opened {
            Ok(()) => {
                self.reopen_at = None;
                if self.watch.port_opened(now) {
                    self.schedule.meters.iter_mut().for_each(Meter::port_returned);
                }
            }
            Err(error) => {
                self.watch.port_failed(&error.to_string(), now);
                self.schedule.meters.iter_mut().for_each(|meter| meter.port_failed(now));
                self.reopen_at = Some(now + REOPEN_PAUSE);
            }
        }
        self.reopen_at
    }

    async fn exchange(&mut self, turn: Turn) {
        let meter = &self.schedule.meters[turn.meter];
        let (start, was_up, planned) = (Instant::now(), meter.is_up(), meter.cost(turn.read));
        let outcome = self.line.read(&meter.target(), turn.read).await;
        let now = Instant::now();
        self.watch.exchanged(&outcome, now - start, planned, self.line.round_trip());
        self.schedule.finish(turn, &outcome, now - start, now);

        if matches!(outcome, Outcome::Failed { reason: Reason::Io, .. }) {
            self.reopen_at = Some(now + REOPEN_PAUSE);
        } else if self.watch.seems_hung(&outcome, was_up, &self.schedule.meters, now) {
            tracing::debug!("every meter is silent: reopening the port");
            self.line.close();
        }
    }

    async fn idle(&mut self, until: Instant) -> Option<Message> {
        if !self.line.port().keep_connection && until > Instant::now() + WORTH_RELEASING {
            self.line.close();
        }
        tokio::select! {
            biased;
            message = self.messages.recv() => return Some(message.unwrap_or(Message::Stop)),
            () = sleep_until(until) => return None,
            () = self.line.watch() => {}
        }
        // A gateway that drops an idle connection is dialled again when there is something to ask.
        if matches!(self.line.port().device, Device::Serial(_)) {
            self.reopen_at = Some(Instant::now() + REOPEN_PAUSE);
            self.schedule.meters.iter_mut().for_each(Meter::distrust);
        }
        None
    }

    fn configure(&mut self, entry: BusEntry, catalog: &Catalog) {
        let (bus, wire) = (&entry.config, entry.config.port.wire);
        self.line.reconfigure(bus.port.clone());
        self.watch.span = tracing::error_span!(parent: None, "bus", name = bus.name);
        let meters = bus
            .meters
            .iter()
            .zip(entry.meters)
            .map(|(config, state)| Meter::new(config.clone(), state, catalog.clone(), wire));
        self.schedule.replace(meters);
    }
}
