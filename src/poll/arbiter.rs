//! Divides a line between the poller and the clients of the Modbus TCP server.
//!
//! Clients get the poller's idle time, and a limited share of the rest. Alarms keep the period that they would have
//! without clients, and the other values are stretched to make room.

use std::time::Duration;

use tokio::time::Instant;

use super::client_budget::{ClientBudget, Overhead};
use super::forecast::Forecast;
use super::meter::Meter;
use super::request::Task;
use super::schedule::{Next, Turn};

/// Clients can save up at most this much unused time for a burst.
const CATCH_UP: Duration = Duration::from_secs(1);
/// The time constants of the measured loads, in seconds. Failures are few and long, so theirs is longer.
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

/// A share of the wire, as an average that decays exponentially.
struct RecentLoad {
    memory: f64,
    share: f64,
    as_of: Instant,
}

impl RecentLoad {
    fn at(&self, now: Instant) -> f64 {
        let share = self.share * (-(now - self.as_of).as_secs_f64() / self.memory).exp();
        if share > NEGLIGIBLE_LOAD { share } else { 0.0 }
    }

    fn add(&mut self, began: Instant, now: Instant) {
        (self.share, self.as_of) = (self.at(now) + (now - began).as_secs_f64() / self.memory, now);
    }
}

pub struct Arbiter {
    budget: ClientBudget,
    /// From when on clients may go ahead of what is due.
    free_from: Instant,
    clients: RecentLoad,
    failures: RecentLoad,
}

impl Arbiter {
    pub fn new(now: Instant) -> Self {
        let [clients, failures] =
            [MEMORY_OF_CLIENTS, MEMORY_OF_FAILURES].map(|memory| RecentLoad { memory, share: 0.0, as_of: now });
        Self { budget: ClientBudget::default(), free_from: now, clients, failures }
    }

    pub fn follow(&mut self, forecast: &Forecast) {
        self.budget = forecast.budget;
    }

    pub fn overhead(&self, now: Instant) -> Overhead {
        let clients = self.clients.at(now);
        Overhead { clients, failures: if clients > 0.0 { self.failures.at(now).min(MOST_FAILURES) } else { 0.0 } }
    }

    /// Counts the time that a failed request of the poller's took.
    pub fn note_failure(&mut self, began: Instant, now: Instant) {
        self.failures.add(began, now);
    }

    /// Charges a read to the clients' budget. Debt does not add up over reads, so using idle time costs at most one.
    pub fn charge(&mut self, began: Instant, now: Instant) {
        let earliest = began.checked_sub(CATCH_UP).unwrap_or(began);
        self.free_from = self.free_from.clamp(earliest, began) + (now - began).div_f64(self.budget.limit);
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
            // A survey goes before clients, because the meter's alarms wait for it.
            (next @ Next::Turn(turn), _) if !has_share || turn.task == Task::Survey => Grant::Poller(next),
            (_, None) => Grant::Client,
            (next, Some(_)) if bid.expects_silence => Grant::Poller(next),
            (_, Some(alarm)) if alarm.earliest <= now => Grant::Poller(Next::Turn(alarm.turn)),
            // With dense alarms no gap would ever fit, so an alarm may wait for one read, as it does for the poller's.
            _ if self.budget.has_dense_alarms => Grant::Client,
            (next, _) => Grant::Poller(next),
        }
    }

    fn next_alarm<'a>(&self, meters: impl Iterator<Item = &'a Meter>, now: Instant) -> Option<Alarm> {
        let alarms = meters.enumerate().filter_map(|(index, meter)| {
            let (task, time) = meter.next_alarm(self.budget.alarm_pressure(), now)?;
            Some(Alarm { turn: Turn::due(index, task), earliest: time.start, latest: time.end })
        });
        alarms.min_by_key(|alarm| alarm.latest)
    }
}
