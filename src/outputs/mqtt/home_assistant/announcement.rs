//! The message that describes one meter.

use std::fmt::Write;

use serde_json::{Value, json};

use super::counters::Counters;
use super::entity;
use crate::outputs::mqtt::message::Message;
use crate::outputs::mqtt::topics::{Topics, id};
use crate::profile::MeterInfo;
use crate::store::MeterSnapshot;

pub fn announcement(
    snapshot: &MeterSnapshot,
    info: &MeterInfo,
    keys: &[String],
    counters: &Counters,
    topics: &Topics,
) -> Message {
    let meter = &snapshot.config.name;
    let device_id = topics.device_id(meter);
    let mut device = json!({ "identifiers": [device_id], "name": meter, "model": info.model.to_uppercase() });
    for (key, text) in [("model_id", &info.variant), ("serial_number", &info.serial), ("sw_version", &info.firmware)] {
        if !text.is_empty() {
            device[key] = text.as_str().into();
        }
    }
    let shared = json!({
        "device": device,
        "origin": { "name": env!("CARGO_PKG_NAME"), "sw_version": env!("CARGO_PKG_VERSION") },
        "state_topic": topics.state_of(meter),
        "availability": [{ "topic": topics.status }, { "topic": topics.status_of(meter) }],
        "availability_mode": "all",
    });

    // Printed one by one: as a tree, a WM50's components would take megabytes.
    let mut payload = shared.to_string();
    payload.pop();
    payload.push_str(",\"components\":{");
    let mut separator = "";
    let mut add = |component_id: &str, component: &Value| {
        let _ = write!(payload, "{separator}\"{component_id}\":{component}");
        separator = ",";
    };
    for (series, key) in snapshot.table().series.iter().zip(keys) {
        let (mut component_id, mut name) = (id(key), entity::name(series));
        if series.metric.is_counter() {
            let marks = counters.marks(key);
            // A component with only its platform is removed.
            marks.former().for_each(|mark| add(&marked(key, mark), &json!({ "platform": "sensor" })));
            component_id = marked(key, &marks.mark);
            name = format!("{name} ({})", marks.mark);
        }
        let mut component = entity::component(series, key);
        component["name"] = name.into();
        component["unique_id"] = format!("{device_id}_{component_id}").into();
        add(&component_id, &component);
    }
    Message::retained(topics.discovery_of(meter), payload + "}}")
}

fn marked(key: &str, mark: &str) -> String {
    format!("{}_{}", id(key), id(mark))
}
