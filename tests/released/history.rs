//! A history of format 1, with packed days and today's, an outage, a reset and a replaced meter.

use nix::sys::signal::Signal;
use rusqlite::types::ValueRef;
use serde_json::{Map, Value};

use crate::common::{Bench, stderr, stdout};
use crate::pinned::{self, missing_json, missing_rows};

const REPORT: &str = "report m panel/channel/1 landlord --from 2026-11-01 --to 2026-11-03 --by day";
const ROUTE: &str = "/api/v1/report?name=m&meter=panel/channel/1&name=landlord&from=2026-11-01&to=2026-11-03&by=day";

fn report(bench: &Bench, options: &str) -> String {
    let line = format!("{REPORT} {options}");
    let output = bench.command(&Vec::from_iter(line.split_whitespace())).env("TZ", "UTC").output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    stdout(&output)
}

/// Each pinned line must begin a line, so that columns can be added only at the end.
fn missing_lines(pinned: &str, output: &str) -> Vec<String> {
    let is_printed = |line: &&str| output.lines().any(|printed| printed.starts_with(line));
    pinned.lines().filter(|line| !is_printed(line)).map(str::to_owned).collect()
}

fn sql_view(bench: &Bench) -> String {
    let file = rusqlite::Connection::open(bench.path("history.sqlite")).unwrap();
    let mut statement = file.prepare("SELECT * FROM readings").unwrap();
    let columns = Vec::from_iter(statement.column_names().into_iter().map(str::to_owned));
    let rows = statement.query_map([], |row| {
        let cell = |column: &str| match row.get_ref_unwrap(column) {
            ValueRef::Integer(number) => Value::from(number),
            other => other.as_str_or_null().unwrap().into(),
        };
        Ok(Map::from_iter(columns.iter().map(|column| (column.clone(), cell(column)))))
    });
    Value::from_iter(rows.unwrap().map(Result::unwrap)).to_string()
}

#[track_caller]
fn assert_holds(name: &str, missing: fn(&str, &str) -> Vec<String>, output: &str) {
    assert_eq!(missing(&pinned::file(&format!("history/{name}")), output), [""; 0], "{name}");
}

#[test]
fn it_gives_the_same_reports_and_rows_also_after_the_daemon_has_written_it() {
    let bench = Bench::new();
    bench.write("history.sqlite", std::fs::read(pinned::path("history/history.sqlite")).unwrap());
    bench.write("config.toml", pinned::file("history/config.toml").replace("/dev/ttyUSB0", "/dev/null/none"));
    let check = || {
        assert_holds("report.txt", missing_rows, &report(&bench, ""));
        assert_holds("report.json", missing_json, &report(&bench, "--format json"));
        assert_holds("report.csv", missing_lines, &report(&bench, "--format csv"));
        assert_holds("report-decimal-comma.csv", missing_lines, &report(&bench, "--format csv --decimal-comma"));
        assert_holds("view.json", missing_json, &sql_view(&bench));
    };
    check();

    let mut daemon = bench.daemon_from(bench.command(&[]).env("TZ", "UTC"));
    assert_holds("report.json", missing_json, &daemon.get(ROUTE).1);
    let for_excel = daemon.get(&format!("{ROUTE}&format=csv&decimal-comma&bom")).1;
    assert_holds("report-decimal-comma.csv", missing_lines, for_excel.strip_prefix('\u{FEFF}').unwrap());
    daemon.process.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().success());
    let log = daemon.process.log();
    assert!(!log.lines().any(|line| line.contains("ERROR") && line.contains("history")), "{log}");
    check();
}

/// Both were written from the file of format 1 above.
#[test]
fn a_file_of_format_2_and_a_backup_of_format_1_give_the_same_reports() {
    let (with_file, restored) = (Bench::new(), Bench::new());
    with_file.write("history.sqlite", std::fs::read(pinned::path("history/format-2.sqlite")).unwrap());
    with_file.write("config.toml", pinned::file("history/config.toml"));
    let output = restored.run(&["restore", pinned::path("history/backup-1").to_str().unwrap(), "--yes"]);
    assert!(stdout(&output).contains("It is restored. "), "{}{}", stdout(&output), stderr(&output));
    for bench in [with_file, restored] {
        assert_holds("report.csv", missing_lines, &report(&bench, "--format csv"));
        assert_holds("view.json", missing_json, &sql_view(&bench));
    }
}
