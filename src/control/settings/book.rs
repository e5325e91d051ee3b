//! A family's settings and resets, as `config/profiles/settings` lists them.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::Deserialize;

use crate::profile::{Condition, Facts, Point, Profile};

pub(super) const FILES: [(&str, &str); 5] = [
    ("em500", include_str!("../../../config/profiles/settings/em500.toml")),
    ("wm15", include_str!("../../../config/profiles/settings/wm15.toml")),
    ("wm50", include_str!("../../../config/profiles/settings/wm50.toml")),
    ("wm14-advanced", include_str!("../../../config/profiles/settings/wm14-advanced.toml")),
    ("wm14-basic", include_str!("../../../config/profiles/settings/wm14-basic.toml")),
];

/// Other settings by name, each with some of its values. It holds if any of them has one of those.
pub type While = BTreeMap<String, Vec<String>>;
/// First and last addresses in the family's profile.
pub type Ranges = Vec<[u16; 2]>;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Book {
    pub title: String,
    pub broadcast: bool,
    /// The family lacks function 10h.
    pub one_word_writes: bool,
    /// Exception 04 means that someone is in the menu.
    pub refuses_in_menu: bool,
    /// The rest that the meter needs after a reset by function 10h.
    pub quiet_after_reset_ms: u64,
    /// Settings come low byte first while this register is zero.
    pub byte_order_at: Option<u16>,
    pub procedure: Option<Procedure>,
    pub limits: Vec<Limit>,
    choices: BTreeMap<String, BTreeMap<String, u64>>,
    items: BTreeMap<String, Vec<ItemRow>>,
    #[serde(rename = "group")]
    pub(super) groups: Vec<Group>,
    #[serde(rename = "reset")]
    pub resets: Vec<Reset>,
    /// The groups' settings, with their repeats written out.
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
    pub variables: Vec<u64>,
    /// Model codes; empty for all.
    pub codes: Vec<u16>,
    pub unit: String,
    pub range: Option<[f64; 2]>,
}

/// Settings that share conditions. With a `count` they repeat `step` addresses apart, numbered `{n}` from `first`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct Group {
    pub first: Option<u16>,
    pub count: Option<u16>,
    step: Option<u16>,
    when: Vec<Condition>,
    absent_while: While,
    read_only: bool,
    in_procedure: bool,
    pub settings: Vec<Setting>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    #[default]
    U16,
    U32,
    I32,
    U64,
    F32,
    /// 16 ASCII characters.
    Text,
    /// A word each from the year to the second.
    Clock,
}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Setting {
    pub name: String,
    pub about: String,
    pub warning: Option<String>,
    pub at: u16,
    #[serde(rename = "type")]
    pub kind: Type,
    /// The lowest and highest bit, in a word that it shares with other settings.
    pub bits: Option<[u8; 2]>,
    pub decimals: u8,
    pub unit: String,
    pub range: Option<[f64; 2]>,
    /// The setting whose variable picks one of the `limits`.
    pub unit_of: Option<String>,
    #[serde(rename = "choices")]
    pub choices_name: Option<String>,
    #[serde(skip)]
    pub choices: Vec<(String, u64)>,
    /// What any number outside the choices means.
    pub otherwise: Option<String>,
    /// The traits of the variants that have it.
    pub when: Vec<Condition>,
    pub absent_while: While,
    /// It can be written, but has no effect.
    pub idle_while: While,
    pub read_only: bool,
    /// The trait that makes it read-only.
    pub locked: Option<Condition>,
    pub secret: bool,
    pub broadcast: bool,
    /// The config key that must follow it.
    pub port: Option<String>,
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

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Reset {
    pub name: String,
    pub about: String,
    /// Whatever it does beyond its name.
    pub warning: Option<String>,
    at: Option<u16>,
    #[serde(rename = "items")]
    items_name: Option<String>,
    /// One without a name, or those from which the user can choose.
    #[serde(skip)]
    pub items: Vec<Item>,
    pub value: u16,
    /// This word goes to the same register at most `within_ms` before the value.
    pub first: Option<u16>,
    pub within_ms: Option<u64>,
    pub when: Vec<Condition>,
    /// It is never broadcast.
    pub one_meter: bool,
    /// It takes the port back to address 1 and 9600 baud without parity.
    pub restores_port: bool,
    /// The values that it erases, counted from each item's `of`.
    clears: Ranges,
}

/// Registers in a row, named or numbered from 1. The values that they reset lie `stride` apart from `of`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct ItemRow {
    at: u16,
    names: Vec<String>,
    count: u16,
    /// The reset's value is a mask, which starts at this bit.
    lowest_bit: Option<u8>,
    of: u16,
    stride: u16,
}

