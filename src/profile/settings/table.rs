//! A family's settings and resets, as `config/profiles/settings` lists them.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::Deserialize;

use super::reset::{ItemRow, Reset};
use super::setting::{Setting, While};
use crate::profile::{BUILT_IN, Condition, Profile};

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct SettingsTable {
    pub title: String,
    /// What `docs/settings-reference.md` says of each condition in a `when`.
    pub(super) when_notes: BTreeMap<String, String>,
    pub broadcast: bool,
    /// The family lacks function 10h.
    pub one_word_writes: bool,
    /// Exception 04 means that someone is in the menu.
    pub refuses_in_menu: bool,
    /// The pause that the meter needs after a reset by function 10h.
    pub quiet_after_reset_ms: u64,
    /// Settings come low byte first while this register is zero.
    pub byte_order_at: Option<u16>,
    pub procedure: Option<Procedure>,
    pub limits: Vec<Limit>,
    choices: BTreeMap<String, BTreeMap<String, u16>>,
    items: BTreeMap<String, Vec<ItemRow>>,
    #[serde(rename = "group")]
    pub(super) sections: Vec<Section>,
    #[serde(rename = "reset")]
    pub resets: Vec<Reset>,
    /// The sections' settings, with their repeats written out.
    #[serde(skip)]
    pub settings: Vec<Setting>,
}

/// Suspend set-point control, write the setting, write the outputs' normal state again, and resume.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Procedure {
    pub control_at: u16,
    pub suspend: u16,
    pub resume: u16,
    pub rewrite_at: u16,
    /// The bits that the manual lets that word have.
    pub rewrite_bits: u16,
}

/// The unit and range of a threshold on one of these variables. The first that fits applies.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Limit {
    pub variables: Vec<u16>,
    /// Model codes; empty for all.
    pub codes: Vec<u16>,
    /// What `docs/settings-reference.md` says of those codes.
    pub(super) note: String,
    pub unit: String,
    pub range: Option<[f64; 2]>,
}

/// Settings that share conditions. With a `count` they repeat `step` addresses apart, numbered `{n}` from `first`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct Section {
    pub first: Option<u16>,
    pub count: Option<u16>,
    step: Option<u16>,
    when: Vec<Condition>,
    absent_while: While,
    read_only: bool,
    in_procedure: bool,
    pub settings: Vec<Setting>,
}

impl SettingsTable {
    /// None for a user's profile, and empty for a built-in family without a settings file.
    pub fn of(profile: &Profile) -> Option<&'static Self> {
        static TABLES: [OnceLock<SettingsTable>; BUILT_IN.len()] = [const { OnceLock::new() }; BUILT_IN.len()];
        let files = profile.built_in?;
        let load = || Self::load(files.settings.unwrap_or_default(), profile);
        Some(TABLES[files.index].get_or_init(|| load().expect("the tests load every built-in file")))
    }

    pub(super) fn load(text: &str, profile: &Profile) -> Result<Self, String> {
        let mut table: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        for section in &mut table.sections {
            for setting in &mut section.settings {
                if let Some(name) = &setting.choices_name {
                    let choices = table.choices.get(name).ok_or(format!("there are no choices {name:?}"))?;
                    setting.choices = Vec::from_iter(choices.clone());
                    setting.choices.sort_by_key(|(_, number)| *number);
                }
                setting.word_order = profile.protocol.word_order;
                setting.when.extend(section.when.iter().cloned());
                setting.absent_while.extend(section.absent_while.clone());
                setting.read_only |= section.read_only;
                setting.in_procedure |= section.in_procedure;
            }
            for index in 0..section.count.unwrap_or(1) {
                table.settings.extend(section.settings.iter().map(|setting| section.repeat(setting, index)));
            }
        }
        for reset in &mut table.resets {
            reset.fill_items(&table.items)?;
        }
        for setting in &table.settings {
            table.check_names(setting.depends_on())?;
        }
        Ok(table)
    }

    pub fn is_read_only(&self) -> bool {
        self.resets.is_empty() && self.settings.iter().all(|setting| setting.read_only)
    }

    /// Fails on a name that is not a setting's.
    pub fn check_names<'a>(&self, mut names: impl Iterator<Item = &'a String>) -> Result<(), String> {
        let unknown = names.find(|name| !self.settings.iter().any(|setting| setting.name == **name));
        unknown.map_or(Ok(()), |name| Err(format!("there is no setting {name:?}")))
    }
}

impl Section {
    fn repeat(&self, setting: &Setting, index: u16) -> Setting {
        let fill = |text: &String| text.replace("{n}", &(self.first.unwrap_or(1) + index).to_string());
        Setting {
            name: fill(&setting.name),
            about: fill(&setting.about),
            unit_of: setting.unit_of.as_ref().map(fill),
            at: setting.at + index * self.step.unwrap_or(1),
            copy_at: setting.copy_at.map(|at| at + index),
            ..setting.clone()
        }
    }
}
