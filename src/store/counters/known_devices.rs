//! Which device each name stands for. It tells a rename from a replacement, and both from lines that are crossed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::time::Instant;

use super::device::Device;
use super::evidence::Witness;
use super::judge::{Count, Judge};
use super::run::RunStart;
use super::stored::StoredMeter;
use crate::config::MeterConfig;
use crate::profile::MeterInfo;
use crate::util::shared::Shared;

const CROSSED_ADVICE: &str = "adapters, gateways or addresses may have traded places. Correct the config and reload. If \
                              the meter has really been moved here, give this one";

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub bus: String,
    pub address: u8,
}

/// What has answered for a meter of the config.
pub struct Found<'a> {
    pub config: &'a MeterConfig,
    pub place: &'a Place,
    pub info: &'a Arc<MeterInfo>,
    /// The value and the resolution of its main counter, by which a meter with no serial number is known.
    pub main_count: Option<(f64, f64)>,
    pub witness: Witness,
}

pub struct Recognised {
    pub device: Shared<Device>,
    /// With the config's `serial`, if the meter has none of its own.
    pub info: Arc<MeterInfo>,
    /// The device that had the name until now, if this one has been fitted in its place.
    pub replaced: Option<Arc<MeterInfo>>,
}

/// The past that had one name has the other from now on.
#[derive(Clone, Debug, PartialEq)]
pub struct Rename {
    pub from: String,
    pub to: String,
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Likeness {
    No,
    Maybe,
    Yes,
}

struct Known {
    info: Arc<MeterInfo>,
    place: Place,
    device: Shared<Device>,
    /// Since when what answers under its name has not been shown to be this device.
    unproven_since: Option<Instant>,
}

impl Known {
    /// The one rule for "the same device": the same model, and the same serial number or else a count that goes on.
    fn likeness(&self, found: &Found, now: Instant) -> Likeness {
        // Any meter may read zero while it starts up.
        let count =
            found.main_count.filter(|(value, _)| *value > 0.0).map(|(value, step)| Count { value, step, at: now });
        let movement = || self.device.lock().main_judge()?.movement(count?, Some(found.witness));
        match self.info.may_be(found.info) {
            false => Likeness::No,
            true if !self.info.serial.is_empty() && !found.info.serial.is_empty() => Likeness::Yes,
            true if movement().is_some_and(|movement| movement.is_ordinary()) => Likeness::Yes,
            true => Likeness::Maybe,
        }
    }

    fn read_at(&self) -> Option<Instant> {
        self.device.lock().main_judge()?.last_accepted().map(|(count, _)| count.at)
    }
}

#[derive(Default)]
pub struct KnownDevices {
    /// Also the names that have left the config, since their devices may be back under others.
    by_name: BTreeMap<String, Known>,
    pub configured: BTreeMap<String, Place>,
    /// The names whose devices have gone to other names.
    vacated: BTreeSet<String>,
    /// In their order, until the history takes them.
    pub renames: Vec<Rename>,
}

impl KnownDevices {
    /// `clock` is the time in seconds since 1970, and `is_sure` whether it tells how long ago the last write was.
    pub fn recall(&mut self, meters: Vec<StoredMeter>, (clock, is_sure): (i64, bool), now: Instant) {
        for StoredMeter { name, info, place, counters } in meters {
            let judges = counters.iter().map(|(counter, stored)| {
                (counter.key().into(), Judge::resume(stored, stored.age(clock, is_sure), now))
            });
            let device = Shared::new(Device::new(RunStart::First, judges.collect()));
            self.by_name.entry(name).or_insert(Known { info: Arc::new(info), place, device, unproven_since: None });
        }
    }

    /// Whether only its main counter can tell this device from one that is known.
    pub fn needs_count(&self, info: &MeterInfo) -> bool {
        info.serial.is_empty() && self.by_name.values().any(|known| known.info.may_be(info))
    }