pub struct Item {
    pub name: String,
    pub at: u16,
    pub word: u16,
    pub is_mask: bool,
    pub clears: Ranges,
}

pub fn applies(when: &[Condition], traits: &Facts) -> bool {
    when.iter().all(|condition| condition.holds(traits, None))
}

/// The profile's values that start in these ranges.
pub fn points_in(profile: &Profile, ranges: &[[u16; 2]]) -> Vec<Point> {
    let points = profile.values.iter().flat_map(|value| profile.all_points(value));
    points.filter(|point| ranges.iter().any(|[first, last]| (*first..=*last).contains(&point.at))).collect()
}

impl Book {
    /// None for a user's profile.
    pub fn of(profile: &Profile) -> Option<&'static Self> {
        static BOOKS: [OnceLock<Book>; FILES.len()] = [const { OnceLock::new() }; FILES.len()];
        let index = FILES.iter().position(|(family, _)| profile.built_in && *family == profile.family)?;
        Some(BOOKS[index].get_or_init(|| Self::parse(FILES[index].1)))
    }

    pub(super) fn parse(text: &str) -> Self {
        let mut book: Self = toml::from_str(text).expect("the tests load every built-in file");
        for group in &mut book.groups {
            for setting in &mut group.settings {
                let choices = setting.choices_name.iter().flat_map(|name| &book.choices[name]);
                setting.choices = choices.map(|(name, raw)| (name.clone(), *raw)).collect();
                setting.choices.sort_by_key(|(_, raw)| *raw);
                setting.when.extend(group.when.iter().cloned());
                setting.absent_while.extend(group.absent_while.clone());
                setting.read_only |= group.read_only;
                setting.in_procedure |= group.in_procedure;
            }
            for index in 0..group.count.unwrap_or(1) {
                book.settings.extend(group.settings.iter().map(|setting| group.repeat(setting, index)));
            }
        }
        for reset in &mut book.resets {
            let alone = reset.at.map(|at| ItemRow { at, names: vec![String::new()], ..ItemRow::default() });
            let rows = reset.items_name.iter().flat_map(|name| &book.items[name]).chain(&alone);
            reset.items = rows.flat_map(|row| row.items(reset)).collect();
        }
        book
    }
}

impl Group {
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

impl ItemRow {
    fn items(&self, reset: &Reset) -> Vec<Item> {
        let names = self.names.iter().cloned().chain((1..=self.count).map(|number| number.to_string()));
        let item = |(index, name): (u16, String)| Item {
            name,
            at: self.at + index,
            word: reset.value << self.lowest_bit.unwrap_or(0),
            is_mask: self.lowest_bit.is_some(),
            clears: reset.clears.iter().map(|range| range.map(|at| at + self.of + index * self.stride)).collect(),
        };
        (0..).zip(names).map(item).collect()
    }
}

impl Setting {
    pub fn words(&self) -> u16 {
        match self.kind {
            Type::U16 => 1,
            Type::U32 | Type::I32 | Type::F32 => 2,
            Type::U64 => 4,
            Type::Clock => 6,
            Type::Text => 8,
        }
    }

    pub fn is_locked(&self, traits: &Facts) -> bool {
        self.locked.as_ref().is_some_and(|condition| condition.holds(traits, None))
    }
}

impl Reset {
    pub fn description(&self) -> String {
        format!("{}. {}", self.about, self.warning.as_deref().unwrap_or_default()).trim_end().to_owned()
    }

    pub fn is_numbered(&self) -> bool {
        self.items.first().is_some_and(|item| item.name == "1")
    }

    /// What can follow its name on the command line, in short.
    pub fn parts(&self) -> String {
        let names: Vec<_> = self.items.iter().map(|item| &*item.name).collect();
        if self.is_numbered() {
            return format!("1-{}, all", names.len());
        }
        if names.len() > 4 {
            // Each kind once, by the first words that its names share.
            let start = |name: &str, words| Vec::from_iter(name.split('_').take(words)).join("_");
            let kinds = names.iter().map(|name| {
                let mut kin = names.iter().filter(|other| start(other, 1) == start(name, 1));
                start(name, if kin.all(|other| start(other, 2) == start(name, 2)) { 2 } else { 1 })
            });
            let mut seen = std::collections::BTreeSet::new();
            return Vec::from_iter(kinds.filter(|kind| seen.insert(kind.clone()))).join(", ");
        }
        names.join(", ")
    }
}
