//! JSON over HTTP, from the real binary.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::{Bench, Daemon, eventually, stdout};

fn get(daemon: &Daemon, path: &str) -> (u16, Value) {
    let (status, body) = daemon.get(path);
    (status, serde_json::from_str(&body).unwrap_or_else(|_| panic!("{path} gives {body}")))
}

#[track_caller]
fn wait_for(daemon: &Daemon, path: &str, holds: impl Fn(&Value) -> bool) -> Value {
    eventually(|| {
        let answer = get(daemon, path).1;
        if holds(&answer) { Ok(answer) } else { Err(answer.to_string()) }
    })
}

fn without_numbers(mut reading: Value) -> Value {
    assert!(reading["time"].take().as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
    for sample in reading["values"].as_array_mut().unwrap() {
        assert!(sample["value"].take().is_number());
    }
    reading
}

#[test]
fn a_meter_has_the_shape_of_read_until_its_values_are_withdrawn() {
    let bench = Bench::new();
    let line = bench.simulator(&["--meter", "1=em540", "--baud", "115200"]);
    bench.config(&format!("stale_after = \"1s\"\n{}", line.bus("baud = 115200\nintervals.status = \"1s\"", [1])));
    let daemon = bench.daemon(&[]);
    let list = wait_for(&daemon, "/api/v1/meters", |list| list["meters"][0]["values_missing"] == 0);
    let listed = &list["meters"][0];
    assert_eq!([&listed["up"], &listed["problem"], &listed["model"]], [&json!(true), &Value::Null, &json!("em540")]);

    let served = get(&daemon, "/api/v1/meters/m1").1;
    let read = serde_json::from_str(&stdout(&bench.run(&["read", "m1", "--format", "json"]))).unwrap();
    assert!(served["values"].as_array().unwrap().len() > 50);
    assert_eq!(without_numbers(served), without_numbers(read));

    line.inject("unplug");
    let is_withdrawn = |meter: &Value| meter["values"] == json!([]) && meter["hints"][0]["kind"] == "down";
    assert_eq!(wait_for(&daemon, "/api/v1/meters/m1", is_withdrawn)["serial"], listed["serial"]);
    let listed = get(&daemon, "/api/v1/meters").1["meters"][0].take();
    assert!(listed["up"] == false && listed["problem"].is_string() && listed["values_missing"].is_null(), "{listed}");
}

#[test]
fn any_name_has_a_path_and_mistakes_get_json_and_are_counted() {
    let names = ["a/b", "a%2Fb", "5 % + \"x\"?#", "Счётчик 電表", ".."];
    let bench = Bench::new();
    let configure = |names: &[&str]| {
        let meter = |(name, address)| format!("[[bus.meter]]\nname = '{name}'\naddress = {address}\n");
        let meters = String::from_iter(names.iter().zip(1..).map(meter));
        bench.config(&format!("[[bus]]\nname = \"line\"\ndevice = {:?}\n{meters}", bench.path("no-port")));
    };
    configure(&names);
    let daemon = bench.daemon(&[]);
    assert_eq!(daemon.metrics().get("gavazzi_exporter_output_up{output=\"api\"}"), None);
    let list = get(&daemon, "/api/v1/meters").1;
    for (index, name) in names.into_iter().enumerate() {
        let (status, meter) = get(&daemon, list["meters"][index]["path"].as_str().unwrap());
        assert_eq!((status, &meter["meter"], &meter["address"]), (200, &json!(name), &json!(index + 1)));
    }
    assert_eq!(list["meters"][1]["path"], "/api/v1/meters/a%252Fb");
    assert_eq!(get(&daemon, "/api/v1/meters/a/b?x=1").1["meter"], "a/b");

    for (path, status, message) in [
        ("/api/v1/meters/a%2Fbb", 404, "did you mean \"a/b\"?"),
        ("/api/v1/meters/%FF", 400, "UTF-8"),
        ("/api/v1/meters/", 404, "no such path"),
        ("/api/v2/meters", 404, "no such path"),
    ] {
        let answer = get(&daemon, path);
        assert!(answer.0 == status && answer.1["error"].as_str().unwrap().contains(message), "{path}: {answer:?}");
    }
    let metrics = daemon.metrics();
    let count = |code| metrics.get(&format!("gavazzi_exporter_api_requests_total{{code=\"{code}\"}}"));
    assert_eq!([200, 400, 404].map(count), [Some(7.0), Some(1.0), Some(3.0)]);
    assert!(daemon.get("/").1.contains("requests: 7 answered, 4 with an error"));

    configure(&["new"]);
    daemon.process.signal(Signal::SIGHUP);
    wait_for(&daemon, "/api/v1/meters/new", |meter| meter["meter"] == "new");
    assert_eq!(get(&daemon, "/api/v1/meters/a%2Fb").0, 404);
}
