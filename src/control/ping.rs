//! `ping`: single exchanges with no retry, so that every loss shows.

use std::time::Duration;

use anyhow::Context;
use serde::{Deserialize, Serialize};

use super::ask::Turns;
use super::events::EventSender;
use crate::bus::{Cause, Outcome, Reason};
use crate::bus_task::Site;
use crate::poll::target;
use crate::profile::Identification;

#[derive(Debug, Serialize, Deserialize)]
pub struct Ping {
    pub meter: String,
    pub count: u32,
    pub interval: Duration,
}

#[derive(Serialize, Deserialize)]
pub struct PingResult {
    /// Function 08, or else a read.
    pub loopback: bool,
    pub round_trip: Result<Duration, Reason>,
    pub exception: Option<u8>,
    pub cause: Option<Cause>,
}

pub(super) async fn run(site: &Site, ping: Ping, events: &EventSender) -> anyhow::Result<()> {
    let (_, handle, meter) = site.meter(&ping.meter)?;
    let (turns, catalog) = (Turns::new(handle), &site.config.catalog);
    let (mut answers, mut in_step, mut sent) = (Vec::new(), false, 0);
    while sent < ping.count {
        // The first pings are the identification, so that a silent or unknown device can be pinged too.
        let (question, profile) = match catalog.identify(meter.pinned.as_ref(), &answers) {
            Identification::Ask(read) => (Some(read), None),
            Identification::Found(identity) => (None, Some(identity.profile().clone())),
            Identification::Rejected(_) => (None, None),
        };
        let target = target(meter, catalog, profile.as_deref(), None);
        // After a loss, only reads can tell a late reply from a fresh one.
        let loopback = in_step && profile.is_some_and(|profile| profile.protocol.loopback);
        let (outcome, round_trip) = if loopback {
            turns.loopback(target, fastrand::u16(..)).await?
        } else {
            let read = question.or(target.fences.first().copied()).context("its profile has no register to read")?;
            turns.read(target, read).await?
        };
        in_step = matches!(outcome, Outcome::Words(_) | Outcome::Refused(_));
        let cause = if let Outcome::Failed { cause, .. } = outcome { cause } else { None };
        let (round_trip, exception) = match outcome {
            Outcome::Words(words) => {
                answers.extend(question.map(|read| (read, words.first().copied())));
                (Ok(round_trip), None)
            }
            Outcome::Refused(code) => {
                answers.extend(question.map(|read| (read, None)));
                (Ok(round_trip), Some(code))
            }
            Outcome::Busy { code, .. } => (Ok(round_trip), Some(code)),
            Outcome::Fenced { .. } => (Ok(round_trip), None),
            Outcome::Failed { reason, .. } => (Err(reason), None),
            Outcome::Dropped => continue,
        };
        events.send(&PingResult { loopback, round_trip, exception, cause })?;
        sent += 1;
        if sent < ping.count {
            tokio::time::sleep(ping.interval).await;
        }
    }
    Ok(())
}
