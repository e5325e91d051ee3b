//! `scan`: asks each address at each line setting, and only ever reads.
//!
//! Meters answer in about 40 ms but may take over a second. So a quick pass goes through every setting, and a
//! patient one then asks the silent addresses again wherever there was a sign of life.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::ask::{Turns, undisputed};
use super::events::EventSender;
use super::read::{OneShotPoller, Unreadable};
use crate::bus::{Device, Outcome, Port, Reason, Target, Wire};
use crate::bus_task::{BusHandle, Site};
use crate::config::MeterConfig;
use crate::poll::target;
use crate::profile::{Catalog, MeterInfo};

pub const TIMEOUTS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(10);
pub const BAUDS: RangeInclusive<u32> = 300..=1_000_000;
const MOST_WIRES: usize = 256;
const QUICK_WAIT: Duration = Duration::from_millis(150);
/// What a silent address costs beyond the wait, at first guess.
const OVERHEAD: Duration = Duration::from_millis(40);
/// One garbled reply is bad luck.
const GARBLED_TO_SUSPECT: u32 = 2;

#[derive(Debug, Serialize, Deserialize)]
pub struct Scan {
    pub device: Device,
    /// Likeliest first.
    pub wires: Vec<Wire>,
    pub addresses: Vec<u8>,
    pub timeout: Option<Duration>,
    /// The modem lines that power the CPT Advanced's RJ12 port.
    pub rj12: bool,
}

impl Scan {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let Self { device, wires, addresses, timeout, rj12 } = self;
        ensure!(device.to_string().parse().as_ref() == Ok(device), "the device is neither a path nor a gateway");
        ensure!(!rj12 || matches!(device, Device::Serial(_)), "an RJ12 port needs a serial port");
        ensure!((1..=MOST_WIRES).contains(&wires.len()), "a scan takes 1 to {MOST_WIRES} line settings");
        ensure!(wires.iter().all(|wire| BAUDS.contains(&wire.baud)), "the baud rates must be within {BAUDS:?}");
        ensure!(wires.iter().all(|wire| matches!(wire.stop_bits, 1 | 2)), "there must be 1 or 2 stop bits");
        let distinct = BTreeSet::from_iter(addresses.iter().filter(|address| **address > 0)).len();
        ensure!(distinct > 0 && distinct == addresses.len(), "the addresses must be from 1 to 255, each once");
        ensure!(timeout.is_none_or(|timeout| TIMEOUTS.contains(&timeout)), "the timeout must be within {TIMEOUTS:?}");
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub enum ScanEvent {
    Asking { wire: Wire, address: u8, patient: bool, left: Duration },
    Found(ScanFinding),
}

#[derive(Serialize, Deserialize)]
pub struct ScanFinding {
    pub port: Port,
    pub address: u8,
    pub what: DeviceKind,
}

#[derive(Serialize, Deserialize)]
pub enum DeviceKind {
    /// A `doubtful` one gave garbled answers too, or not the same identity twice.
    Meter {
        info: MeterInfo,
        doubtful: bool,
    },
    /// Something answers, but cannot be polled for this reason.
    Other(String),
    Garbled,
}

#[derive(Clone, Copy)]
struct Pass {
    wire: Wire,
    patient: bool,
}

struct Scanner<'a> {
    scan: Scan,
    catalog: &'a Catalog,
    handle: BusHandle,
    port: Port,
    is_polled: bool,
    /// Baud rates and addresses. Parity is left out, because some devices ignore it.
    found: BTreeSet<(u32, u8)>,
    /// What the silent addresses so far should have taken, and what they took.
    planned: Duration,
    spent: Duration,
}

pub(super) async fn run(site: &Site, scan: Scan, events: &EventSender) -> anyhow::Result<()> {
    let (mut port, handle) = match site.buses().find(|(bus, _)| bus.port.device.identity() == scan.device.identity()) {
        Some((bus, handle)) => (bus.port.clone(), handle.clone()),
        None if site.is_polled => bail!("the daemon opens no port that its config does not have"),
        None => {
            let port = Port::new(scan.device.clone(), Wire::default());
            (port.clone(), BusHandle::direct(port))
        }
    };
    if port.device.framing() != scan.device.framing() {
        port.device = scan.device.clone();
    }
    if scan.rj12 {
        (port.rts, port.dtr, port.rs485) = (Some(false), Some(true), false);
    }
    let (found, planned, spent) = Default::default();
    let (catalog, is_polled) = (&site.config.catalog, site.is_polled);
    Scanner { scan, catalog, handle, port, is_polled, found, planned, spent }.run(events).await
}

