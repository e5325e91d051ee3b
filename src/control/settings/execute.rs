//! Hands a request to the task that has the meter's bus.

use std::sync::Arc;

use anyhow::Context;

use super::job::WriteJob;
use super::list::{self, Listing};
use super::request::SettingsRequest;
use super::session::{Session, why_barred, within_time};
use crate::bus_task::Site;
use crate::control::ask::undisputed;
use crate::control::events::EventSender;

pub async fn execute(request: SettingsRequest, site: &Site, events: EventSender) -> anyhow::Result<()> {
    match request {
        SettingsRequest::Get { meter, setting } => {
            let (_, handle, meter) = site.meter(&meter)?;
            let list = || {
                let (meter, catalog, setting) = (meter.clone(), site.config.catalog.clone(), setting.clone());
                let barred = why_barred(&meter, &site.config.path);
                handle.run(|bus| {
                    Box::pin(within_time(async move {
                        let mut session = Session::open(bus.line, meter, &catalog).await?;
                        let rows = list::settings(bus.line, &mut session, setting.as_deref()).await?;
                        Ok(Listing { meter: session.title(), rows, barred: session.why_never_written().or(barred) })
                    }))
                })
            };
            events.send(&undisputed(handle, list).await??)
        }
        SettingsRequest::ListResets { meter } => {
            let session = open(site, &meter).await?;
            let barred = session.why_never_written().or(why_barred(&session.meter, &site.config.path));
            events.send(&Listing { meter: session.title(), rows: list::resets(&session), barred })
        }
        SettingsRequest::Preview(order) => {
            refuse_a_read_only_family(site, &order.meter).await?;
            let ((_, handle, _), job) = (site.meter(&order.meter)?, Arc::new(WriteJob::new(order, site)?));
            let preview = || {
                let job = job.clone();
                handle.run(|bus| Box::pin(async move { job.preview(bus.line).await }))
            };
            events.send(&undisputed(handle, preview).await??)
        }
        SettingsRequest::Write { order, seen } => {
            let ((_, handle, _), job) = (site.meter(&order.meter)?, WriteJob::new(order, site)?);
            let report = handle.run_write(move |bus| Box::pin(async move { job.write(bus, seen).await })).await;
            events.send(&report.context("the result is unknown, so look at the meter first")??)
        }
    }
}

/// Spares the user enabling `allow_writes` for a family that is never written. Once enabled, the plan refuses it.
async fn refuse_a_read_only_family(site: &Site, name: &str) -> anyhow::Result<()> {
    let (_, _, meter) = site.meter(name)?;
    if meter.allow_writes {
        return Ok(());
    }
    open(site, name).await.map_or(Ok(()), |session| session.ensure_writable())
}

async fn open(site: &Site, name: &str) -> anyhow::Result<Session> {
    let (_, handle, meter) = site.meter(name)?;
    let (meter, catalog) = (meter.clone(), site.config.catalog.clone());
    handle.run(|bus| Box::pin(within_time(async move { Session::open(bus.line, meter, &catalog).await }))).await?
}
