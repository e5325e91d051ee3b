//! Which device each name stands for. It tells a rename from a replacement, and both from lines that are crossed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::time::Instant;

use super::device::Device;
use super::evidence::Witness;
use super::judge::{Count, Judge};
use super::run::RunStart;
use super::stored::{Place, StoredMeter};
use crate::config::MeterConfig;
use crate::profile::MeterInfo;
use crate::util::shared::Shared;

/// Lines that are crossed fell silent within these seconds of each other.
const TOGETHER: f64 = 3600.0;
/// After these seconds unread, too many counts fit a meter for one to show that it has gone to another address.
const LONGEST_MOVE: f64 = 86_400.0;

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
    /// Since when the count that is read under its name has not gone on from its own.
    stranger_since: Option<Instant>,
    /// Whether what answers under its name is taken for another meter's device.
    is_crossed: bool,
}

impl Known {
    fn new(info: Arc<MeterInfo>, place: Place, device: Device) -> Self {
        Self { info, place, device: Shared::new(device), stranger_since: None, is_crossed: false }
    }

    /// The one rule for "the same device": the same model, and the same serial number or else a count that goes on.
    fn likeness(&self, found: &Found, now: Instant) -> Likeness {
        // Any meter may read zero while it starts up, so that counts only where this device is known to be elsewhere.
        let count = found.main_count.filter(|(value, _)| *value > 0.0 || self.is_crossed);
        let count = count.map(|(value, step)| Count { value, step, at: now });
        let movement = || self.device.lock().main_judge()?.movement(count?, Some(found.witness));
        match self.info.may_be(found.info) {
            false => Likeness::No,
            true if !self.info.serial.is_empty() && !found.info.serial.is_empty() => Likeness::Yes,
            true if movement().is_some_and(|movement| movement.is_ordinary()) => Likeness::Yes,
            true => Likeness::Maybe,
        }
    }

    /// Since its main counter was read. None if it never was.
    fn seconds_unread(&self, now: Instant) -> Option<f64> {
        self.device.lock().main_judge().filter(|it| it.last_value().is_some()).map(|it| it.seconds_until(now))
    }

