//! What a simulated meter holds. `answers.rs` and `writes.rs` carry out requests on it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use tokio::time::Instant;

use super::family::{Family, Held};
use super::fault::FaultKind;
use super::physics::Installation;
use super::responder::Moment;
use crate::bus::Read;
use crate::profile::settings::{MeterSettings, PortKey};
use crate::profile::{Facts, Identity, Image, Info, Labels, Options, Point, Protocol, Quantity, Setup, Statistic};

pub struct SimulatedMeter {
    pub identity: Identity,
    pub family: &'static Family,
    pub installation: Installation,
    /// Its settings, and every other register that is not a measurement.
    pub held: MeterSettings,
    pub facts: Facts,
    /// Where its address setting puts it.
    pub address: Option<u8>,
    /// Its port has been set to differ from the line.
    pub deaf: bool,
    /// The register that took the first of two timed writes, and when.
    pub armed: Option<(u16, Instant)>,
    /// By series: what is added to a counter, or an extreme since its reset.
    pub since_reset: BTreeMap<(String, Labels), Cell<f64>>,
    pub clock_offset: Option<f64>,
    /// How often the counter at each address has been read under a fault that hits every Nth read.
    counter_reads: RefCell<BTreeMap<u16, u32>>,
}

pub fn series_of(point: &Point) -> Option<(String, Labels)> {
    Some((point.value.metric.as_ref()?.name.to_string(), point.labels.clone()))
}

impl SimulatedMeter {
    pub fn new(identity: Identity, mut installation: Installation) -> Result<Self, String> {
        installation.phases = identity.profile().repeats["phase"].values.len();
        let (family, facts) = (Family::of(identity.profile())?, identity.traits());
        let serial = format!("SIM{:03}{:07}", installation.address, identity.code.unwrap_or(0));
        let held = MeterSettings::new(&identity).ok_or("this family cannot be simulated")?;
        let (address, deaf, armed, since_reset, clock_offset, counter_reads) = Default::default();
        let mut meter = Self {
            identity,
            family,
            installation,
            held,
            facts,
            address,
            deaf,
            armed,
            since_reset,
            clock_offset,
            counter_reads,
        };
        meter.hold_factory_settings();
        meter.hold_blocks(&family.hold);
        if meter.installation.exports {
            meter.hold_blocks(&family.hold_exporting);
        }
        meter.hold_port(PortKey::Address, meter.installation.address.into());
        for point in family.points.iter().filter(|point| point.value.info == Some(Info::Serial)) {
            meter.held.store(point.at, &point.value.encoding.encode_text(&serial));
        }
        meter.refresh();
        Ok(meter)
    }

    pub fn protocol(&self) -> &Protocol {
        &self.identity.profile().protocol
    }

    fn hold_blocks(&mut self, blocks: &[Held]) {
        for block in blocks {
            if self.held.traits.meet(block.when.as_slice()) {
                self.held.store(block.at, &block.words);
            }
        }
    }

    pub fn hold_factory_settings(&mut self) {
        for setting in Vec::from_iter(self.held.all()) {
            self.held.store(setting.at, &vec![0; setting.words().into()]);
            self.held.registers.extend(setting.copy_at.into_iter().chain(setting.enable_at).map(|at| (at, 0)));
        }
        self.hold_blocks(&self.family.factory);
    }

    /// Makes a setting of the port agree with the line that the meter is on.
    pub fn hold_port(&mut self, key: PortKey, value: u32) {
        let Some(setting) = self.held.of_port(key) else { return };
        if setting.choices.is_empty() {
            self.held.store(setting.at, &[value as u16]);
        } else if let Some((_, word)) = setting.choices.iter().find(|(name, _)| *name == value.to_string()) {
            self.held.store(setting.at, &[*word]);
        }
    }

    pub fn port_setting(&self, key: PortKey) -> Option<f64> {
        self.held.number(self.held.of_port(key)?)
    }

    /// Works out the facts and the address again after `held` has changed.
    pub fn refresh(&mut self) {
        // Twice, because one of the facts is the byte order of the others.
        for _ in 0..2 {
            let of_setup =
                self.family.points.iter().filter(|point| point.value.fact.is_some() && !point.value.is_discovery());
            let image: Image = of_setup.map(|point| (point.read(), Some(self.held_words(point.read())))).collect();
            self.facts = Setup::new(&self.identity, &Options::default(), &image).facts;
        }
        // A meter on its service port stays there.
        let is_fixed =
            self.identity.model.model().service_port.as_ref().is_some_and(|it| it.address == self.installation.address);
        self.address =
            self.port_setting(PortKey::Address).filter(|it| (1.0..=255.0).contains(it) && !is_fixed).map(|it| it as u8);
    }

    /// As on the wire.
    pub fn held_words(&self, read: Read) -> Vec<u16> {
        let protocol = self.protocol();
        let swap = protocol.low_byte_first_when.as_ref().is_some_and(|condition| condition.holds(&self.facts, None));
        let word = |at| self.held.registers.get(&at).copied().unwrap_or(0);
        let words = protocol.addresses(read.at).take(read.count.into()).map(word);
        words.map(|word| if swap { word.swap_bytes() } else { word }).collect()
    }

    /// The installation's reading, as writes have altered it.
    pub fn reading(&self, point: &Point, moment: &Moment) -> Option<f64> {
        let reading = self.installation.reading(point, moment)?;
        let Some(metric) = &point.value.metric else { return Some(reading) };
        let reading = if metric.is_counter() { self.glitched(reading, point, moment) } else { reading };
        let since_reset = Some(&self.since_reset).filter(|all| !all.is_empty());
        Some(match since_reset.and_then(|all| all.get(&series_of(point)?)) {
            Some(added) if metric.is_counter() => (reading + added.get()).max(0.0),
            Some(extreme) => {
                let keep = if metric.statistic == Statistic::Min { f64::min } else { f64::max };
                extreme.set(keep(extreme.get(), self.installation.present(point, moment)?));
                extreme.get()
            }
            None if metric.quantity == Quantity::ClockOffset => self.clock_offset.unwrap_or(reading),
            None if metric.quantity == Quantity::ActiveTariff => self.active_tariff().unwrap_or(reading),
            None => reading,
        })
    }

    fn glitched(&self, reading: f64, point: &Point, moment: &Moment) -> f64 {
        let (spike, torn) = (moment.fault(FaultKind::Spike), moment.fault(FaultKind::Torn));
        let Some(every) = spike.or(torn) else { return reading };
        let mut all_reads = self.counter_reads.borrow_mut();
        let reads = all_reads.entry(point.at).or_default();
        *reads = reads.wrapping_add(1);
        match (reads.wrapping_sub(1) % (every as u32).max(1), spike) {
            (0, Some(_)) => reading * 10.0,
            (0, None) => reading + 65536.0 * point.value.encoding.step(),
            _ => reading,
        }
    }

    /// None while something other than a setting selects it.
    fn active_tariff(&self) -> Option<f64> {
        let holds = |condition| self.held.holding(condition).is_some();
        let tariff = self.family.tariff.as_ref().filter(|tariff| !holds(&tariff.unless))?;
        let chosen = self.held.value(self.held.named(&tariff.setting)?)?;
        Some(if holds(&tariff.off_while) { 0.0 } else { chosen.parse().unwrap_or(0.0) })
    }
}
