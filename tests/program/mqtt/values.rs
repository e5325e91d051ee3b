//! What is published, and when.

use serde_json::{Value, json};

use super::{BAUD, ENERGY, M1, QUICK};
use crate::common::Bench;
use crate::common::broker::Broker;

#[test]
fn only_accepted_values_are_published_and_a_withdrawn_one_is_null() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let line = bench.simulator(&[&["--meter", "1=em540"], &BAUD[..]].concat());
    bench.config(&format!("stale_after = \"2s\"\n{}{}", broker.table(""), line.bus(QUICK, [1])));
    let daemon = bench.daemon(&[]);
    let first = broker.wait_for_state(M1, |state| state[ENERGY].is_number() && state["frequency_hertz"].is_number());
    assert!(first["time"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
    assert!((200.0..260.0).contains(&first["phase_voltage_volts_L2"].as_f64().unwrap()));
    assert!(first["line_voltage_volts_L1-L2"].is_number());
    let retained = broker.state().retained.clone();
    assert_eq!([&retained["gavazzi/status"], &retained["gavazzi/m1/status"]], ["online"; 2]);
    assert!(!retained.contains_key(M1) && broker.state().devices().is_empty());

    line.inject("zero");
    daemon.wait_until(|metrics| metrics.get("meter_held_readings_total{meter=\"m1\"}") > Some(20.0));
    line.inject("overflow");
    broker.wait_for_state(M1, |state| state.get("phase_current_amperes_L1") == Some(&Value::Null));

    line.inject("dead");
    broker.wait_for_retained("gavazzi/m1/status", "offline");
    let last =
        broker.wait_for_state(M1, |state| state.as_object().unwrap().values().filter(|it| !it.is_null()).count() == 1);
    assert_eq!(last.as_object().unwrap().len(), first.as_object().unwrap().len());
    let counts = Vec::from_iter(broker.state().json_on(M1).iter().filter_map(|state| state[ENERGY].as_f64()));
    assert!(counts.len() > 1 && counts[0] > 0.0 && counts.is_sorted(), "{counts:?}");
}

#[test]
fn a_slow_broker_gets_alarms_and_no_backlog_and_costs_no_poll() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let line = bench.simulator(&[&["--meter", "1=em540"], &BAUD[..]].concat());
    bench.config(&format!("{}{}", broker.table(""), line.bus(QUICK, [1])));
    let daemon = bench.daemon(&[]);
    broker.wait_for_state(M1, |state| state["alarm_active_1"] == 0 && state["phase_sequence_ok"] == 1);
    let all_read = daemon.wait_for("meter_values_missing{meter=\"m1\"}", 0.0);

    broker.state().withheld = Some(Vec::new());
    let requests = "meter_requests_total{meter=\"m1\"}";
    daemon.wait_until(|metrics| metrics.get(requests).unwrap() > all_read.get(requests).unwrap() + 40.0);
    assert_eq!(broker.state().withheld.as_ref().unwrap().len(), 1);
    for (fault, key, level) in [("alarm", "alarm_active_1", 1), ("wrong-sequence", "phase_sequence_ok", 0)] {
        line.inject(fault);
        broker.wait_for_state(M1, |state| state[key] == json!(level));
    }

    let count = broker.state().heard.len();
    broker.state().confirm_all();
    broker.wait_until(|state| state.heard.len() > count + 1);
}

#[test]
fn odd_names_get_topics_of_their_own() {
    let (bench, broker) = (Bench::new(), Broker::new());
    let names = ["a/b", "a%2Fb", "a+b", "#", "status", "Счётчик 電表"];
    let meter = |(name, address)| format!("[[bus.meter]]\nname = '{name}'\naddress = {address}\n");
    let meters = String::from_iter(names.iter().zip(1..).map(meter));
    let bus = format!("[[bus]]\nname = \"line\"\ndevice = {:?}\n{meters}", bench.path("no-port"));
    bench.config(&format!("{}{bus}", broker.table("topic = 'site/2'")));
    let _daemon = bench.daemon(&[]);
    broker.wait_for_retained("site/2/status", "online");
    for level in ["a%2Fb", "a%252Fb", "a%2Bb", "%23", "status", "Счётчик 電表"] {
        assert_eq!(broker.state().retained[&format!("site/2/{level}/status")], "offline");
    }
}
