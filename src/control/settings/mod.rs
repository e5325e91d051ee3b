//! `get`, `set` and `reset`. Requests hold only names, and every check is made here, on the side that has the bus.

pub mod book;
mod erased;
mod job;
mod list;
mod plan;
mod port;
#[cfg(test)]
mod reference;
mod send;
mod session;
#[cfg(test)]
mod tests;
mod typed;
mod value;
mod verdict;

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
pub use job::{Preview, Report};
pub use list::{Listing, ResetRow, SettingRow};
use serde::{Deserialize, Serialize};
pub use value::clock;

use self::job::Job;
use self::session::Session;
use super::{Events, Site};
use crate::config::MeterConfig;

/// The most that a command may spend on reads before it writes or answers.
const LONGEST_READING: Duration = Duration::from_secs(20);

/// Each is answered with one event.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Get { meter: String, setting: Option<String> },
    ListResets { meter: String },
    Preview(Order),
    Write { order: Order, seen: u64 },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub meter: String,
    pub action: Action,
    /// To every meter on that meter's bus.
    pub broadcast: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Set { setting: String, value: String },
    Reset { what: String, parts: Option<String> },
}

fn why_barred(meter: &MeterConfig, config: &Path) -> Option<String> {
    let (name, config) = (&meter.name, config.display());
    let cure = match meter.lines.of("allow_writes") {
        Some(line) => format!("change line {line} of {config} to `allow_writes = true`"),
        None => format!("add `allow_writes = true` below line {} of {config}", meter.lines.heading),
    };
    (!meter.allow_writes)
        .then(|| format!("meter {name:?} does not allow writes: {cure}, and reload a running exporter"))
}

async fn within_time<T>(reads: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let result = tokio::time::timeout(LONGEST_READING, reads).await.ok();
    result.with_context(|| format!("the reads took over {} s, and nothing was written", LONGEST_READING.as_secs()))?
}

pub(super) async fn execute(request: Request, site: &Site, events: Events) -> anyhow::Result<()> {
    match request {
        Request::Get { meter, setting } => {
            let (_, handle, meter) = site.meter(&meter)?;
            let (meter, catalog, barred) =
                (meter.clone(), site.config.catalog.clone(), why_barred(meter, &site.config.path));
            let listing = handle.run(|bus| {
                Box::pin(within_time(async move {
                    let mut session = Session::open(bus.line, meter, &catalog).await?;
                    let rows = list::settings(bus.line, &mut session, setting.as_deref()).await?;
                    Ok(Listing { meter: session.title(), rows, barred: session.unlisted_code().or(barred) })
                }))
            });
            events.send(&listing.await??)
        }
        Request::ListResets { meter } => {
            let (_, handle, meter) = site.meter(&meter)?;
            let (meter, catalog, barred) =
                (meter.clone(), site.config.catalog.clone(), why_barred(meter, &site.config.path));
            let session =
                handle.run(|bus| Box::pin(within_time(async move { Session::open(bus.line, meter, &catalog).await })));
            let session = session.await??;
            let barred = session.unlisted_code().or(barred);
            events.send(&Listing { meter: session.title(), rows: list::resets(&session), barred })
        }
        Request::Preview(order) => {
            let ((_, handle, _), job) = (site.meter(&order.meter)?, Job::new(order, site)?);
            events.send(&handle.run(|bus| Box::pin(async move { job.preview(bus.line).await })).await??)
        }
        Request::Write { order, seen } => {
            let ((_, handle, _), job) = (site.meter(&order.meter)?, Job::new(order, site)?);
            let report = handle.run_write(move |bus| Box::pin(async move { job.write(bus, seen).await })).await;
            events.send(&report.context("the result is unknown, so look at the meter first")??)
        }
    }
}
