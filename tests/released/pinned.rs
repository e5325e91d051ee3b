//! Finds what an output lacks of its pinned file. What the output has beyond the file is no fault.
//!
//! In the files, `<number>` and `<text>` stand for what depends on the time or is prose.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::common::{Bench, Daemon, eventually, stderr, stdout};

const ANY_NUMBER: &str = "<number>";
const ANY_TEXT: &str = "<text>";

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name)
}

pub fn file(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// Runs a command and holds its output against a pinned file.
#[track_caller]
pub fn assert_prints(bench: &Bench, arguments: &[&str], name: &str, missing: fn(&str, &str) -> Vec<String>) {
    let output = bench.run(arguments);
    assert!(output.status.success(), "{arguments:?}: {}", stderr(&output));
    let missing = missing(&file(name), &stdout(&output));
    assert!(missing.is_empty(), "{arguments:?} lacks this of {name}:\n{}", missing.join("\n"));
}

/// Waits for one scrape that has the whole pinned file.
#[track_caller]
pub fn assert_serves(daemon: &Daemon, name: &str) {
    let pinned = file(name).replace("<version>", env!("CARGO_PKG_VERSION"));
    eventually(|| {
        let missing = missing_metrics(&pinned, &daemon.metrics().0);
        if missing.is_empty() { Ok(()) } else { Err(format!("/metrics lacks this of {name}:\n{}", missing.join("\n"))) }
    });
}

/// The wording of a help text, the order of labels and the spelling of a number are free.
pub fn missing_metrics(pinned: &str, scrape: &str) -> Vec<String> {
    let mut served = HashSet::new();
    for (subject, value) in scrape.lines().map(subject_and_value) {
        served.insert((subject.clone(), ANY_NUMBER.to_owned()));
        served.insert((subject, value));
    }
    pinned.lines().filter(|line| !served.contains(&subject_and_value(line))).map(str::to_owned).collect()
}

fn subject_and_value(line: &str) -> (String, String) {
    if let Some(help) = line.strip_prefix("# HELP ") {
        let (name, text) = help.split_once(' ').unwrap_or((help, ""));
        return (format!("help of {name}"), if text.is_empty() { "" } else { ANY_TEXT }.to_owned());
    }
    let (subject, value) = line.rsplit_once(' ').unwrap_or((line, ""));
    let (name, labels) = subject.trim_end_matches("\"}").split_once('{').unwrap_or((subject, ""));
    let labels = BTreeSet::from_iter(labels.split("\","));
    (format!("{name} {labels:?}"), plain_number(value))
}

fn plain_number(text: &str) -> String {
    text.parse::<f64>().map_or(text.to_owned(), |number| number.to_string())
}

pub fn missing_json(pinned: &str, output: &str) -> Vec<String> {
    missing_values(&serde_json::from_str(pinned).unwrap(), &serde_json::from_str(output).unwrap())
}

pub fn missing_json_lines(pinned: &str, output: &str) -> Vec<String> {
    let list = |lines: &str| {
        let complete = lines.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        Value::from_iter(complete.map(|line| serde_json::from_str::<Value>(line).unwrap()))
    };
    missing_values(&list(pinned), &list(output))
}

pub fn missing_values(pinned: &Value, output: &Value) -> Vec<String> {
    match (pinned, output) {
        (Value::Array(pinned), Value::Array(output)) => {
            let is_missing = |item: &&Value| !output.iter().any(|other| is_within(item, other));
            pinned.iter().filter(is_missing).map(Value::to_string).collect()
        }
        (Value::Object(pinned), Value::Object(output)) => {
            let missing_under = |(key, value): (&String, &Value)| match output.get(key) {
                Some(other) => missing_values(value, other).iter().map(|item| format!("{key}: {item}")).collect(),
                None => vec![key.clone()],
            };
            pinned.iter().flat_map(missing_under).collect()
        }
        _ if is_within(pinned, output) => Vec::new(),
        _ => vec![format!("{pinned}, which is now {output}")],
    }
}

fn is_within(pinned: &Value, output: &Value) -> bool {
    match (pinned, output) {
        (Value::Object(pinned), Value::Object(output)) => pinned.iter().all(|(key, value)| {
            // One more label makes another series.
            output.get(key).is_some_and(|other| if key == "labels" { value == other } else { is_within(value, other) })
        }),
        (Value::Array(_), Value::Array(_)) => missing_values(pinned, output).is_empty(),
        (Value::Number(pinned), Value::Number(output)) => pinned.as_f64() == output.as_f64(),
        (Value::String(mask), _) if mask == ANY_NUMBER => output.is_number(),
        (Value::String(mask), _) if mask == ANY_TEXT => output.is_string(),
        _ => pinned == output,
    }
}

/// The pinned columns keep their places. The first is the time, and the last the value.
pub fn missing_csv(pinned: &str, output: &str) -> Vec<String> {
    let records = |text: &str| {
        let reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
        Vec::from_iter(reader.into_records().map(|record| Vec::from_iter(record.unwrap().iter().map(plain_number))))
    };
    let pinned = records(pinned);
    let columns = pinned[0].len();
    let mut printed = HashSet::new();
    for mut record in records(output) {
        record.truncate(columns);
        if humantime::parse_rfc3339(&record[0]).is_ok() {
            record[0] = ANY_TEXT.to_owned();
        }
        printed.insert(record.clone());
        record.pop();
        record.push(ANY_NUMBER.to_owned());
        printed.insert(record);
    }
    pinned.iter().filter(|record| !printed.contains(*record)).map(|record| record.join(",")).collect()
}

/// Each row stays under its heading. Spacing is free, and `<text>` stands for the rest of a row.
pub fn missing_rows(pinned: &str, output: &str) -> Vec<String> {
    let printed = rows_with_headings(output);
    let is_printed = |row: &String| match row.strip_suffix(ANY_TEXT) {
        Some(start) => printed.iter().any(|other| other.starts_with(start)),
        None => printed.contains(row),
    };
    rows_with_headings(pinned).into_iter().filter(|row| !is_printed(row)).collect()
}

fn rows_with_headings(table: &str) -> Vec<String> {
    let mut rows = Vec::new();
    let mut heading = "";
    for line in table.lines().filter(|line| !line.is_empty()) {
        let cells = Vec::from_iter(line.split_whitespace()).join(" ");
        if line.starts_with(' ') {
            rows.push(format!("{heading}: {cells}"));
        } else {
            heading = line.split("  ").next().unwrap();
            rows.push(cells);
        }
    }
    rows
}

#[test]
fn a_scrape_may_grow_but_not_change() {
    let pinned = "# HELP a Old\n# TYPE a gauge\na{x=\"1\",y=\"2\"} 1.5\nb <number>\n";
    let grown = "# HELP a New words\n# TYPE a gauge\na{y=\"2\",x=\"1\"} 1.50\nb 7\nc 1\n";
    assert_eq!(missing_metrics(pinned, grown), [""; 0]);
    for (old, new) in [("gauge", "counter"), ("1.50", "1.6"), ("{", "{z=\"3\","), ("b 7", ""), (" New words", "")] {
        assert_eq!(missing_metrics(pinned, &grown.replace(old, new)).len(), 1, "{old}");
    }
}

#[test]
fn json_may_grow_but_not_change() {
    let pinned = r#"{"time": "<text>", "values": [{"labels": {}, "value": 1}]}"#;
    let grown = r#"{"time": "now", "more": 0, "values": [{}, {"labels": {}, "value": 1.0, "unit": "V"}]}"#;
    assert_eq!(missing_json(pinned, grown), [""; 0]);
    for (old, new) in [("\"now\"", "5"), ("time", "date"), ("1.0", "\"1\""), ("1.0", "2"), (": {}", r#": {"a": ""}"#)] {
        assert_eq!(missing_json(pinned, &grown.replace(old, new)).len(), 1, "{old}");
    }
}

#[test]
fn csv_and_tables_may_grow_but_not_change() {
    let pinned = "time,metric,value\n<text>,a,1\n";
    let grown = "time,metric,value,unit\n2026-01-01T00:00:00Z,a,1.0,V\n";
    assert_eq!(missing_csv(pinned, grown), [""; 0]);
    for (old, new) in [("metric", "name"), ("1.0", "2"), ("T00:00:00Z", "")] {
        assert_eq!(missing_csv(pinned, &grown.replace(old, new)).len(), 1, "{old}");
    }
    let pinned = "NOW  L1\n  Current  1 A\n";
    assert_eq!(missing_rows(pinned, "NOW    L1\n  Power  2 W\n  Current    1 A\n"), [""; 0]);
    assert_eq!(missing_rows(pinned, "NOW  L1\n  Current  2 A\nMAXIMA  L1\n  Current  1 A\n"), ["NOW: Current 1 A"]);
}
