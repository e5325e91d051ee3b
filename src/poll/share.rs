//! Divides a line between the poller and the clients of the Modbus TCP server.
//!
//! Clients get the time that the poller leaves, and a limited share of the rest. While they use the line, an alarm goes
//! first as soon as the period is up that it would have without them, and the other values make the room.

use std::time::Duration;

use tokio::time::Instant;

use super::forecast::Forecast;
use super::meter::Meter;
use super::request::Task;
use super::schedule::{Next, Turn};
use super::terms::{Detours, Terms};

/// After a pause, clients may make up for this much of it.
const CATCH_UP: Duration = Duration::from_secs(1);
/// The seconds in which an exchange fades from a measured load. Failures are few and long, so they need more.
const MEMORY_OF_CLIENTS: f64 = 10.0;
const MEMORY_OF_FAILURES: f64 = 30.0;
const NEGLIGIBLE_LOAD: f64 = 0.002;
/// A line that loses more is in an outage, which no plan helps with.
const MOST_FAILURES: f64 = 0.5;

/// What a client's read asks of the line.
#[derive(Clone, Copy)]
pub struct Bid {
    pub takes: Duration,
    pub expects_silence: bool,
}

pub enum Grant {
    Client,
    Poller(Next),
}

#[derive(Clone, Copy)]
struct Alarm {
    turn: Turn,
    earliest: Instant,
    latest: Instant,
}

/// A share of the wire of late.
struct Recent {
    memory: f64,
    share: f64,
    as_of: Instant,
}

impl Recent {
    fn at(&self, now: Instant) -> f64 {
        let share = self.share * (-(now - self.as_of).as_secs_f64() / self.memory).exp();
        if share > NEGLIGIBLE_LOAD { share } else { 0.0 }
    }

    fn add(&mut self, began: Instant, now: Instant) {
        (self.share, self.as_of) = (self.at(now) + (now - began).as_secs_f64() / self.memory, now);
    }
}

pub struct Share {
    terms: Terms,
    /// From when on clients may go ahead of what is due.
    free_from: Instant,
    clients: Recent,
    failures: Recent,
}

impl Share {
    pub fn new(now: Instant) -> Self {
        let [clients, failures] =
            [MEMORY_OF_CLIENTS, MEMORY_OF_FAILURES].map(|memory| Recent { memory, share: 0.0, as_of: now });
        Self { terms: Terms::default(), free_from: now, clients, failures }
    }

    pub fn follow(&mut self, forecast: &Forecast) {
        self.terms = forecast.terms;
    }

    pub fn detours(&self, now: Instant) -> Detours {
        let clients = self.clients.at(now);
        Detours { clients, failures: if clients > 0.0 { self.failures.at(now).min(MOST_FAILURES) } else { 0.0 } }
    }

    /// Of a request of the poller's.
    pub fn note_failure(&mut self, began: Instant, now: Instant) {
        self.failures.add(began, now);
    }

    /// Time that the poller had left puts the clients in debt for one read at most.
    pub fn charge(&mut self, began: Instant, now: Instant) {
        let earliest = began.checked_sub(CATCH_UP).unwrap_or(began);
        self.free_from = self.free_from.clamp(earliest, began) + (now - began).div_f64(self.terms.limit);
        self.clients.add(began, now);
    }

    /// `next` is what the poller would do by itself.
    pub fn grant<'a>(
        &self,
        next: Next,
        bid: Option<Bid>,
        meters: impl Iterator<Item = &'a Meter>,
        now: Instant,
    ) -> Grant {
        if bid.is_none() && self.clients.at(now) == 0.0 {
            return Grant::Poller(next);
        }
        let alarm = self.next_alarm(meters, now);
        if let Some(alarm) = alarm.filter(|alarm| alarm.latest <= now) {
            return Grant::Poller(Next::Turn(alarm.turn));
        }
        let Some(bid) = bid else { return Grant::Poller(next) };
        let (end, has_share) = (now + bid.takes, now >= self.free_from);
        let in_the_way = alarm.filter(|alarm| alarm.latest < end);
        match (next, in_the_way) {
            (Next::Idle(until), None) if has_share || until.is_none_or(|until| end <= until) => Grant::Client,
            (Next::Idle(until), _) => {
                let with_share = Some(self.free_from).filter(|_| !has_share);
                Grant::Poller(Next::Idle(until.into_iter().chain(with_share).min()))
            }
            // A meter's alarms wait for its survey.
            (next @ Next::Turn(turn), _) if !has_share || turn.task == Task::Survey => Grant::Poller(next),
            (_, None) => Grant::Client,
            (next, Some(_)) if bid.expects_silence => Grant::Poller(next),
            (_, Some(alarm)) if alarm.earliest <= now => Grant::Poller(Next::Turn(alarm.turn)),
            // Where alarms leave no long gaps, they wait for the end of one read, be it the poller's or a client's.
            _ if self.terms.has_dense_alarms => Grant::Client,
            (next, _) => Grant::Poller(next),
        }
    }

    fn next_alarm<'a>(&self, meters: impl Iterator<Item = &'a Meter>, now: Instant) -> Option<Alarm> {
        let alarms = meters.enumerate().filter_map(|(index, meter)| {
            let (task, time) = meter.next_alarm(self.terms.alarm_pressure(), now)?;
            Some(Alarm { turn: Turn::due(index, task), earliest: time.start, latest: time.end })
        });
        alarms.min_by_key(|alarm| alarm.latest)
    }
}
