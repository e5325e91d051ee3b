//! One meter on a running bus: its poller, and where its events go.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::meter_log::MeterLog;
use crate::bus::{Cause, Line, Mark, Outcome, Reason, Validity};
use crate::bus_task::relay::Relay;
use crate::poll::{Event, Meter, MeterContext, Outage};
use crate::store::MeterEntry;

/// For this long after a client's read went unanswered, the meter may still be busy with it.
const AFTERMATH: Duration = Duration::from_secs(3);

pub struct PolledMeter {
    pub meter: Meter,
    entry: MeterEntry,
    log: MeterLog,
    /// Events that wait until the answers before their mark stand, oldest first.
    held: VecDeque<(Mark, Vec<Event>, Instant)>,
    pub last_failure: Option<(Reason, Option<Cause>)>,
    relay: Relay,
    /// When a client's read went unanswered, if the meter has not answered since.
    client_failed: Option<Instant>,
}

impl PolledMeter {
    /// Carries on from the one that had this address before a reload, if there was one.
    pub fn new(old: Option<Self>, entry: MeterEntry, context: MeterContext, relay: &Relay, now: Instant) -> Self {
        let Some(mut old) = old else {
            let (meter, relay) = (Meter::new(context, now), relay.clone());
            let (log, held, last_failure, client_failed) = Default::default();
            return Self { meter, entry, log, held, last_failure, relay, client_failed };
        };
        old.meter.reconfigure(context, now);
        Self { entry, ..old }
    }

    /// Passes the events on once the line's answers so far stand.
    pub fn publish(&mut self, events: Vec<Event>, line: &Line, now: Instant) {
        self.held.push_back((line.mark(), events, now));
        let standing = *line.standing().lock();
        self.release(standing);
    }

    pub fn release(&mut self, standing: Mark) {
        let validity = |(mark, ..): &(Mark, _, _)| mark.validity(standing);
        // What came later may have been decoded with a disputed setup, so it goes too.
        let is_disputed = self.held.front().map(validity) == Some(Validity::Disputed);
        while is_disputed || self.held.front().map(validity) == Some(Validity::Stands) {
            let Some((_, mut events, at)) = self.held.pop_front() else { break };
            events.retain(|event| !is_disputed || !rests_on_answers(event));
            self.apply(&events, at);
        }
        if is_disputed {
            self.meter.dispute(Instant::now());
        }
        self.relay.follow(&self.meter, standing);
    }

    pub fn note_client_read(&mut self, outcome: &Outcome, now: Instant) {
        if matches!(outcome, Outcome::Failed { fence: false, .. }) {
            self.client_failed = Some(now);
        } else if outcome.shows_life() {
            self.client_failed = None;
        }
    }

    /// Whether this outcome of the poller's is a fence that failed for a client's sake, and so must not count.
    pub fn excuses(&mut self, outcome: &Outcome, now: Instant) -> bool {
        self.client_failed.take_if(|at| outcome.shows_life() || now >= *at + AFTERMATH);
        let is_lost_fence = matches!(outcome, Outcome::Failed { fence: true, reason, .. } if *reason != Reason::Io);
        is_lost_fence && self.client_failed.is_some()
    }

    pub fn apply(&mut self, events: &[Event], now: Instant) {
        let applied = match self.entry.apply(events, now) {
            Ok(applied) => applied,
            Err(problem) => {
                self.held.clear();
                let events = self.meter.reject(&problem, now);
                return self.apply(&events, now);
            }
        };
        events.iter().for_each(|event| self.log.note(&self.entry.config.name, event, now));
        self.log.note_applied(&self.entry.config.name, &applied, now);
        let doubts = applied.doubts;
        if !doubts.points.is_empty() {
            self.relay.discard(self.entry.config.address, now);
            self.meter.read_again(doubts.points);
        }
        if doubts.identity && !self.meter.is_surveying() {
            self.meter.doubt(now);
        }
    }

    /// Logs what time alone can bring about, such as values that are overdue.
    pub fn review(&mut self, now: Instant) {
        self.log.review(&self.entry.snapshot(), now);
    }
}

fn rests_on_answers(event: &Event) -> bool {
    use Event::{Down, Identified, Rejected, Samples};
    matches!(event, Samples(_) | Identified(_) | Rejected | Down { outage: Outage::Unusable, .. })
}

pub fn meters(polled_meters: &[PolledMeter]) -> impl Iterator<Item = &Meter> {
    polled_meters.iter().map(|polled| &polled.meter)
}
