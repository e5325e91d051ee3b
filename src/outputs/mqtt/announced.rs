//! The meters for which this exporter has left messages on the broker. The list is retained there too, so that a
//! meter that was removed or replaced while the daemon was stopped is still noticed.

use std::collections::BTreeMap;

use super::home_assistant::Counters;

/// Longer than any config allows, and short enough for a topic.
const MAX_NAME_BYTES: usize = 4000;

/// By the meter's name. It has counters if Home Assistant has been told of it.
type Meters = BTreeMap<String, Option<Counters>>;

#[derive(Default)]
pub struct AnnouncedMeters {
    pub meters: Meters,
    /// Whether the broker's copy is out of date.
    pub has_changed: bool,
}

impl AnnouncedMeters {
    /// Adds what only the broker's copy knows.
    pub fn merge(&mut self, payload: &[u8]) {
        let Ok(copy) = serde_json::from_slice::<Meters>(payload) else {
            return tracing::warn!("MQTT: the list of meters on the broker is damaged, and is written anew");
        };
        for (name, counters) in copy.into_iter().filter(|(name, _)| name.len() <= MAX_NAME_BYTES) {
            let own = self.meters.entry(name).or_default();
            *own = own.take().or(counters);
        }
    }

    pub fn payload(&self) -> String {
        serde_json::to_string(&self.meters).unwrap_or_default()
    }
}
