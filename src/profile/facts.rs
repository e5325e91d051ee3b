//! What is known of one meter's variant and setup, and conditions on it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

// The only fact that the code itself reads. A test fails on any other built-in fact that its profile does not use.
pub const REPLY_DELAY: &str = "reply_delay";

/// Numbers by name. A repeated fact has one for each item, such as each channel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facts(BTreeMap<Arc<str>, BTreeMap<Option<u16>, f64>>);

impl Facts {
    pub fn set(&mut self, name: Arc<str>, item: Option<u16>, value: f64) {
        self.0.entry(name).or_default().insert(item, value);
    }

    pub fn get(&self, name: &str, item: Option<u16>) -> Option<f64> {
        let items = self.0.get(name)?;
        items.get(&item).or(items.get(&None)).copied()
    }

    pub fn meet(&self, conditions: &[Condition]) -> bool {
        conditions.iter().all(|condition| condition.holds(self, None))
    }

    /// The wait before each reply that is set on the meter; zero if it is not known.
    pub fn reply_delay(&self) -> Duration {
        self.get(REPLY_DELAY, None).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).unwrap_or_default()
    }
}

/// "name" holds if the fact is not zero, "!name" if it is zero.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "String")]
pub struct Condition {
    pub fact: String,
    negated: bool,
}

impl From<String> for Condition {
    fn from(text: String) -> Self {
        Self { negated: text.starts_with('!'), fact: text.trim_start_matches('!').to_owned() }
    }
}

impl Condition {
    pub fn test(&self, facts: &Facts, item: Option<u16>) -> Option<bool> {
        Some((facts.get(&self.fact, item)? != 0.0) != self.negated)
    }

    /// Neither form holds while the fact is unknown.
    pub fn holds(&self, facts: &Facts, item: Option<u16>) -> bool {
        self.test(facts, item) == Some(true)
    }
}
