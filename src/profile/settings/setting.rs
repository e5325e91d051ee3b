//! One setting, as its family's file describes it.

use std::collections::BTreeMap;

use derive_more::Display;
use serde::Deserialize;
use smart_default::SmartDefault;

use crate::profile::{Condition, Endian, Facts, Kind};

/// Other settings by name, each with some of its values. It holds if any of them has one of those.
pub type While = BTreeMap<String, Vec<String>>;
/// First and last addresses in the family's profile.
pub type Ranges = Vec<[u16; 2]>;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, SmartDefault)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    /// 16 ASCII characters.
    Text,
    Clock,
    #[serde(untagged)]
    #[default]
    Number(Kind),
}

/// A key of the config that must agree with a setting of the meter.
#[derive(Clone, Copy, PartialEq, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[display(rename_all = "snake_case")]
pub enum PortKey {
    Address,
    Baud,
    Parity,
    StopBits,
}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Setting {
    pub name: String,
    pub about: String,
    pub warning: Option<String>,
    pub at: u16,
    #[serde(rename = "type")]
    pub form: Form,
    #[serde(skip)]
    pub word_order: Endian,
    /// The lowest and highest bit, in a word that it shares with other settings.
    pub bits: Option<[u8; 2]>,
    pub decimals: u8,
    pub unit: String,
    pub range: Option<[f64; 2]>,
    /// It can be typed as on a nameplate: 400/5 A.
    pub ratio: bool,
    /// The setting whose variable picks one of the `limits`.
    pub unit_of: Option<String>,
    #[serde(rename = "choices")]
    pub choices_name: Option<String>,
    #[serde(skip)]
    pub choices: Vec<(String, u16)>,
    /// What any number outside the choices means.
    pub otherwise: Option<String>,
    /// The traits of the variants that have it.
    pub when: Vec<Condition>,
    pub absent_while: While,
    /// While this holds, the setting can be written but has no effect.
    pub idle_while: While,
    pub read_only: bool,
    /// The trait that makes it read-only.
    pub locked: Option<Condition>,
    pub secret: bool,
    pub broadcast: bool,
    pub port: Option<PortKey>,
    /// It is read at `at`, but written here.
    pub write_at: Option<u16>,
    /// This register must always hold the same value.
    pub copy_at: Option<u16>,
    /// A 1 goes here at most `within_ms` before the value.
    pub enable_at: Option<u16>,
    pub within_ms: Option<u64>,
    /// A 1 goes here after the value.
    pub apply_at: Option<u16>,
    pub in_procedure: bool,
    /// The counters that can fall when it changes.
    pub clears: Ranges,
}

impl Setting {
    pub fn words(&self) -> u16 {
        match self.form {
            Form::Text => 8,
            Form::Clock => 6,
            Form::Number(kind) => kind.bits().div_ceil(16) as u16,
        }
    }

    pub fn is_locked(&self, traits: &Facts) -> bool {
        self.locked.as_ref().is_some_and(|condition| condition.holds(traits, None))
    }

    /// The names of the settings that must be read with it.
    pub fn depends_on(&self) -> impl Iterator<Item = &String> {
        self.absent_while.keys().chain(self.idle_while.keys()).chain(&self.unit_of)
    }
}
