//! The daemon's history and `report`, from the real binary.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use nix::sys::signal::Signal;
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::common::{Bench, Daemon, Simulator, eventually, stderr, stdout};

const ENERGY: &str = "meter_active_energy_imported_watthours_total";
const IS_UP: &str = r#"gavazzi_exporter_output_up{output="history"}"#;
const DAMAGED: &str = "gavazzi_exporter_history_damaged_files";
const MARKUP: &str = "=1+<x a='1'>";

fn one_meter(history: &str) -> (Bench, Simulator) {
    let bench = Bench::new();
    let line = bench.simulator(&["--meter", "1=em540", "--baud", "115200"]);
    bench.config(&format!("history = {history:?}\n{}", line.bus("baud = 115200\nintervals.energy = \"1s\"", [1])));
    (bench, line)
}

/// With the meter's first accepted reading.
fn start(bench: &Bench) -> (Daemon, f64) {
    let daemon = bench.daemon(&[]);
    let energy = daemon.wait_until(|metrics| metrics.get(ENERGY).is_some()).get(ENERGY).unwrap();
    (daemon, energy)
}

fn stop(mut daemon: Daemon) {
    daemon.process.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().success());
}

fn last_stored(bench: &Bench, file: &str) -> f64 {
    let query = "SELECT value FROM readings WHERE counter = 'active_energy_imported' ORDER BY time DESC, segment DESC";
    Connection::open(bench.path(file)).unwrap().query_row(query, [], |row| row.get(0)).unwrap()
}

fn first_stored(bench: &Bench) -> f64 {
    let query = "SELECT min(value) FROM readings WHERE counter = 'active_energy_imported'";
    Connection::open(bench.path("history.sqlite")).unwrap().query_row(query, [], |row| row.get(0)).unwrap()
}

