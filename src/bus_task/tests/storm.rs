//! Every fault at once, for hours of simulated time.

use std::collections::BTreeMap;

use super::rig::*;
use crate::poll::Gap;
use crate::profile::Group;
use crate::store::Concern;

/// The 12-word meters are the hard case, so they are polled flat out.
pub const METERS: [&str; 7] = [
    "1=em540 intervals = { live = '9s', energy = '9s', quality = '30s', demand = '30s' }",
    "2=wm15 intervals = { live = '9s', energy = '9s', quality = '30s', demand = '30s' }",
    "3=wm50,channels=3,loads=1 intervals = { live = '9s', energy = '9s', quality = '30s', demand = '30s', channels = '30s' }",
    "4=wm14-advanced",
    "5=wm14-basic",
    "6=cpt-basic,0x109A=1",
    "7=em24 intervals = { live = '9s', energy = '9s', demand = '30s' }",
];
const EXCHANGES_EACH: usize = 34_000;
const BY_CHANCE: [&str; 13] = [
    "late",
    "drop",
    "stray",
    "pieces",
    "bytewise",
    "crc",
    "cut",
    "wrong-length",
    "wrong-address",
    "noise",
    "failure",
    "busy",
    "gateway",
];

/// Some faults, and for how many seconds they last.
pub fn weather(random: &mut fastrand::Rng) -> (Vec<String>, u64) {
    let mut faults = vec!["clear".to_owned()];
    for name in BY_CHANCE {
        faults.extend(random.bool().then(|| format!("{name}={}", random.f64() * 0.06)));
    }
    faults.extend(random.choice(["echo", "echo-joined", "idle-drop=20", "hang", "step-back"]).map(str::to_owned));
    let address = random.u8(1..=7);
    let (fault, seconds) = match random.u8(..19) {
        0..=2 => (format!("behind={}@{address}", random.u8(1..=6)), 60),
        3 | 4 => (format!("dead@{}", random.u8(4..=6)), 300),
        5 => (format!("behind={}", random.u8(1..=3)), 100),
        6 => ("dead".to_owned(), 600),
        7 => (random.choice(["unplug", "babble"]).unwrap().to_owned(), 20),
        8 => (format!("narrow-silent@{address}"), 40),
        9 => ("zero".to_owned(), 5),
        10 => (format!("double={}", random.u8(..25)), 20),
        11 => ("second-master=0.1".to_owned(), 20),
        12 => (random.choice(["swapped-id", "extra-length=1", "last-byte", "deaf=10@1"]).unwrap().to_owned(), 20),
        13 => (format!("{}=50", random.choice(["spike", "torn"]).unwrap()), 60),
        14 => (format!("short-buffer=64@{address}"), 40),
        15 => (format!("garble-at={}@{address}", random.choice([0x0500, 0x0056, 0x02C6, 0x000C]).unwrap()), 60),
        16 => (format!("failure@{address}"), 60),
        _ => (format!("late=0.4@{address}"), 40),
    };
    faults.push(fault);
    (faults, seconds)
}

