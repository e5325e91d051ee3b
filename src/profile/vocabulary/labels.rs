//! The labels that tell the series of one metric apart.

use std::collections::BTreeMap;
use std::sync::Arc;

use derive_more::Deref;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Pairs of a name and a value, sorted by name.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deref)]
#[deref(forward)]
pub struct Labels(Vec<(Arc<str>, Arc<str>)>);

impl Labels {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|(label, _)| **label == *name).map(|(_, value)| &**value)
    }

    /// These labels and some more.
    pub fn with(&self, more: &[(Arc<str>, Arc<str>)]) -> Self {
        self.iter().chain(more).cloned().collect()
    }
}

impl FromIterator<(Arc<str>, Arc<str>)> for Labels {
    fn from_iter<I: IntoIterator<Item = (Arc<str>, Arc<str>)>>(pairs: I) -> Self {
        let mut pairs = Vec::from_iter(pairs);
        pairs.sort();
        pairs.shrink_to_fit();
        Self(pairs)
    }
}

/// As a map.
impl Serialize for Labels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().cloned())
    }
}

impl<'de> Deserialize<'de> for Labels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BTreeMap::deserialize(deserializer).map(Self::from_iter)
    }
}
