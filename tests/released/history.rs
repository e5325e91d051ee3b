//! A history of format 1, with packed days and today's, an outage, a reset and a replaced meter.

use nix::sys::signal::Signal;

use crate::common::{Bench, stderr, stdout};
use crate::pinned::{self, missing_json};

const REPORT: &str = "report m panel/channel/1 landlord --from 2026-11-01 --to 2026-11-03 --by day --format json";

#[test]
fn it_gives_the_same_report_also_after_the_daemon_has_written_it() {
    let bench = Bench::new();
    bench.write("history.sqlite", std::fs::read(pinned::path("history/history.sqlite")).unwrap());
    bench.write("config.toml", pinned::file("history/config.toml").replace("/dev/ttyUSB0", "/dev/null/none"));
    let check = || {
        let output = bench.command(&Vec::from_iter(REPORT.split(' '))).env("TZ", "UTC").output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        assert_eq!(missing_json(&pinned::file("history/report.json"), &stdout(&output)), [""; 0]);
    };
    check();

    let mut daemon = bench.daemon(&[]);
    daemon.process.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().success());
    let log = daemon.process.log();
    assert!(!log.lines().any(|line| line.contains("ERROR") && line.contains("history")), "{log}");
    check();
}
