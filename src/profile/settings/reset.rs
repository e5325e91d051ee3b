//! One reset, as its family's file describes it.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::setting::Ranges;
use crate::profile::Condition;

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
    /// A single unnamed item, or the items from which the user can choose.
    #[serde(skip)]
    pub items: Vec<ResetItem>,
    #[serde(skip)]
    pub is_numbered: bool,
    pub value: u16,
    /// This word goes to the same register at most `within_ms` before the value.
    pub first: Option<u16>,
    pub within_ms: Option<u64>,
    pub when: Vec<Condition>,
    /// It is never broadcast.
    pub one_meter: bool,
    pub effect: Option<Effect>,
    /// The values that it erases, counted from each item's `of`.
    clears: Ranges,
}

/// What a reset does to the settings.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    OpenOutputs,
    CloseOutputs,
    /// This takes the port back to address 1 and 9600 baud without parity too.
    FactorySettings,
}

/// Registers in a row, named or numbered from 1. The values that they reset lie `stride` apart from `of`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ItemRow {
    at: u16,
    names: Vec<String>,
    count: u16,
    /// The reset's value is a mask, which starts at this bit.
    lowest_bit: Option<u8>,
    of: u16,
    stride: u16,
}

pub struct ResetItem {
    pub name: String,
    pub at: u16,
    pub word: u16,
    pub is_mask: bool,
    pub clears: Ranges,
}

impl Reset {
    pub(super) fn fill_items(&mut self, lists: &BTreeMap<String, Vec<ItemRow>>) -> Result<(), String> {
        let rows = match (&self.items_name, self.at) {
            (Some(name), None) => lists.get(name).ok_or(format!("there are no items {name:?}"))?,
            (None, Some(at)) => &vec![ItemRow { at, names: vec![String::new()], ..ItemRow::default() }],
            _ => return Err(format!("the reset {:?} takes one of `at` and `items`", self.name)),
        };
        self.items = rows.iter().flat_map(|row| row.items(self)).collect();
        self.is_numbered = rows.iter().any(|row| row.count > 0);
        Ok(())
    }

    pub fn description(&self) -> String {
        format!("{}. {}", self.about, self.warning.as_deref().unwrap_or_default()).trim_end().to_owned()
    }

    /// What can follow its name on the command line, in short.
    pub fn parts(&self) -> String {
        let names: Vec<_> = self.items.iter().map(|item| &*item.name).collect();
        if self.is_numbered {
            return format!("1-{}, all", names.len());
        }
        if names.len() > 4 {
            // One entry for each first word, or first two words if those are shared too: voltage, active_power.
            let start = |name: &str, words| Vec::from_iter(name.split('_').take(words)).join("_");
            let kinds = names.iter().map(|name| {
                let mut kin = names.iter().filter(|other| start(other, 1) == start(name, 1));
                start(name, if kin.all(|other| start(other, 2) == start(name, 2)) { 2 } else { 1 })
            });
            let mut seen = BTreeSet::new();
            return Vec::from_iter(kinds.filter(|kind| seen.insert(kind.clone()))).join(", ");
        }
        names.join(", ")
    }
}

impl ItemRow {
    fn items(&self, reset: &Reset) -> Vec<ResetItem> {
        let names = self.names.iter().cloned().chain((1..=self.count).map(|number| number.to_string()));
        let item = |(index, name): (u16, String)| ResetItem {
            name,
            at: self.at + index,
            word: reset.value << self.lowest_bit.unwrap_or(0),
            is_mask: self.lowest_bit.is_some(),
            clears: reset.clears.iter().map(|range| range.map(|at| at + self.of + index * self.stride)).collect(),
        };
        (0..).zip(names).map(item).collect()
    }
}
