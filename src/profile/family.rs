//! A profile once it is loaded and checked.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::built_in::BuiltInFiles;
use super::decode::Encoding;
use super::facts::Condition;
use super::format::{Identify, Info, Model, Protocol, Repeat};
use super::group::Group;
use super::vocabulary::{Labels, Metric};
use crate::bus::Read;

/// One family of meters.
#[derive(Debug)]
pub struct Profile {
    pub family: String,
    /// None for a user's profile.
    pub built_in: Option<&'static BuiltInFiles>,
    pub protocol: Protocol,
    pub identify: Option<Identify>,
    pub models: Vec<Model>,
    pub repeats: BTreeMap<String, Arc<Repeat>>,
    pub values: Vec<Arc<Value>>,
    /// Tells profiles apart across a reload.
    pub(super) fingerprint: u64,
}

impl Profile {
    pub fn traits(&self) -> impl Iterator<Item = &String> {
        self.models
            .iter()
            .flat_map(|model| model.variants.iter().flat_map(|variant| &variant.traits).chain(&model.traits))
    }

    /// Whether the profile expects that some meters refuse this read.
    pub fn is_optional(&self, read: Read) -> bool {
        let is_whole_read = |value: &Value| (value.at, value.encoding.words) == (read.at, read.count);
        self.values.iter().any(|value| value.if_refused.is_some() && is_whole_read(value))
    }

    pub fn identification(&self) -> Option<Read> {
        let identify = self.identify.as_ref()?;
        Some(Read { function: identify.function.unwrap_or(self.protocol.function.max(3)), at: identify.at, count: 1 })
    }
}

impl PartialEq for Profile {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

/// One row of a profile, which its repeats turn into one or more points.
#[derive(Clone, Debug)]
pub struct Value {
    pub at: u16,
    pub function: u8,
    pub group: Group,
    pub encoding: Encoding,
    pub metric: Option<Arc<Metric>>,
    pub fact: Option<Arc<str>>,
    pub info: Option<Info>,
    pub labels: Labels,
    /// Repeats, each with its step in addresses, or in bits for a single bit.
    pub each: Vec<(Arc<Repeat>, u16)>,
    pub when: Vec<Condition>,
    pub variable: Option<String>,
    pub alone: bool,
    pub once_nonzero: bool,
    pub sticky: bool,
    pub if_refused: Option<f64>,
}

impl Value {
    pub fn points(&self) -> usize {
        self.each.iter().map(|(repeat, _)| repeat.values.len()).product()
    }

    /// Whether it tells which items of a repeat are in use.
    pub fn is_discovery(&self) -> bool {
        self.fact.is_some() && self.each.iter().any(|(repeat, _)| repeat.in_use.as_deref() == self.fact.as_deref())
    }

    /// Whether it shapes the meter's series, and is not only the value of one.
    pub fn is_setup(&self) -> bool {
        self.fact.is_some() || self.encoding.is_text()
    }
}
