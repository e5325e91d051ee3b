//! The settings of one meter: those that its variant has, and the words that they hold.

use std::collections::BTreeMap;

use super::reset::Reset;
use super::setting::{PortKey, Setting, While};
use super::table::SettingsTable;
use crate::profile::{Facts, Identity};

#[derive(Clone)]
pub struct MeterSettings {
    pub table: &'static SettingsTable,
    pub traits: Facts,
    /// By address, with the high byte first.
    pub registers: BTreeMap<u16, u16>,
    identity: Identity,
}

impl MeterSettings {
    /// None for a user's profile.
    pub fn new(identity: &Identity) -> Option<Self> {
        let table = SettingsTable::of(identity.profile())?;
        Some(Self { table, traits: identity.traits(), registers: BTreeMap::new(), identity: identity.clone() })
    }

    pub fn all(&self) -> impl Iterator<Item = &'static Setting> {
        self.table.settings.iter().filter(|setting| self.traits.meet(&setting.when))
    }

    pub fn resets(&self) -> impl Iterator<Item = &'static Reset> {
        self.table.resets.iter().filter(|reset| self.traits.meet(&reset.when))
    }

    pub fn named(&self, name: &str) -> Option<&'static Setting> {
        self.all().find(|setting| setting.name == name)
    }

    pub fn of_port(&self, key: PortKey) -> Option<&'static Setting> {
        self.all().find(|setting| setting.port == Some(key))
    }

    pub fn why_read_only(&self, setting: &Setting) -> Option<&'static str> {
        match setting {
            _ if setting.is_locked(&self.traits) => Some("it is sealed on a MID meter"),
            _ if setting.read_only => Some("its manual allows no write to it"),
            _ => None,
        }
    }

    pub fn store(&mut self, first: u16, words: &[u16]) {
        self.registers.extend(self.identity.profile().protocol.addresses(first).zip(words.iter().copied()));
    }

    /// None until all of them are stored.
    pub fn words(&self, setting: &Setting) -> Option<Vec<u16>> {
        let addresses = self.identity.profile().protocol.addresses(setting.at);
        addresses.take(setting.words().into()).map(|at| self.registers.get(&at).copied()).collect()
    }

    /// As users see it, without its unit.
    pub fn value(&self, setting: &Setting) -> Option<String> {
        Some(setting.bare(&self.words(setting)?))
    }

    pub fn number(&self, setting: &Setting) -> Option<f64> {
        Some(setting.number(&self.words(setting)?))
    }

    /// The part of the condition that holds, such as "parity is even".
    pub fn holding(&self, condition: &While) -> Option<String> {
        condition.iter().find_map(|(name, values)| {
            let value = self.value(self.named(name)?)?;
            values.contains(&value).then(|| format!("{name} is {value}"))
        })
    }

    /// With the unit and range of the variable that it is linked to.
    pub fn resolved(&self, setting: &Setting) -> Setting {
        let variable = setting.unit_of.as_ref().and_then(|name| self.number(self.named(name)?));
        let limit = self.table.limits.iter().find(|limit| {
            limit.variables.iter().any(|listed| variable == Some(f64::from(*listed)))
                && (limit.codes.is_empty() || self.identity.code.is_some_and(|code| limit.codes.contains(&code)))
        });
        let Some(limit) = limit else { return setting.clone() };
        Setting { unit: limit.unit.clone(), range: limit.range.or(setting.range), ..setting.clone() }
    }
}
