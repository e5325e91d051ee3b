//! All that the exporter says of a still meter of each family.

use crate::common::{Bench, Simulator};
use crate::pinned::{self, assert_prints, assert_serves, missing_csv, missing_json, missing_rows};

fn start(bench: &Bench, family: &str, meter: &str) -> Simulator {
    let line = bench.simulator(&["--still", "--baud", "115200", "--meter", &format!("1={meter}")]);
    let config = pinned::file(&format!("families/{family}/config.toml"));
    bench.write("config.toml", config.replace("/dev/ttyUSB0", &line.device));
    line
}

fn assert_unchanged(family: &str, meter: &str) {
    let file = |name: &str| format!("families/{family}/{name}");
    let bench = Bench::new();
    let _line = start(&bench, family, meter);
    assert_prints(&bench, &["read", "main"], &file("read.txt"), missing_rows);
    assert_prints(&bench, &["read", "main", "--format", "json"], &file("read.json"), missing_json);
    assert_prints(&bench, &["read", "main", "--format", "csv"], &file("read.csv"), missing_csv);
    assert_prints(&bench, &["get", "main", "--format", "json"], &file("get.json"), missing_json);
    assert_serves(&bench.daemon(&[]), &file("metrics.txt"));

    bench.write("dump.json", pinned::file(&file("dump.json")));
    let _replay = start(&bench, family, "dump:dump.json");
    assert_prints(&bench, &["read", "main", "--format", "json"], &file("read.json"), missing_json);
}

#[test]
fn em500() {
    assert_unchanged("em500", "em540");
}

#[test]
fn wm15() {
    assert_unchanged("wm15", "wm15,export");
}

#[test]
fn wm50() {
    assert_unchanged("wm50", "wm50,channels=3,loads=1");
}

#[test]
fn wm14_advanced() {
    assert_unchanged("wm14-advanced", "wm14-advanced");
}

#[test]
fn wm14_basic() {
    assert_unchanged("wm14-basic", "wm14-basic");
}

#[test]
fn em24() {
    assert_unchanged("em24", "em24");
}

#[test]
fn em300() {
    assert_unchanged("em300", "em340");
}

#[test]
fn em100() {
    assert_unchanged("em100", "em112");
}
