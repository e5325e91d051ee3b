//! Subcommands, flags, their defaults and the exit statuses.

use crate::common::{Bench, stderr, stdout};
use crate::pinned;

#[test]
fn every_command_line_is_still_understood() {
    let bench = Bench::new();
    // A last --help keeps the command from running, but only once all before it has been parsed.
    let run = |line: &str| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_gavazzi-exporter"));
        command.current_dir(bench.path("")).args(line.split(' ')).arg("--help").output().unwrap()
    };
    for line in ["command-lines.txt", "report-command-lines.txt"].map(pinned::file).concat().lines() {
        let output = run(line);
        assert!(output.status.success(), "{line}: {}", stderr(&output));
    }
    for line in ["reed", "read main --colour", "read main --format xml", "read main other", "simulate --fault dread"] {
        assert_eq!(run(line).status.code(), Some(2), "{line}");
    }
}

#[test]
fn flags_keep_their_defaults() {
    let bench = Bench::new();
    for line in pinned::file("defaults.txt").lines() {
        let [command, flag, default] = Vec::from_iter(line.split(' '))[..] else { panic!("{line}") };
        let help = stdout(&bench.run(&[command, "--help"]));
        let (_, after_flag) = help.split_once(&format!("{flag} <")).unwrap_or_else(|| panic!("{line}"));
        let (_, after_default) = after_flag.split_once("[default: ").unwrap_or_else(|| panic!("{line}"));
        assert_eq!(after_default.split([']', ',']).next(), Some(default), "{line}");
    }
}

#[test]
fn exit_statuses_keep_their_meaning() {
    let bench = Bench::new();
    let status = |arguments: &[&str]| bench.run(arguments).status.code();
    bench.config("[[bus]]\nname = \"line\"\ndevice = \"/dev/ttyUSB0\"\n[[bus.meter]]\nname = \"main\"\naddress = 1");
    assert_eq!(status(&["check"]), Some(0));
    assert_eq!(status(&["read", "another"]), Some(1));
    assert_eq!(status(&["read"]), Some(2));
    bench.config("[[bus]]");
    assert_eq!(status(&["check"]), Some(78));
}
