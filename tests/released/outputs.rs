//! A site with every output on: its JSON routes, its MQTT topics and Home Assistant's entities.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::broker::Broker;
use crate::common::{Bench, Simulator, eventually};
use crate::pinned::{self, assert_serves, missing_json, missing_values};

fn start_line(bench: &Bench, broker: &Broker) -> Simulator {
    let meters = ["--meter", "1=em540", "--meter", "2=wm14-basic", "--meter", "3=wm50,channels=1,loads=0"];
    let line = bench.simulator(&[&["--still", "--baud", "115200"], &meters[..]].concat());
    let config = pinned::file("outputs/config.toml").replace("/dev/ttyUSB0", &line.device);
    bench.write("config.toml", config.replace("broker.example:1883", &broker.address.to_string()));
    line
}

#[track_caller]
fn wait_for_all_of(name: &str, missing: impl Fn(&str) -> Vec<String>) {
    let pinned = pinned::file(name);
    eventually(|| {
        let missing = missing(&pinned);
        if missing.is_empty() { Ok(()) } else { Err(format!("this of {name}:\n{}", missing.join("\n"))) }
    });
}

fn wait_for_pinned_messages(broker: &Broker) {
    wait_for_all_of("outputs/mqtt.json", |pinned| {
        let newest = std::collections::BTreeMap::from_iter(broker.state().heard.clone());
        let messages = newest.into_iter().map(|(topic, payload)| {
            json!({ "topic": topic, "payload": serde_json::from_str(&payload).unwrap_or(Value::from(payload)) })
        });
        missing_values(&serde_json::from_str(pinned).unwrap(), &Value::from_iter(messages))
    });
}

#[test]
fn routes_topics_and_entities_stay() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let _line = start_line(&bench, &broker);
    let daemon = bench.daemon(&[]);
    for (name, route) in [("meters.json", "/api/v1/meters"), ("meter.json", "/api/v1/meters/flat%202%2Fa")] {
        wait_for_all_of(&format!("outputs/{name}"), |pinned| missing_json(pinned, &daemon.get(route).1));
    }
    assert_serves(&daemon, "outputs/metrics.txt");
    wait_for_pinned_messages(&broker);
}

#[test]
fn entities_stay_with_the_list_of_meters_that_a_release_left_on_the_broker() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let _line = start_line(&bench, &broker);
    // The list's topic depends on the host, so a first start has to show it.
    let mut daemon = bench.daemon(&[]);
    let topic = eventually(|| {
        let state = broker.state();
        state.retained.keys().find(|topic| topic.starts_with("gavazzi/meters-")).cloned().ok_or("the list".to_owned())
    });
    daemon.process.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().success());

    broker.state().restart();
    broker.state().publish(&topic, &pinned::file("outputs/announced.json"), true);
    let daemon = bench.daemon(&[]);
    wait_for_pinned_messages(&broker);
    assert!(!daemon.process.log().contains("damaged"), "{}", daemon.process.log());
}
