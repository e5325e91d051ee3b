//! The list of meters, and the last values of each.

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};

use super::answer;
use crate::config::BusConfig;
use crate::poll::Gap;
use crate::store::readout::{Hint, Printout, Readout};
use crate::store::{Concern, MeterSnapshot, Store};
use crate::util::text::{capitalized, suggest};

const BEFORE_NAME: &str = "/api/v1/meters/";
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

pub async fn list(State(store): State<Store>) -> Response {
    let mut meters = Vec::new();
    for bus in store.buses().iter() {
        meters.extend(bus.meters.iter().map(|meter| summary(&bus.config, &meter.snapshot())));
    }
    answer::json(&json!({ "meters": meters }))
}

fn summary(bus: &BusConfig, meter: &MeterSnapshot) -> Value {
    let (config, health) = (&meter.config, &meter.health);
    let info = health.info.as_deref().cloned().unwrap_or_default();
    json!({
        "meter": config.name,
        "bus": bus.name,
        "address": config.address,
        "labels": config.labels,
        "model": info.model,
        "variant": info.variant,
        "serial": info.serial,
        "firmware": info.firmware,
        "up": health.up,
        "problem": why_down(meter),
        "values_missing": health.up.then(|| meter.missing()),
        "path": format!("{BEFORE_NAME}{}", utf8_percent_encode(&config.name, ENCODED)),
    })
}

pub async fn one(State(store): State<Store>, uri: Uri) -> Response {
    let Ok(name) = percent_decode_str(uri.path().strip_prefix(BEFORE_NAME).unwrap_or_default()).decode_utf8() else {
        return answer::error(StatusCode::BAD_REQUEST, "the meter's name is not percent-encoded UTF-8");
    };
    let buses = store.buses();
    let meters = || buses.iter().flat_map(|bus| bus.meters.iter().map(move |meter| (bus, meter)));
    let Some((bus, meter)) = meters().find(|(_, meter)| meter.config.name == name) else {
        let names = Vec::from_iter(meters().map(|(_, meter)| &*meter.config.name));
        return answer::error(StatusCode::NOT_FOUND, &format!("no meter {name:?}: {}", suggest(&name, &names)));
    };
    let snapshot = meter.snapshot();
    let mut printout = Printout::new(&bus.config, &meter.config, snapshot.time(), Readout::of(&snapshot));
    printout.hints.extend(polling_hints(&snapshot));
    answer::json(&printout.json())
}

fn why_down(meter: &MeterSnapshot) -> Option<&str> {
    (!meter.health.up).then(|| meter.health.problem.as_deref().unwrap_or("it has not been tried yet"))
}

/// Why values are missing or old.
fn polling_hints(meter: &MeterSnapshot) -> impl Iterator<Item = Hint> {
    let down = why_down(meter).map(|problem| Hint { kind: "down", message: format!("The meter is down: {problem}") });
    down.into_iter().chain(meter.concerns().filter_map(|concern| {
        let kind = match concern {
            Concern::Missing(Gap::Refused, _) => "refused",
            Concern::Missing(..) => "incomplete",
            Concern::Frozen => "frozen",
            // The reading itself has this hint.
            Concern::OutOfRange => return None,
        };
        Some(Hint { kind, message: capitalized(&format!("{concern}.")) })
    }))
}
