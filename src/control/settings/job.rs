//! An order on its bus: the preview, and the write with all its checks made again.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};

use super::old_values::OldValues;
use super::plan::{Plan, SettingChange};
use super::port::{PortChange, advice, check_destination};
use super::read_back::WriteResult::{self, Done, Failed, Unknown};
use super::read_back::judge;
use super::request::Order;
use super::send::{Sent, send};
use super::session::{Session, untraced_if, why_barred, within_time};
use crate::bus::frame::hex;
use crate::bus::{Framing, Line};
use crate::bus_task::{BusAccess, Site};
use crate::config::{BusConfig, MeterConfig};
use crate::control::ask::{DISPUTED, identify};
use crate::profile::Catalog;

const LONGEST_READ_BACK: Duration = Duration::from_secs(12);
const LONGEST_OLD_VALUES: Duration = Duration::from_secs(4);

#[derive(Serialize, Deserialize)]
pub struct WritePreview {
    /// A line for each meter.
    pub changes: Vec<String>,
    pub notes: Vec<String>,
    /// As on the RS485 line.
    pub frames: Vec<String>,
    /// A hash of the meters and old values that were shown. The write is refused if they have changed since.
    pub seen: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct WriteReport {
    pub done: Vec<String>,
    pub failed: Vec<String>,
    pub advice: Option<String>,
}

pub struct WriteJob {
    order: Order,
    bus: Arc<BusConfig>,
    meters: Vec<Arc<MeterConfig>>,
    catalog: Catalog,
    config: PathBuf,
}

impl WriteJob {
    /// Refuses unless the config allows writes to every meter that would hear them.
    pub fn new(order: Order, site: &Site) -> anyhow::Result<Self> {
        let (bus, meter) = site.config.meter(&order.meter)?;
        let meters = if order.broadcast { bus.meters.clone() } else { vec![meter.clone()] };
        if let Some(cause) = meters.iter().find_map(|meter| why_barred(meter, &site.config.path)) {
            bail!("{}{cause}", if order.broadcast { "a broadcast reaches every meter on the bus, and " } else { "" });
        }
        let (catalog, config) = (site.config.catalog.clone(), site.config.path.clone());
        Ok(Self { order, bus: bus.clone(), meters, catalog, config })
    }

    /// A plan for each meter, all with the same steps.
    async fn plans(&self, line: &mut Line) -> anyhow::Result<Vec<Plan>> {
        let port = line.port().clone();
        let plans = within_time(self.make_plans(line)).await;
        // Outside the timeout, so that the port settings are restored even when it expires.
        if *line.port() != port {
            line.reconfigure(port);
            if let Ok([plan]) = plans.as_deref() {
                // Settles the requests that the meter could not hear.
                within_time(identify(line, &plan.session.meter, &self.catalog)).await?;
            }
        }
        plans
    }

    async fn make_plans(&self, line: &mut Line) -> anyhow::Result<Vec<Plan>> {
        let mut plans = Vec::<Plan>::new();
        for meter in &self.meters {
            let session = Session::open(line, meter.clone(), &self.catalog).await?;
            if let Some(first) = plans.first().filter(|it| it.session.identity.profile() != session.identity.profile())
            {
                bail!(
                    "a broadcast needs all meters on the bus to be of one family, since one register means different \
                     things to {} and {}",
                    first.session.title(),
                    session.title()
                );
            }
            let plan = Plan::new(line, session, &self.order).await?;
            ensure!(plans.iter().all(|other| other.steps == plan.steps), "the meters would need different writes");
            check_destination(line, &plan, &self.bus).await.map_err(|error| match plan.restores_port {
                true => error.context("the reset would take the meter to address 1 and 9600 baud"),
                false => error,
            })?;
            plans.push(plan);
        }
        Ok(plans)
    }

    fn fingerprint(&self, plans: &[Plan]) -> u64 {
        let mut hasher = DefaultHasher::new();
        for Plan { session, change, .. } in plans {
            (&self.bus.port.device, session.title(), change.as_ref().map(SettingChange::stable_old)).hash(&mut hasher);
        }
        hasher.finish()
    }

