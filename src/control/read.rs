//! `read`: a poller of its own takes the meter through one survey and one sweep.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::time::Instant;

use super::ask::{Turns, undisputed};
use super::events::EventSender;
use crate::bus::{Outcome, Read, Reason, Wire};
use crate::bus_task::Site;
use crate::config::MeterConfig;
use crate::poll::{Event, Gap, Meter, MeterContext, Pacing, Request, Step, Task};
use crate::profile::dump::{Dump, Record};
use crate::profile::{Catalog, Group, MeterInfo, Profile};
use crate::store::readout::Readout;
use crate::store::{Doubts, MeterRecord, MeterSnapshot};
use crate::util::shared::Shared;

/// How many reads may use up their tries. Finding a register that is refused by silence takes one for each halving.
const MOST_FAILED_READS: u32 = 24;
/// How often a meter that has answered may go down before `read` gives up. The daemon would retry it too.
const MOST_OUTAGES: u32 = 4;

pub(super) async fn run(site: &Site, name: &str, dump: bool, events: &EventSender) -> anyhow::Result<()> {
    let (bus, handle, meter) = site.meter(name)?;
    let poller =
        || OneShotPoller::new(Turns::new(handle), MeterConfig::clone(meter), &site.config.catalog, bus.port.wire);
    let reading = undisputed(handle, || async { poller().read(dump).await }).await;
    events.send(&reading.with_context(|| format!("meter {name:?}"))?)
}

/// The meter's own fault, as opposed to the port's.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Unreadable(pub Arc<str>);

pub(super) struct OneShotPoller {
    turns: Turns,
    meter: Meter,
    config: Arc<MeterConfig>,
    record: Shared<MeterRecord>,
    records: Vec<Record>,
    /// Reads that gave no words, and that no later read has split or repeated.
    gaps: Vec<Read>,
    failed_reads: u32,
    outages: u32,
    pub answered: u32,
    pub garbled: u32,
}

impl OneShotPoller {
    pub fn new(turns: Turns, mut config: MeterConfig, catalog: &Catalog, wire: Wire) -> Self {
        config.polling.intervals = [Some(Duration::ZERO); Group::COUNT];
        let (config, record) = (Arc::new(config), Shared::new(MeterRecord::unjudged()));
        let meter = Meter::new(MeterContext { config: config.clone(), catalog: catalog.clone(), wire }, Instant::now());
        let (records, gaps) = Default::default();
        Self { turns, meter, config, record, records, gaps, failed_reads: 0, outages: 0, answered: 0, garbled: 0 }
    }

    /// Takes the meter's next step, and tells whether it had one.
    async fn step(&mut self) -> anyhow::Result<bool> {
        let task = if self.meter.is_surveying() { Task::Survey } else { Task::Unread };
        let (events, has_asked) = match self.meter.step(task, 0.0, Instant::now()) {
            Some(Step::Ask(request)) => (self.exchange(&request).await?, true),
            Some(Step::Tell(events)) => (events, false),
            None => return Ok(false),
        };
        for event in &events {
            self.record.lock().apply(event, &mut Doubts::default(), Instant::now());
            self.failed_reads +=
                u32::from(matches!(event, Event::Missed(_, Gap::Failed(_)) | Event::SetupMissed(Gap::Failed(_))));
            if let Event::Down { problem, .. } = event {
                self.outages += 1;
                ensure!(has_asked && self.answered > 0 && self.outages <= MOST_OUTAGES, Unreadable(problem.clone()));
            }
        }
        Ok(self.failed_reads < MOST_FAILED_READS)
    }

    async fn exchange(&mut self, request: &Request) -> anyhow::Result<Vec<Event>> {
        let (outcome, _) = self.turns.read(self.meter.target(), request.read).await?;
        if !request.is_identification() {
            self.note_gap(request.read, &outcome);
        }
        self.answered += u32::from(matches!(outcome, Outcome::Words(_) | Outcome::Refused(_) | Outcome::Busy { .. }));
        self.garbled += u32::from(matches!(outcome.error(), Some(Reason::Crc | Reason::Truncated)));
        self.records.extend(Record::new(request.read, &outcome, request.is_identification()));
        Ok(self.meter.finish(request, &outcome, Instant::now()))
    }

    /// Reads no further than the model, serial number and firmware.
    pub async fn identify(&mut self) -> anyhow::Result<MeterInfo> {
        while self.info().is_none() && self.step().await? {}
        self.info().context("it was not identified")
    }

    fn info(&self) -> Option<MeterInfo> {
        self.record.lock().health().info.as_deref().cloned()
    }

    async fn read(&mut self, dump: bool) -> anyhow::Result<Readout> {
        while self.step().await? {}
        ensure!(!self.meter.is_surveying(), Unreadable("it stays busy, or the line is too noisy".into()));
        let (info, identity) = self.info().zip(self.meter.identity()).context("it was not identified")?;
        let profile = identity.profile().clone();
        let incomplete = BTreeSet::from_iter(self.meter.unread_groups()).into_iter().collect();
        let snapshot = MeterSnapshot::new(&self.config, &self.record, Duration::from_secs(3600), Pacing::default());
        let reading = Readout::of(&snapshot);
        ensure!(dump || !reading.samples.is_empty(), "it gives no value: check `model` and its profile");
        let refused = self.gaps.clone();
        let dump = if dump { Some(self.dump(&profile, &info).await?) } else { None };
        Ok(Readout { refused, incomplete, dump, ..reading })
    }

    fn note_gap(&mut self, read: Read, outcome: &Outcome) {
        let Some(profile) = self.meter.identity().map(|identity| identity.profile()) else { return };
        self.gaps.retain(|gap| !profile.protocol.overlap(*gap, read));
        let is_optional = profile.is_optional(read);
        self.gaps.extend((!is_optional && !matches!(outcome, Outcome::Words(_))).then_some(read));
    }

    /// Adds the fences, because a master sends them to the replayed meter after any lost reply.
    async fn dump(&mut self, profile: &Profile, info: &MeterInfo) -> anyhow::Result<Dump> {
        let mut records = Vec::new();
        for fence in profile.protocol.fences.iter() {
            records.extend(Record::new(*fence, &self.turns.read(self.meter.target(), *fence).await?.0, true));
        }
        // The fences come first, so that the reads which gave the values override them.
        records.append(&mut self.records);
        Ok(Dump::new(profile, info, records))
    }
}
