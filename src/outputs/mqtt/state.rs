//! A meter's values as one flat JSON object.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use crate::store::{MeterSnapshot, Series};
use crate::util::shared::Pool;

/// A state is sent again after this long without news, so that silence means that the exporter is gone.
pub const REPEAT_AFTER: Duration = Duration::from_secs(60);

/// Like meters share their keys.
static KEYS: Pool<Vec<String>> = Pool::new();

/// One for each series. The names that users give to channels are left out, so renaming one changes no key.
pub fn keys(series: &[Series]) -> Arc<Vec<String>> {
    KEYS.share(distinct(series.iter().map(|series| {
        let mut key = series.metric.name.strip_prefix("meter_").unwrap_or(&series.metric.name).to_owned();
        for (_, value) in series.labels.iter().filter(|(label, _)| **label != *"name") {
            key.extend(["_", value]);
        }
        key
    })))
}

/// Only a user's profile can give two series the same key.
fn distinct(keys: impl Iterator<Item = String>) -> Vec<String> {
    let mut taken = BTreeSet::from(["time".to_owned()]);
    let free = |mut key: String| {
        while !taken.insert(key.clone()) {
            key.push('_');
        }
        key
    };
    keys.map(free).collect()
}

/// A series without a value is null, and so is one that `is_hidden`.
pub fn payload(snapshot: &MeterSnapshot, keys: &[String], is_hidden: impl Fn(&Series, &str) -> bool) -> String {
    let mut json = format!("{{\"time\":\"{:.3}\"", snapshot.time());
    for (key, (series, value)) in keys.iter().zip(snapshot.all_series()) {
        let (is_shown, key) = (!is_hidden(series, key), Value::from(key.as_str()));
        // Writing to a string cannot fail.
        let _ = match value.filter(|value| value.is_finite() && is_shown) {
            Some(value) => write!(json, ",{key}:{value}"),
            None => write!(json, ",{key}:null"),
        };
    }
    json + "}"
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_key_is_there_twice() {
        let keys = ["a_b", "time", "a_b", "a_b_"].map(str::to_owned);
        assert_eq!(super::distinct(keys.into_iter()), ["a_b", "time_", "a_b_", "a_b__"]);
    }
}