    pub async fn preview(&self, line: &mut Line) -> anyhow::Result<WritePreview> {
        let plans = self.plans(line).await?;
        let mut notes = Vec::new();
        let old = old_values(line, &plans).await;
        for plan in &plans {
            let advice = advice(plan, &self.bus, &self.config);
            notes.extend(Vec::from_iter(plan.notes.iter().cloned().chain(advice).filter(|it| !notes.contains(it))));
        }
        for (plan, old) in plans.iter().zip(old) {
            notes.extend(old.text.map(|text| format!("Now on {:?}: {text}.", plan.session.meter.name)));
        }
        if self.order.broadcast {
            notes.push(format!(
                "This is a broadcast on bus {:?}. Devices that the config does not list hear it too, and to another \
                 model the same frame can mean something else, such as erasing its energy.",
                self.bus.name
            ));
        }
        let frames = plans.iter().take(1).flat_map(|Plan { session, steps, .. }| {
            let address = if self.order.broadcast { 0 } else { session.meter.address };
            steps.writes.iter().chain(&steps.resume).map(move |it| hex(&Framing::Rtu.wrap(0, address, &it.pdu())))
        });
        let changes = plans.iter().map(|plan| format!("meter {}: {}", plan.session.title(), plan.summary)).collect();
        Ok(WritePreview { changes, notes, frames: frames.collect(), seen: self.fingerprint(&plans) })
    }

    pub async fn write(&self, mut bus: BusAccess<'_>, seen: u64) -> anyhow::Result<WriteReport> {
        let disputes = bus.line.confirm().await;
        let mut plans = self.plans(bus.line).await?;
        let old = old_values(bus.line, &plans).await;
        if old.iter().any(|it| it.is_cut_short) {
            // Identifying the meter again settles any answer that it owes.
            plans = self.plans(bus.line).await?;
        }
        ensure!(bus.line.confirm().await == disputes, "{DISPUTED}, so nothing was written: run the command again");
        let Some(first) = plans.first().filter(|_| self.fingerprint(&plans) == seen) else {
            bail!("the meter or its value is no longer what was shown, so nothing was written: run the command again");
        };
        let secret = first.change.as_ref().is_some_and(|change| change.setting.secret);
        // Logged before the write too, in case the process is stopped before it knows the result.
        for (plan, OldValues { text: old, .. }) in plans.iter().zip(&old) {
            tracing::info!(meter = plan.session.meter.name, old, "about to write: {}", plan.summary);
        }
        let sent = untraced_if(secret, send(bus.line, &plans, self.order.broadcast)).await;
        let cleared =
            if sent.may_have_acted() { first.session.identity.profile().points_in(&first.clears) } else { Vec::new() };
        let (mut report, deadline) = (WriteReport::default(), Instant::now() + LONGEST_READ_BACK);
        for (plan, old) in plans.iter().zip(&old) {
            let (meter, moved) = (&plan.session.meter, PortChange::of(plan, &self.bus));
            let judged = untraced_if(secret, judge(bus.line, plan, &sent, moved.as_ref()));
            let result = timeout_at(deadline, judged).await;
            let result =
                result.unwrap_or(Unknown("the result is unknown, because reading it back took too long".into()));
            let is_disputed = bus.line.confirm().await != disputes;
            let result =
                if is_disputed { Unknown(format!("the result is unknown, because {DISPUTED}")) } else { result };
            bus.after_write(meter.address, &cleared);
            report.advice = advice(plan, &self.bus, &self.config).filter(|_| !matches!(result, Failed(_)));
            self.record(plan, old.text.as_deref(), warn_if_suspended(result, &sent), &mut report);
        }
        Ok(report)
    }

    fn record(&self, plan: &Plan, old: Option<&str>, result: Result<String, String>, report: &mut WriteReport) {
        let (meter, broadcast) = (&plan.session.meter.name, self.order.broadcast);
        match result {
            Ok(result) => {
                tracing::info!(meter, broadcast, old, result, "write: {}", plan.summary);
                report.done.push(format!("meter {meter:?}: {result}"));
            }
            Err(result) => {
                tracing::warn!(meter, broadcast, old, result, "write: {}", plan.summary);
                report.failed.push(format!("meter {meter:?}: {result}"));
            }
        }
    }
}

async fn old_values(line: &mut Line, plans: &[Plan]) -> Vec<OldValues> {
    let (deadline, mut all) = (Instant::now() + LONGEST_OLD_VALUES, Vec::new());
    for plan in plans {
        all.push(OldValues::read(line, plan, deadline).await);
    }
    all
}

fn warn_if_suspended(result: WriteResult, sent: &Sent) -> Result<String, String> {
    match result {
        Done(text) | Unknown(text) | Failed(text) if sent.left_suspended => Err(format!(
            "{text}. ITS ALARMS MAY BE OFF, because set-point control could not be put back: set its \
             set_point_control to on as soon as it answers"
        )),
        Done(text) => Ok(text),
        Unknown(text) | Failed(text) => Err(text),
    }
}
