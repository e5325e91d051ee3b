//! Devices come, change and go. `interop/test_home_assistant.py` checks what they hold.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::{BAUD, ENERGY, M1, QUICK};
use crate::common::broker::{Broker, State};
use crate::common::{Bench, Daemon};

const ON: &str = "home_assistant = true";

fn state_topics(state: &State) -> Vec<String> {
    state.devices().values().map(|device| device["state_topic"].as_str().unwrap().to_owned()).collect()
}

fn stop(mut daemon: Daemon) {
    daemon.process.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().success());
}

#[test]
fn meters_that_leave_the_config_are_removed_and_those_of_other_exporters_stay() {
    let (bench, other_bench, broker) = (Bench::new(), Bench::new(), Broker::new());
    let [line, other_line] = [(&bench, "1-3=em111"), (&other_bench, "9=em111")]
        .map(|(bench, meters)| bench.simulator(&[&["--meter", meters], &BAUD[..]].concat()));
    let configure = |keys: &str, addresses: &[u8]| {
        bench.config(&format!("{}{}", broker.table(keys), line.bus(QUICK, addresses.iter().copied())));
    };
    let wait_for_devices = |meters: &[&str]| {
        broker.wait_until(|state| state_topics(state) == Vec::from_iter(meters.iter().map(|it| format!("{it}/state"))));
    };
    other_bench.config(&format!("{}{}", broker.table(ON), other_line.bus(QUICK, [9])));
    configure(ON, &[1, 2, 3]);
    let (daemon, other) = (bench.daemon(&[]), other_bench.daemon(&[]));
    wait_for_devices(&["gavazzi/m1", "gavazzi/m2", "gavazzi/m3", "gavazzi/m9"]);
    stop(other);

    configure(ON, &[1, 2]);
    daemon.process.signal(Signal::SIGHUP);
    wait_for_devices(&["gavazzi/m1", "gavazzi/m2", "gavazzi/m9"]);
    stop(daemon);

    configure(ON, &[1]);
    let daemon = bench.daemon(&[]);
    wait_for_devices(&["gavazzi/m1", "gavazzi/m9"]);
    broker.wait_until(|state| !state.retained.keys().any(|topic| topic.contains("/m2/") || topic.contains("/m3/")));

    configure(&format!("{ON}\ntopic = 'new'"), &[1]);
    daemon.process.signal(Signal::SIGHUP);
    wait_for_devices(&["gavazzi/m9", "new/m1"]);
    assert!(!broker.state().retained.contains_key("gavazzi/m1/status"));

    configure("topic = 'new'", &[1]);
    daemon.process.signal(Signal::SIGHUP);
    wait_for_devices(&["gavazzi/m9"]);
}

/// The id and contents of each component for the imported energy.
fn energy_components(state: &State) -> Vec<(String, Value)> {
    let components = state.devices().into_values().flat_map(|device| device["components"].as_object().cloned());
    components.flatten().filter(|(id, _)| id.starts_with(ENERGY)).collect()
}

#[test]
fn a_meter_replaced_during_a_stop_gets_new_counters_before_its_count_is_published() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let line = bench.simulator(&[&["--meter", "1=em340"], &BAUD[..]].concat());
    bench.config(&format!("{}{}", broker.table(ON), line.bus(QUICK, [1])));
    let daemon = bench.daemon(&[]);
    broker.wait_for_state(M1, |state| state[ENERGY].is_number());
    let (topic, before) = broker.state().devices().pop_first().unwrap();
    let (old_id, old) = energy_components(&broker.state()).remove(0);

    broker.state().heard.clear();
    broker.state().publish("homeassistant/status", "online", false);
    broker.wait_until(|state| state.json_on(&topic) == [before.clone()]);
    stop(daemon);

    line.inject("replace=em540@1");
    broker.state().heard.clear();
    let daemon = bench.daemon(&[]);
    daemon.wait_until(|metrics| metrics.get(&format!("meter_{ENERGY}{{meter=\"m1\"}}")).is_some());
    let early = broker.wait_for_state(M1, |state| state["active_power_watts"].is_number());
    assert_eq!(early.get(ENERGY), Some(&Value::Null));
    broker.wait_for_state(M1, |state| state[ENERGY].is_number());

    let state = broker.state();
    let (removed, added): (Vec<_>, Vec<_>) = energy_components(&state).into_iter().partition(|(id, _)| *id == old_id);
    assert_eq!(removed, [(old_id, json!({ "platform": "sensor" }))]);
    assert!(added[0].1["unique_id"] != old["unique_id"] && added[0].1["name"] != old["name"], "{added:?}");
    let power = |device: &Value| device["components"]["active_power_watts"]["unique_id"].as_str().unwrap().to_owned();
    assert_eq!(power(&state.devices()[&topic]), power(&before));
}