impl Scanner<'_> {
    async fn run(&mut self, events: &EventSender) -> anyhow::Result<()> {
        let likeliest = *self.scan.wires.first().context("there is no line setting to try")?;
        let mut passes = Vec::from_iter(self.scan.wires.iter().map(|wire| Pass { wire: *wire, patient: false }));
        passes.push(Pass { wire: likeliest, patient: true });
        let mut any_life = false;
        while !passes.is_empty() {
            let (pass, mut life) = (passes.remove(0), false);
            for (index, address) in self.scan.addresses.clone().into_iter().enumerate() {
                if self.found.contains(&(pass.wire.baud, address)) {
                    continue;
                }
                let later = passes.iter().map(|later| self.cost(*later, 0)).sum::<Duration>();
                let pace = (self.spent + QUICK_WAIT).div_duration_f64(self.planned + QUICK_WAIT);
                let left = (self.cost(pass, index) + later).mul_f64(pace);
                events.send(&ScanEvent::Asking { wire: pass.wire, address, patient: pass.patient, left })?;
                life |= self.probe(pass, address, events).await?;
            }
            if life && !pass.patient {
                // The patient pass at the likeliest setting was only for a line that showed no life at all.
                passes.retain(|later| any_life || !later.patient);
                passes.push(Pass { patient: true, ..pass });
                any_life = true;
            }
        }
        Ok(())
    }

    fn meter(&self, address: u8) -> MeterConfig {
        let mut meter = MeterConfig::new("scan", address);
        meter.polling.timeout = self.scan.timeout;
        meter
    }

    fn target(&self, pass: Pass, address: u8) -> Target {
        let mut target = target(&self.meter(address), self.catalog, None, None);
        // A gateway waits for the meter by itself, and would queue up requests that came faster.
        if !pass.patient && self.scan.timeout.is_none() && matches!(self.port.device, Device::Serial(_)) {
            target.max_answer = QUICK_WAIT;
        }
        target
    }

    /// How long the pass takes from this index of the addresses on, if they are silent.
    fn cost(&self, pass: Pass, from: usize) -> Duration {
        let left = self.scan.addresses[from..].iter().filter(|at| !self.found.contains(&(pass.wire.baud, **at)));
        (self.target(pass, 1).max_answer + OVERHEAD) * left.count() as u32
    }

    /// Tells whether anything was heard.
    async fn probe(&mut self, pass: Pass, address: u8, events: &EventSender) -> anyhow::Result<bool> {
        let port = Port { wire: pass.wire, ..self.port.clone() };
        let turns = Turns::with_port(&self.handle, port.clone(), self.is_polled);
        let (target, start) = (self.target(pass, address), Instant::now());
        let (wait, question) = (target.max_answer, *target.fences.first().context("no profile has a question")?);
        let outcome = loop {
            match turns.read(target.clone(), question).await?.0 {
                Outcome::Dropped => {}
                outcome => break outcome,
            }
        };
        match outcome {
            // Some gateways close the connection where a meter is silent.
            Outcome::Failed { reason: Reason::Timeout | Reason::Exception | Reason::Io, .. } => {
                if self.is_polled {
                    // Half of the bus's time stays with the polling.
                    tokio::time::sleep(start.elapsed().min(wait)).await;
                }
                self.planned += wait + OVERHEAD;
                self.spent += start.elapsed();
                return Ok(false);
            }
            // Most likely a slow meter at an earlier address, which the patient pass will find.
            Outcome::Failed { reason: Reason::Unexpected, .. } if !pass.patient => return Ok(true),
            _ => {}
        }
        let garbled = u32::from(matches!(outcome, Outcome::Failed { reason: Reason::Crc | Reason::Truncated, .. }));
        if let Some(what) = undisputed(&self.handle, || self.examine(&turns, pass.wire, address, garbled)).await? {
            self.found.extend((!matches!(what, DeviceKind::Garbled)).then_some((pass.wire.baud, address)));
            events.send(&ScanEvent::Found(ScanFinding { port, address, what }))?;
        }
        Ok(true)
    }

    /// Identifies it twice, because two meters on one address either garble each other or answer by turns.
    async fn examine(
        &self,
        turns: &Turns,
        wire: Wire,
        address: u8,
        mut garbled: u32,
    ) -> anyhow::Result<Option<DeviceKind>> {
        let (mut identities, mut problem) = (Vec::new(), None);
        for _ in 0..2 {
            let mut poller = OneShotPoller::new(turns.clone(), self.meter(address), self.catalog, wire);
            let identity = poller.identify().await;
            garbled += poller.garbled;
            match identity {
                Ok(info) => identities.push(info),
                Err(error) if poller.answered > 0 => problem = Some(error.downcast::<Unreadable>()?.to_string()),
                Err(error) => {
                    error.downcast::<Unreadable>()?;
                    break;
                }
            }
        }
        let is_garbled = garbled >= GARBLED_TO_SUSPECT;
        let differs = identities.first() != identities.last();
        Ok(match identities.pop() {
            Some(info) => Some(DeviceKind::Meter { info, doubtful: is_garbled || differs }),
            None if is_garbled => Some(DeviceKind::Garbled),
            None => problem.map(DeviceKind::Other),
        })
    }
}