    /// An error says why this device must give no readings under this name.
    pub fn recognise(&mut self, found: &Found, now: Instant) -> Result<Recognised, String> {
        let (name, place, info) = (&found.config.name, found.place.clone(), with_configured_serial(found)?);
        let mut is_new_by_config = false;
        if let Some(own) = self.by_name.get_mut(name) {
            let is_proven = own.likeness(found, now) == Likeness::Yes;
            own.unproven_since = own.unproven_since.or(Some(now)).filter(|_| !is_proven);
            let has_new_serial_key = found.config.serial.is_some() && own.info.serial != info.serial;
            is_new_by_config = has_new_serial_key && !is_proven && found.main_count.is_some();
            // A device that has just been fitted has no count of its own to compare.
            let has_evidence =
                !found.info.serial.is_empty() || own.device.lock().main_judge().is_some_and(Judge::has_count);
            if own.place != place {
                self.follow_rename(found, now);
            } else if !is_proven && !has_new_serial_key && has_evidence {
                self.refuse_if_crossed(found, now)?;
            }
        } else {
            self.follow_rename(found, now);
        }

        let own = self.by_name.remove(name);
        let is_same = |own: &Known| own.info.may_be(&info) && !(is_new_by_config && own.place == place);
        let replaced = own.as_ref().filter(|own| !is_same(own)).map(|own| own.info.clone());
        let mut known = own.filter(is_same).unwrap_or_else(|| {
            let opening = if replaced.is_some() { RunStart::Replaced } else { RunStart::First };
            let device = Shared::new(Device::new(opening, BTreeMap::new()));
            Known { info: info.clone(), place: place.clone(), device, unproven_since: None }
        });
        // A serial number that could not be read this time is not forgotten.
        if !info.serial.is_empty() {
            known.info = info.clone();
        }
        if (self.vacated.remove(name) || replaced.is_some()) && found.info.serial.is_empty() {
            known.device.lock().took_name_at = Some(now);
        }
        let device = known.device.clone();
        self.by_name.insert(name.clone(), Known { place, ..known });
        Ok(Recognised { device, info, replaced })
    }

    /// For a name whose place in the config is as it was.
    fn refuse_if_crossed(&self, found: &Found, now: Instant) -> Result<(), String> {
        let (name, serial) = (&found.config.name, &found.info.serial);
        let since = self.by_name.get(name).and_then(|own| own.unproven_since);
        let mut others =
            self.by_name.iter().filter(|(other, _)| *other != name && self.configured.contains_key(*other));
        // Counts can be alike by chance, but not while the other meter goes on counting in its own place.
        let is_away = |known: &Known| !serial.is_empty() || known.read_at() < since;
        match others.find(|(_, known)| known.likeness(found, now) == Likeness::Yes && is_away(known)) {
            None => Ok(()),
            Some((other, _)) if serial.is_empty() => Err(format!(
                "its counter now goes on from that of meter {other:?}: {CROSSED_ADVICE} its `model` and a new `serial`, \
                 such as the number on its label"
            )),
            Some((other, _)) => Err(format!(
                "it now has the serial number of meter {other:?}, {serial}: {CROSSED_ADVICE} serial = {serial:?}"
            )),
        }
    }

    /// For a name that is new or has another place: gives it the past of its device, if that has had another name.
    fn follow_rename(&mut self, found: &Found, now: Instant) {
        let (to, place) = (&found.config.name, found.place);
        let free = self.by_name.iter().filter(|(name, known)| self.configured.get(*name) != Some(&known.place));
        let ranked = free.map(|(name, known)| (known.likeness(found, now), known.place == *place, name == to, name));
        let from = match ranked.max() {
            Some((Likeness::Yes, _, false, from) | (Likeness::Maybe, true, false, from)) => from.clone(),
            _ => return,
        };
        // The past that has the name now waits under another, until its own device is found.
        let mut aside = format!("{to} (former)");
        while self.by_name.contains_key(&aside) || self.configured.contains_key(&aside) {
            aside.push('+');
        }
        self.rename(to, &aside);
        self.rename(&from, to);
        tracing::info!(meter = to, "it is the device that was called {from:?}, and keeps its past");
    }

    fn rename(&mut self, from: &str, to: &str) {
        if let Some(known) = self.by_name.remove(from) {
            self.by_name.insert(to.to_owned(), known);
            self.vacated.insert(from.to_owned());
            self.renames.push(Rename { from: from.to_owned(), to: to.to_owned() });
        }
    }
}

/// Checks the config's `serial`. For a meter that has none of its own, that is its serial number.
fn with_configured_serial(Found { config, info, .. }: &Found) -> Result<Arc<MeterInfo>, String> {
    match &config.serial {
        None => Ok(Arc::clone(info)),
        Some(serial) if *serial == info.serial => Ok(Arc::clone(info)),
        Some(serial) if !info.serial.is_empty() => Err(format!(
            "its serial number is {}, but the config says {serial}: check which device is at this address, or correct \
             `serial` and reload",
            info.serial
        )),
        Some(serial) if config.pinned.is_some() => {
            Ok(Arc::new(MeterInfo { serial: serial.clone(), ..MeterInfo::clone(info) }))
        }
        Some(serial) => Err(format!(
            "it gives no serial number to compare with {serial}: if it is the right device, add model = {:?} and reload",
            info.model
        )),
    }
}