    /// Counts can be alike by chance. So a count shows crossed lines only if the other device has gone from its own
    /// place: it has not been read there since, and it fell silent together with this one or has a stranger there too.
    fn may_have_traded_with(&self, other: &Self, now: Instant) -> bool {
        let (Some(own), Some(others)) = (self.seconds_unread(now), other.seconds_unread(now)) else { return false };
        let read_at = other.device.lock().main_judge().and_then(Judge::last_accepted).map(|(count, _)| count.at);
        read_at < self.stranger_since && ((own - others).abs() <= TOGETHER || other.stranger_since.is_some())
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
            let known = Known::new(Arc::new(info), place, Device::new(RunStart::First, judges.collect()));
            self.by_name.entry(name).or_insert(known);
        }
    }

    /// Whether only its main counter can tell this device from one that is known.
    pub fn needs_count(&self, info: &MeterInfo) -> bool {
        info.serial.is_empty() && self.by_name.values().any(|known| known.info.may_be(info))
    }

    /// An error says why this device must give no readings under this name.
    pub fn recognise(&mut self, found: &Found, now: Instant) -> Result<Recognised, String> {
        let (name, info) = (&found.config.name, with_configured_serial(found)?);
        let own = self.by_name.get(name);
        let is_proven = own.is_some_and(|own| own.likeness(found, now) == Likeness::Yes);
        let mut is_replaced_by_key = false;
        match own.filter(|own| own.place == *found.place) {
            None => self.follow_rename(found, &info, now),
            // A new `serial` says that this device is meant. With none of its own, its count tells if it is another.
            Some(own) if found.config.serial.is_some() && own.info.serial != info.serial => {
                is_replaced_by_key = !is_proven && found.main_count.is_some();
            }
            // With time a stranger's count comes within what the meter may have used, so that alone lifts no refusal.
            Some(own) if !is_proven || own.is_crossed => self.refuse_if_crossed(found, now)?,
            Some(_) => {}
        }

        let own = self.by_name.remove(name);
        let is_same = |own: &Known| own.info.may_be(&info) && !is_replaced_by_key;
        let replaced = own.as_ref().filter(|own| !is_same(own)).map(|own| own.info.clone());
        let mut known = own.filter(is_same).unwrap_or_else(|| {
            let first_cause = if replaced.is_some() { RunStart::Replaced } else { RunStart::First };
            Known::new(info.clone(), found.place.clone(), Device::new(first_cause, BTreeMap::new()))
        });
        known.stranger_since.take_if(|_| is_proven);
        // A serial number that could not be read this time is not forgotten.
        if !info.serial.is_empty() {
            known.info = info.clone();
        }
        if (self.vacated.remove(name) || replaced.is_some()) && found.info.serial.is_empty() {
            known.device.lock().took_name_at = Some(now);
        }
        let device = known.device.clone();
        self.by_name.insert(name.clone(), Known { place: found.place.clone(), is_crossed: false, ..known });
        Ok(Recognised { device, info, replaced })
    }

    /// For a name whose place in the config is as it was.
    fn refuse_if_crossed(&mut self, found: &Found, now: Instant) -> Result<(), String> {
        let (name, serial) = (&found.config.name, &found.info.serial);
        let Some(mut own) = self.by_name.remove(name) else { return Ok(()) };
        own.stranger_since = own.stranger_since.or(found.main_count.map(|_| now));
        let is_its_device = |(other, known): &(&String, &Known)| {
            let is_suspect = !serial.is_empty() || own.may_have_traded_with(known, now);
            is_suspect && self.configured.contains_key(*other) && known.likeness(found, now) == Likeness::Yes
        };
        let problem = self.by_name.iter().find(is_its_device).map(|(other, _)| crossed_with(other, serial));
        self.by_name.insert(name.clone(), Known { is_crossed: problem.is_some(), ..own });
        problem.map_or(Ok(()), Err)
    }

    /// For a name that is new or has another place: gives it the past of its device, if that has had another name.
    fn follow_rename(&mut self, found: &Found, info: &MeterInfo, now: Instant) {
        let to = &found.config.name;
        let is_candidate = |(name, known): &(&String, &Known)| {
            let can_be_traced = known.place == *found.place
                || !found.info.serial.is_empty()
                || known.seconds_unread(now).is_some_and(|seconds| seconds <= LONGEST_MOVE);
            self.configured.get(*name) != Some(&known.place)
                && known.info.may_be(info)
                && (can_be_traced || *name == to)
        };
        let rank = |(name, known): (&String, &Known)| {
            (known.likeness(found, now), known.place == *found.place, name == to, name.clone())
        };
        match self.by_name.iter().filter(is_candidate).map(rank).max() {
            Some((Likeness::Yes, _, true, _)) => {}
            Some((Likeness::Yes, _, _, from) | (Likeness::Maybe, true, _, from)) => {
                self.set_aside(to);
                self.rename(&from, to);
                tracing::info!(meter = to, "it is the device that was called {from:?}, and keeps its past");
            }
            // Its own device may still be at its old place, under the name that the config has there now.
            _ if self.by_name.get(to).is_some_and(|own| self.configured.values().any(|it| *it == own.place)) => {
                self.set_aside(to);
            }
            _ => {}
        }
    }

    /// The past that has this name waits under another, until its device is found.
    fn set_aside(&mut self, name: &str) {
        let mut aside = format!("{name} (former)");
        while self.by_name.contains_key(&aside) || self.configured.contains_key(&aside) {
            aside.push('+');
        }
        self.rename(name, &aside);
    }

    fn rename(&mut self, from: &str, to: &str) {
        if let Some(known) = self.by_name.remove(from) {
            self.by_name.insert(to.to_owned(), known);
            self.vacated.insert(from.to_owned());
            self.renames.push(Rename { from: from.to_owned(), to: to.to_owned() });
        }
    }
}

fn crossed_with(other: &str, serial: &str) -> String {
    let (sign, keys) = match serial {
        "" => {
            (format!("its counter now goes on from that of meter {other:?}"), "its `model` and a new `serial`".into())
        }
        _ => (format!("it now has the serial number of meter {other:?}, {serial}"), format!("serial = {serial:?}")),
    };
    format!(
        "{sign}: adapters, gateways or addresses may have traded places. Correct the config and reload. If the meter has \
         really been moved here, give this one {keys}"
    )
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
