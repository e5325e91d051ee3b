//! The routes, and the logs that programs read.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::common::{Bench, eventually};
use crate::pinned::{self, missing_json_lines};

#[track_caller]
fn wait_for_lines(name: &str, log: impl Fn() -> String) {
    eventually(|| {
        let missing = missing_json_lines(&pinned::file(name), &log());
        if missing.is_empty() { Ok(()) } else { Err(format!("{missing:?} of {name} in\n{}", log())) }
    });
}

#[test]
fn every_route_answers_with_its_status_and_type() {
    let bench = Bench::new();
    let line = bench.simulator(&["--meter", "1=em540"]);
    bench.config(&line.bus("", [1]));
    let daemon = bench.daemon(&[]);
    for route in ["routes.txt", "api-routes.txt"].map(pinned::file).concat().lines() {
        let [path, status, content_type] = Vec::from_iter(route.splitn(3, ' '))[..] else { panic!("{route}") };
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let head = response.split_once("\r\n\r\n").unwrap().0.to_lowercase();
        assert_eq!(head.split(' ').nth(1), Some(status), "{route}");
        assert!(head.lines().any(|header| header == format!("content-type: {content_type}")), "{route}: {head}");
    }
}

#[test]
fn the_json_log_keeps_its_keys() {
    let bench = Bench::new();
    let line = bench.simulator(&["--baud", "115200", "--meter", "1=em540"]);
    bench.config(&format!("{}timeout = \"50ms\"", line.bus("baud = 115200", [1, 2])));
    let daemon = bench.daemon(&["--log.format", "json"]);
    wait_for_lines("log.jsonl", || daemon.process.log());
}

#[test]
fn the_log_of_frames_keeps_its_keys() {
    let bench = Bench::new();
    let log = bench.path("frames.jsonl");
    let mut command = bench.command(&["simulate", "--meter", "1=em540", "--listen", "tcp://127.0.0.1:0", "--frames"]);
    let simulator = bench.spawn(command.arg(&log));
    let device = simulator.wait_for_log("\n");
    let mut gateway = TcpStream::connect(device.lines().next().unwrap().trim_start_matches("tcp://")).unwrap();
    // Asks for the model code: first of the meter, then of an address where there is none.
    gateway.write_all(&[0, 1, 0, 0, 0, 6, 1, 4, 0, 0x0B, 0, 1]).unwrap();
    gateway.read_exact(&mut [0; 11]).unwrap();
    gateway.write_all(&[0, 2, 0, 0, 0, 6, 2, 4, 0, 0x0B, 0, 1]).unwrap();
    wait_for_lines("frames.jsonl", || std::fs::read_to_string(&log).unwrap());
}