#[test]
fn after_a_restart_the_first_reading_is_checked_against_the_stored_one() {
    let (bench, line) = one_meter("history.sqlite");
    let (daemon, first) = start(&bench);
    stop(daemon);
    let stored = last_stored(&bench, "history.sqlite");
    assert!((first..first * 1.0001).contains(&stored), "{first} was stored as {stored}");

    line.inject("step-back");
    let (daemon, published) = start(&bench);
    assert_eq!(published, stored);
    drop(daemon);

    line.inject("reset");
    let (daemon, published) = start(&bench);
    assert!(published < stored / 900.0);
    assert_eq!(daemon.metrics().get("meter_resets_total").map(|resets| resets > 0.0), Some(true));
    stop(daemon);
    let report = stdout(&bench.run(&["report", "--from", "2020-01-01", "--format", "csv"]));
    assert!(
        report.lines().any(|row| row.contains(r#""active_energy_imported""#) && row.ends_with("reset")),
        "{report}"
    );
}

#[test]
fn a_renamed_meter_has_its_history_without_waiting_for_the_quarter_hour() {
    let (bench, _line) = one_meter("history.sqlite");
    stop(start(&bench).0);
    let config = fs::read_to_string(bench.path("config.toml")).unwrap();
    bench.write("config.toml", config.replace("m1", "lifts"));
    let _daemon = start(&bench);
    eventually(|| {
        let names = "SELECT group_concat(name) FROM meter";
        let file = Connection::open(bench.path("history.sqlite")).unwrap();
        let names: String = file.query_row(names, [], |row| row.get(0)).unwrap();
        if names == "lifts" { Ok(()) } else { Err(names) }
    });
}

#[test]
fn systemd_s_state_directory_turns_it_on_and_off_turns_it_off() {
    let bench = Bench::new();
    for (config, is_kept) in [("history = \"off\"", false), ("", true)] {
        bench.config(config);
        let daemon = bench.daemon_from(bench.command(&[]).env("STATE_DIRECTORY", bench.path("")));
        assert_eq!(daemon.metrics().get(IS_UP).is_some(), is_kept);
        stop(daemon);
        assert_eq!(bench.path("history.sqlite").exists(), is_kept);
    }
    assert_eq!(bench.daemon(&[]).get("/api/v1/report").0, 404);
}

#[test]
fn a_file_that_cannot_be_written_stops_no_poll_and_a_reload_saves_what_waits() {
    let (bench, _line) = one_meter("gone/history.sqlite");
    let (daemon, first) = start(&bench);
    daemon.wait_for(IS_UP, 0.0);
    assert!(daemon.get("/").1.contains("Cannot write the history: its folder does not exist"));

    let config = fs::read_to_string(bench.path("config.toml")).unwrap();
    bench.write("config.toml", config.replace("gone/", ""));
    daemon.process.signal(Signal::SIGHUP);
    daemon.wait_for(IS_UP, 1.0);
    stop(daemon);
    assert!(last_stored(&bench, "history.sqlite") >= first);
}

#[test]
fn a_damaged_file_is_salvaged_and_kept_and_a_newer_one_is_left() {
    let (bench, _line) = one_meter("history.sqlite");
    let (daemon, first) = start(&bench);
    stop(daemon);
    let mut damaged = fs::read(bench.path("history.sqlite")).unwrap();
    damaged[..4096].fill(0);
    bench.write("history.sqlite", &damaged);
    let report = bench.run(&["report", "--from", "2020-01-01", "--format", "csv"]);
    assert!(stderr(&report).contains("is damaged") && stdout(&report).contains(r#""m1","active_energy_exported""#));

    let (daemon, _) = start(&bench);
    daemon.wait_for(DAMAGED, 1.0);
    assert_eq!(daemon.metrics().get(IS_UP), Some(1.0));
    assert!(daemon.get("/").1.contains("A damaged history was set aside"));
    stop(daemon);
    let files = fs::read_dir(bench.path("")).unwrap().map(|entry| entry.unwrap().path());
    let aside = Vec::from_iter(files.filter(|path| path.to_string_lossy().contains("history.sqlite.damaged-")));
    assert!(Vec::from_iter(aside.iter().map(|path| fs::read(path).unwrap())) == [damaged]);
    assert!(first_stored(&bench) <= first && last_stored(&bench, "history.sqlite") > first);

    Connection::open(bench.path("history.sqlite")).unwrap().execute_batch("PRAGMA user_version = 3").unwrap();
    let before = fs::read(bench.path("history.sqlite")).unwrap();
    let (daemon, _) = start(&bench);
    daemon.wait_for(IS_UP, 0.0);
    daemon.process.wait_for_log("written by a newer gavazzi-exporter");
    stop(daemon);
    assert!(stderr(&bench.run(&["report"])).contains("written by a newer gavazzi-exporter"));
    assert!(fs::read(bench.path("history.sqlite")).unwrap() == before);
}

/// A meter that has used 1 kWh in each quarter hour of October 2026 in Berlin, and 3 in the last, and a sum. The file
/// is of format 1, which plain SQL can fill.
fn october() -> Bench {
    let bench = Bench::new();
    bench.config(&format!(
        "history = \"history.sqlite\"\n[[sum]]\nname = \"all\"\nadd = [{MARKUP:?}]\n\
         [[bus]]\nname = \"line\"\ndevice = \"/dev/null/none\"\n[[bus.meter]]\nname = {MARKUP:?}\naddress = 1"
    ));
    let file = Connection::open(bench.path("history.sqlite")).unwrap();
    file.execute_batch(include_str!("../../src/outputs/history/file/schema.sql")).unwrap();
    file.execute_batch("PRAGMA application_id = 0x47767A48; PRAGMA user_version = 1").unwrap();
    file.execute("INSERT INTO meter VALUES (1, ?, '{}', 'line')", [MARKUP]).unwrap();
    file.execute_batch(
        "INSERT INTO counter VALUES (1, 1, 'active_energy_imported', '', '{}', 'Wh');
         INSERT INTO segment VALUES (1, 1, 'start', 'EM540', '007', 1, 1790805600, 500, 1793487600, 2982500, NULL);
         WITH quarter(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM quarter WHERE n < 2980)
         INSERT INTO reading SELECT 1790805600 + 900 * n, 1, 500 + 1000 * n + 2000 * (n = 2980), 1 FROM quarter",
    )
    .unwrap();
    bench
}

const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

#[test]
fn a_report_is_the_same_from_the_command_and_over_http() {
    let bench = october();
    let report = |arguments: &[&str]| bench.command(&["report"]).args(arguments).env("TZ", BERLIN).output().unwrap();
    let as_json = stdout(&report(&["--month", "2026-10", "--format", "json"]));
    let rows = serde_json::from_str::<Value>(&as_json).unwrap()["rows"].take();
    let mut expected = json!({
        "meter": MARKUP, "counter": "active_energy_imported", "labels": {},
        "start": "2026-10-01T00:00:00+02:00", "end": "2026-11-01T00:00:00+01:00",
        "opening": 0.5, "closing": 2982.5, "used": 2982.0, "unit": "kWh", "peak": 12.0, "serial": "007", "notes": [],
    });
    assert_eq!(rows[0], expected);
    expected["meter"] = json!("all");
    ["opening", "closing", "serial"].iter().for_each(|key| expected[key] = Value::Null);
    assert_eq!(rows[1], expected);

    let days =
        ["--from", "2026-10-25", "--to", "2026-10-25", "--by", "day", "--format", "csv", "--decimal-comma", MARKUP];
    let row = "\"'=1+<x a='1'>\";\"active_energy_imported\";\"\";2026-10-25T00:00:00+02:00;2026-10-26T00:00:00+01:00;\
               2304,500;2404,500;100,000;kWh;4,000;\"007\";";
    assert_eq!(stdout(&report(&days)).lines().nth(1), Some(row));
    let unknown = stdout(&report(&["--month", "2026-09", "--format", "csv", "all"]));
    assert!(unknown.ends_with("+02:00,,,,kWh,,,incomplete\n"), "{unknown}");
    assert!(stdout(&report(&["--month", "2026-10"])).contains("2982.000"));

    let daemon = bench.daemon_from(bench.command(&[]).env("TZ", BERLIN));
    assert_eq!(daemon.get("/api/v1/report?month=2026-10"), (200, as_json));
    let page = eventually(|| Some(daemon.get("/").1).filter(|it| it.contains("Download CSV")).ok_or(String::new()));
    assert!(!page.contains("<x") && page.contains("<option value=\"=1+&#60;x"), "{page}");
}

#[test]
fn a_request_that_cannot_be_met_is_refused_with_its_cause() {
    let bench = october();
    let output = bench.command(&["report"]).env("TZ", "Europe/Berln").output().unwrap();
    assert!(stderr(&output).contains("no time zone"), "{}", stderr(&output));
    let daemon = bench.daemon(&[]);
    for (arguments, query, status, cause) in [
        (
            "--from 1970-01-01 --to 2999-01-01 --by 15min",
            "from=1970-01-01&to=2999-01-01&by=15min",
            400,
            "the limit is 100",
        ),
        ("--month 2026-13", "month=2026-13", 400, "is not a month"),
        ("--from 2026-11-02 --to 2026-11-01", "from=2026-11-02&to=2026-11-01", 400, "is before the first"),
        ("--month 2026-11 --from 2026-11-01", "month=2026-11&from=2026-11-01", 400, "give either"),
        ("--month 2026-10 --month 2026-11", "month=2026-10&month=2026-11", 400, "cannot be used multiple times"),
        ("al", "name=al", 404, "there is no meter, channel, load or sum"),
    ] {
        let output = bench.command(&["report"]).args(arguments.split(' ')).output().unwrap();
        assert!(!output.status.success() && stderr(&output).contains(cause), "{}", stderr(&output));
        let answer = daemon.get(&format!("/api/v1/report?{query}"));
        assert!(answer.0 == status && answer.1.contains(cause), "{answer:?}");
    }
}

#[test]
fn a_history_that_is_deleted_comes_back_from_the_backup_and_a_new_card_gets_it_too() {
    const BACKED_UP_AT: &str = "gavazzi_exporter_backup_last_success_timestamp_seconds";
    let bench = october();
    let config = fs::read_to_string(bench.path("config.toml")).unwrap() + "\n[backup]\nfolder = 'stick'";
    bench.write("config.toml", &config);
    let report =
        |bench: &Bench| stdout(&bench.run(&["report", "--month", "2026-10", "--by", "day", "--format", "csv"]));
    let whole = report(&bench);
    let daemon = bench.daemon(&[]);
    daemon.wait_until(|metrics| metrics.get(BACKED_UP_AT).is_some());
    stop(daemon);

    fs::remove_file(bench.path("history.sqlite")).unwrap();
    let daemon = bench.daemon(&[]);
    daemon.process.wait_for_log("the history has vanished");
    daemon.process.wait_for_log("has got back what the backup");
    assert_eq!((report(&bench), daemon.metrics().get(DAMAGED)), (whole.clone(), Some(1.0)));
    assert!(stdout(&bench.run(&["backup"])).contains("have been read back"));
    stop(daemon);

    let (new, stick) = (Bench::new(), bench.path("stick"));
    let preview = new.run(&["restore", stick.to_str().unwrap()]);
    assert!(stdout(&preview).contains("will get the readings") && stderr(&preview).contains("add --yes"));
    assert!(!new.path("history.sqlite").exists());
    assert!(new.run(&["restore", stick.to_str().unwrap(), "--yes"]).status.success());
    assert_eq!((report(&new), fs::read_to_string(new.path("config.toml")).unwrap()), (whole, config));
}

#[test]
fn a_backup_that_fails_is_told_and_stops_no_recording() {
    let (bench, _line) = one_meter("history.sqlite");
    let config = fs::read_to_string(bench.path("config.toml")).unwrap();
    bench.write("config.toml", config + "\n[backup]\nfolder = 'no-stick/meters'");
    let (daemon, first) = start(&bench);
    daemon.wait_for(r#"gavazzi_exporter_output_up{output="backup"}"#, 0.0);
    assert!(daemon.get("/").1.contains("Cannot back up to"));
    stop(daemon);
    assert!(last_stored(&bench, "history.sqlite") >= first && !bench.path("no-stick").exists());
}

#[test]
fn a_second_daemon_on_one_file_warns() {
    let bench = october();
    let first = bench.daemon(&[]);
    eventually(|| Some(()).filter(|()| first.get("/").1.contains("Download CSV")).ok_or(String::new()));
    bench.daemon(&[]).process.wait_for_log("another exporter records in");
}

#[test]
fn one_report_too_many_is_told_to_come_back() {
    let bench = october();
    let daemon = bench.daemon(&[]);
    let large = "/api/v1/report?from=2026-01-01&to=2027-05-01&by=15min";
    let stalled = [(); 2].map(|()| {
        let mut client = TcpStream::connect(&daemon.address).unwrap();
        write!(client, "GET {large} HTTP/1.1\r\nHost: pi\r\n\r\n").unwrap();
        client.read_exact(&mut [0; 12]).unwrap();
        client
    });
    let (status, text) = daemon.get("/api/v1/report?month=2026-10");
    assert!(status == 503 && text.contains("try again"), "{status} {text}");
    assert_eq!(daemon.get("/metrics").0, 200);
    drop(stalled);
    assert_eq!(daemon.get("/api/v1/report?month=2026-10").0, 200);
}
