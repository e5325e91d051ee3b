//! Reads for commands, with their fences and retries.

use std::time::Duration;

use anyhow::bail;
use futures_util::future::BoxFuture;

use crate::bus::{Line, Outcome, Port, Read, Target};
use crate::bus_task::{BusAccess, BusHandle, is_abandoned};
use crate::config::MeterConfig;
use crate::poll::{Attempt, Tries, target};
use crate::profile::{Catalog, Identification, Identity};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("the meter refuses the request (exception {0:02X})")]
    Refused(u8),
    #[error("the meter is busy or faulty (exception {0:02X})")]
    Busy(u8),
    #[error("{0}")]
    Unanswered(String),
    #[error("the command was interrupted")]
    Abandoned,
    #[error(transparent)]
    Port(#[from] std::io::Error),
}

pub async fn ask(line: &mut Line, target: &Target, read: Read, limit: u32) -> Result<Vec<u16>, Failure> {
    let mut tries = Tries::default();
    loop {
        if is_abandoned() {
            return Err(Failure::Abandoned);
        }
        line.open().await?;
        let outcome = line.read(target, read).await;
        return match (tries.count(read, &outcome, limit), &outcome) {
            (Attempt::Again, _) => continue,
            (Attempt::Answered(words), _) => Ok(words.to_vec()),
            (Attempt::Refused(code), _) => Err(Failure::Refused(code)),
            (Attempt::MeterFails(reason), _) => Err(Failure::Unanswered(outcome.advice(reason))),
            (Attempt::OnlyExceptions(code), _) | (Attempt::ReadFails(_), &Outcome::Busy { code, .. }) => {
                Err(Failure::Busy(code))
            }
            (Attempt::ReadFails(failing), _) => Err(Failure::Unanswered(outcome.advice(failing.reason))),
        };
    }
}

pub const DISPUTED: &str = "replies to requests that are not ours put the readings in doubt";

/// Does `work`, which only reads, and does it again if the line disputes any answer meanwhile.
pub(super) async fn undisputed<T, F>(handle: &BusHandle, work: impl Fn() -> F) -> anyhow::Result<T>
where
    F: Future<Output = anyhow::Result<T>>,
{
    let disputes = || handle.run(|bus| Box::pin(bus.line.confirm()));
    for _ in 0..3 {
        let before = disputes().await?;
        let result = work().await;
        if disputes().await? == before {
            return result;
        }
    }
    bail!("{DISPUTED}: look for a second master, or another client of the gateway")
}

/// Asks the meter for its model. On success no reply of it is outstanding, so a write may follow.
pub async fn identify(line: &mut Line, meter: &MeterConfig, catalog: &Catalog) -> anyhow::Result<(Identity, Target)> {
    let (unknown, mut answers) = (target(meter, catalog, None, None), Vec::new());
    loop {
        match catalog.identify(meter.pinned.as_ref(), &answers) {
            Identification::Found(identity) => {
                let target = target(meter, catalog, Some(identity.profile()), None);
                return Ok((identity, target));
            }
            Identification::Rejected(problem) => bail!("meter {:?}: {problem}", meter.name),
            Identification::Ask(read) => match ask(line, &unknown, read, meter.polling.tries).await {
                Ok(words) => answers.push((read, words.first().copied())),
                Err(Failure::Refused(_)) => answers.push((read, None)),
                Err(failure) => bail!("meter {:?}: {failure}", meter.name),
            },
        }
    }
}

/// Makes each exchange a job of its own, so that polling goes on between them.
#[derive(Clone)]
pub(super) struct Turns {
    handle: BusHandle,
    /// Port settings to use instead of the bus's own, and whether to restore those after each exchange.
    other: Option<(Port, bool)>,
}

impl Turns {
    pub fn new(handle: &BusHandle) -> Self {
        Self { handle: handle.clone(), other: None }
    }

    pub fn with_port(handle: &BusHandle, port: Port, put_back: bool) -> Self {
        Self { handle: handle.clone(), other: Some((port, put_back)) }
    }

    pub async fn loopback(&self, target: Target, data: u16) -> anyhow::Result<(Outcome, Duration)> {
        self.take(move |line| Box::pin(async move { line.loopback(&target, data).await })).await
    }

    /// Gives the outcome and the round trip.
    pub async fn read(&self, target: Target, read: Read) -> anyhow::Result<(Outcome, Duration)> {
        self.take(move |line| Box::pin(async move { line.read(&target, read).await })).await
    }

    async fn take(
        &self,
        exchange: impl for<'a> FnOnce(&'a mut Line) -> BoxFuture<'a, Outcome> + Send + 'static,
    ) -> anyhow::Result<(Outcome, Duration)> {
        let other = self.other.clone();
        let job = self.handle.run(|BusAccess { line, .. }| {
            Box::pin(async move {
                let own = other.as_ref().filter(|(_, put_back)| *put_back).map(|_| line.port().clone());
                if let Some((port, _)) = other {
                    line.reconfigure(port);
                }
                let result = match line.open().await {
                    Ok(()) => Ok((exchange(line).await, line.round_trip())),
                    Err(error) => Err(error),
                };
                if let Some(own) = own.filter(|own| own != line.port()) {
                    line.reconfigure(own);
                    // Reopen at once, to keep the port's lock. The poller reports a failure.
                    let _ = line.open().await;
                }
                result
            })
        });
        Ok(job.await??)
    }
}
