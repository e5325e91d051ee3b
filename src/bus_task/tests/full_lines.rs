//! Lines that have no room for every interval.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast::error::RecvError;
use tokio::time::{Instant, timeout_at};

use super::rig::*;
use crate::profile::Group;
use crate::store::{Change, Series};

/// Alarms and phase sequence; voltage, current and power; total energy; everything else but `setup`.
type ByKind = [f64; 4];

/// By the metric's name, and so apart from the types that the schedule goes by.
fn kind(series: &Series) -> Option<usize> {
    let name = series.metric.name.strip_prefix("meter_").unwrap();
    let of_supply = ["phase_", "average_phase_", "line_", "average_line_", "neutral_", ""];
    let measures = ["voltage_volts", "current_amperes", "power_watts", "power_vars", "power_voltamperes"];
    let is_power = |rest: &str| {
        measures.contains(
            &["active_", "reactive_", "apparent_"].iter().fold(rest, |rest, word| rest.trim_start_matches(word)),
        )
    };
    match name {
        _ if series.group == Group::Setup || series.is_derived() => None,
        _ if name.ends_with("alarm_active") || name == "phase_sequence_ok" => Some(0),
        _ if of_supply.iter().filter_map(|scope| name.strip_prefix(scope)).any(is_power) => Some(1),
        _ if name.starts_with("active_energy_") => Some(2),
        _ => Some(3),
    }
}

/// For each meter, the oldest that any sample of each kind became before it was replaced, over a while.
pub async fn longest_waits(rig: &Rig, seconds: u64) -> BTreeMap<u8, ByKind> {
    let (mut changes, end) = (rig.store.follow(), Instant::now() + Duration::from_secs(seconds));
    let mut waits = BTreeMap::<u8, ByKind>::new();
    let mut oldest = BTreeMap::<u8, (Instant, ByKind)>::new();
    let mut kinds = HashMap::new();
    let mut look_at = |address: u8| {
        let mut ages = [f64::NEG_INFINITY; 4];
        for (series, _, age) in rig.meter(address).aged_samples() {
            if let Some(kind) = *kinds.entry(Arc::as_ptr(&series.metric)).or_insert_with(|| kind(series)) {
                ages[kind] = ages[kind].max(age.as_secs_f64());
            }
        }
        if let Some((then, before)) = oldest.insert(address, (Instant::now(), ages)) {
            for (wait, before) in waits.entry(address).or_default().iter_mut().zip(before) {
                *wait = wait.max(before + then.elapsed().as_secs_f64());
            }
        }
    };
    rig.addresses().into_iter().for_each(&mut look_at);
    while let Ok(change) = timeout_at(end, changes.recv()).await {
        match change {
            Ok(Change::Samples(meter)) => look_at(meter.address),
            other => assert!(!matches!(other, Err(RecvError::Lagged(_)))),
        }
    }
    rig.addresses().into_iter().for_each(&mut look_at);
    waits
}

pub fn worst(waits: &BTreeMap<u8, ByKind>) -> ByKind {
    std::array::from_fn(|kind| waits.values().map(|waits| waits[kind]).fold(0.0, f64::max))
}

async fn until_all_have_power_and_energy(rig: &Rig) -> f64 {
    let start = Instant::now();
    for address in rig.addresses() {
        rig.until(|rig| rig.value(address, "meter_active_power_watts").and(rig.value(address, ENERGY)).is_some()).await;
    }
    start.elapsed().as_secs_f64()
}

/// From a cold start with the default config. `check` must foresee the waits, and the bus must count as normal.
async fn meets(meters: &[&str], first: f64, limits: ByKind) {
    let rig = Rig::start(SERIAL, "", meters, &[]);
    let took = until_all_have_power_and_energy(&rig).await;
    assert!(took <= first, "the first power and energy of all took {took} s");
    // The unimportant values have their first round only now, which takes longer than later ones.
    let at_first = worst(&longest_waits(&rig, 3 * limits[3] as u64 / 2).await);
    assert!(at_first.iter().zip(limits).take(3).all(|(wait, limit)| *wait <= limit), "{at_first:.1?}");
    let waits = worst(&longest_waits(&rig, 200).await);
    assert!(waits.iter().zip(limits).all(|(wait, limit)| (1.0..=limit).contains(wait)), "{waits:.1?}");

    let forecast = rig.bus_health().forecast;
    let is_near = waits.iter().zip(&forecast.waits).all(|(wait, (_, said))| (said / wait - 1.0).abs() <= 0.15);
    assert!(is_near, "{waits:.1?} were foreseen as {:.1?}", forecast.waits);
    assert_eq!(forecast.slowdown(), 1.0);
    assert!(!rig.log().contains("WARN"), "{}", rig.log());
}

#[tokio::test(start_paused = true)]
async fn a_line_of_16_em540s_meets_its_targets() {
    meets(&["1-16=em540"], 25.0, [6.0, 12.0, 30.0, 60.0]).await;
}

#[tokio::test(start_paused = true)]
async fn a_line_of_32_em540s_meets_its_targets() {
    meets(&["1-32=em540"], 45.0, [10.0, 20.0, 60.0, 120.0]).await;
}

#[tokio::test(start_paused = true)]
async fn a_mixed_line_of_24_is_as_fresh_as_32_em540s_must_be() {
    let meters = ["1=wm50,channels=96,loads=48", "2-11=em540", "12-17=wm15", "18-21=wm14-advanced", "22-24=wm14-basic"];
    meets(&meters, 45.0, [10.0, 20.0, 60.0, 120.0]).await;
}