/// The simulated values stand still and differ from address to address, so any other value is a wrong one.
async fn storm(device: &str, seed: u64) {
    let rig = Rig::settled(device, FLAT_OUT, &METERS).await;
    let (truth, sound) = (rig.values(), rig.store.snapshot().buses.remove(0).meters);
    let (mut random, mut exchanges, mut checked) =
        (fastrand::Rng::with_seed(seed ^ crate::util::testing::seed()), 0, [0; METERS.len()]);
    while exchanges < EXCHANGES_EACH {
        let (faults, seconds) = weather(&mut random);
        faults.iter().for_each(|fault| rig.inject(fault));
        // A sweep takes seconds, so each published value is seen before it is replaced.
        for _ in 0..seconds {
            run(1).await;
            for ((meter, sound), checked) in rig.store.snapshot().buses[0].meters.iter().zip(&sound).zip(&mut checked) {
                let has_reason =
                    !meter.health.up || meter.samples().count() + meter.missing() >= sound.samples().count();
                let seeks_channels = meter.missing() > 0 && meter.config.address == 3;
                assert!(has_reason || seeks_channels, "{} in {faults:?}\n{}", meter.config.name, rig.log());
                if std::mem::replace(checked, meter.health.requests) == meter.health.requests {
                    continue;
                }
                let mut held = sound.samples();
                for (series, value) in meter.samples().filter(|(series, _)| series.metric.name != CLOCK) {
                    let same = held
                        .find(|(other, _)| other.metric.name == series.metric.name && other.labels == series.labels);
                    assert_eq!(
                        Some(value),
                        same.map(|(_, value)| value),
                        "{} {series:?} in {faults:?}",
                        meter.config.name
                    );
                }
            }
        }
        exchanges += rig.exchanges.lock().drain(..).count();
        if random.u8(..10) == 0 {
            recover(&rig, &truth).await;
        }
    }
    recover(&rig, &truth).await;
}

async fn recover(rig: &Rig, truth: &Values) {
    rig.inject("clear");
    run(100).await;
    // A register that met only silence counts as refused, and is left alone for some minutes.
    let is_refused = |concern| matches!(concern, Concern::Missing(Gap::Refused, _));
    rig.until(|rig| !rig.addresses().into_iter().any(|address| rig.meter(address).concerns().any(is_refused))).await;
    let values = rig.values();
    let missing = Vec::from_iter(truth.iter().filter(|(series, value)| values.get(*series) != Some(value)).take(5));
    let ages =
        Vec::from_iter((1..=7).map(|at| [Group::Status, Group::Live, Group::Energy].map(|group| rig.age(at, group))));
    assert!(missing.is_empty() && ages.iter().flatten().all(|age| *age < 20.0), "{missing:?} {ages:?}\n{}", rig.log());
}

/// With loads that run. A counter that was once too high must later drop, or stand still while its readings are held.
#[tokio::test(start_paused = true)]
async fn no_counter_rises_by_more_than_was_consumed() {
    let rig = Rig::settled(SERIAL, "", &METERS.map(|meter| meter.split(' ').next().unwrap())).await;
    rig.simulator.lock().still = false;
    let (mut random, mut highest) = (fastrand::Rng::with_seed(4 ^ crate::util::testing::seed()), BTreeMap::new());
    for round in 0..24 {
        let (mut faults, seconds) = weather(&mut random);
        faults.push(["spike=50", "torn=50", "blank", "zero"][round % 4].to_owned());
        faults.iter().for_each(|fault| rig.inject(fault));
        for _ in 0..seconds.min(100) / 2 {
            run(2).await;
            for meter in rig.store.snapshot().buses.remove(0).meters {
                let counters = meter.samples().filter(|(series, _)| series.metric.is_counter() && !series.is_derived());
                for (series, value) in counters {
                    let key = (meter.config.address, series.metric.name.clone(), series.labels.clone());
                    let before = highest.insert(key, value).unwrap_or(0.0);
                    assert!(value >= before, "{} {series:?}: {before}, then {value} in {faults:?}", meter.config.name);
                }
            }
        }
        rig.inject("clear");
        run(random.u64(..40)).await;
    }
    run(100).await;
    let held = || [1, 2, 3, 4, 5, 6, 7].map(|address| rig.meter(address).health.held);
    let before = held();
    run(60).await;
    assert!(highest.len() > 40 && before.iter().all(|held| *held > 0));
    assert_eq!(held(), before);
}

#[tokio::test(start_paused = true)]
async fn no_wrong_value_on_a_serial_line() {
    storm(SERIAL, 1).await;
}

#[tokio::test(start_paused = true)]
async fn no_wrong_value_through_a_modbus_tcp_gateway() {
    storm(TCP, 2).await;
}

#[tokio::test(start_paused = true)]
async fn no_wrong_value_through_a_transparent_gateway() {
    storm(RTU_OVER_TCP, 3).await;
}
