//! The index as the plain tables `meter`, `former_name`, `counter` and `segment`.

use std::collections::BTreeMap;

use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, Row, params_from_iter};

use super::error::FileError;
use super::index::{Index, KnownCounter, KnownMeter, Segment};
use super::rows::{LAST_TIME, MOST_VALUE, integer};
use crate::profile::{Counter, CounterUnit, Labels};

/// Changes only the rows that differ, so it also undoes damage and edits by hand.
pub(super) fn write(file: &Connection, index: &Index) -> Result<(), FileError> {
    let text = |text: &str| Value::Text(text.to_owned());
    let json = |labels: &Labels| Value::Text(serde_json::to_string(labels).unwrap_or_default());
    let [mut meters, mut former_names, mut counters, mut segments] = [const { Vec::new() }; 4];
    for meter in &index.meters {
        meters.push(vec![meter.id.into(), text(&meter.name), json(&meter.labels), text(&meter.bus)]);
        former_names.extend(meter.former_names.iter().map(|name| vec![text(name), meter.id.into()]));
        for KnownCounter { id, counter, segments: of_counter } in &meter.counters {
            let (name, item, unit) = (text(&counter.name), text(&counter.item), text(counter.unit.symbol()));
            counters.push(vec![(*id).into(), meter.id.into(), name, item, json(&counter.labels), unit]);
            segments.extend(of_counter.iter().map(|segment| segment_row(*id, segment)));
        }
    }
    write_table(file, "meter", "id", meters)?;
    write_table(file, "former_name", "name", former_names)?;
    write_table(file, "counter", "id", counters)?;
    write_table(file, "segment", "id", segments)
}

fn segment_row(counter: i64, segment: &Segment) -> Vec<Value> {
    let cause = serde_json::to_value(segment.cause).unwrap_or_default().as_str().map(str::to_owned);
    let mut row = vec![segment.id.into(), counter.into(), cause.into()];
    row.extend([segment.model.clone().into(), segment.serial.clone().into(), segment.address.into()]);
    row.extend([segment.first_time, segment.first_value, segment.last_time, segment.last_value].map(Value::from));
    row.push(segment.provisional_from.into());
    row
}

/// `key` names the first column.
fn write_table(file: &Connection, table: &str, key: &str, wanted: Vec<Vec<Value>>) -> Result<(), FileError> {
    let key_of = |row: &[Value]| format!("{:?}", row.first());
    let mut present = BTreeMap::new();
    each_row(file, &format!("SELECT * FROM {table}"), &mut |row| {
        let cell = |column| row.get(column).unwrap_or(Value::Null);
        let cells = Vec::from_iter((0..row.as_ref().column_count()).map(cell));
        present.insert(key_of(&cells), cells);
    })?;
    let changed = Vec::from_iter(wanted.iter().filter(|row| present.remove(&key_of(row)).as_ref() != Some(row)));
    for unwanted in present.values() {
        file.execute(&format!("DELETE FROM {table} WHERE {key} = ?"), [unwanted.first()])?;
    }
    let Some(first) = changed.first() else { return Ok(()) };
    let mut replace = file.prepare(&format!("REPLACE INTO {table} VALUES ({})", vec!["?"; first.len()].join(", ")))?;
    changed.into_iter().try_for_each(|row| replace.execute(params_from_iter(row)).map(drop))?;
    Ok(())
}

/// For a file that has no catalog. Any value of any type is taken, since nothing has checked them.
pub(super) fn read(file: &Connection) -> Result<Index, FileError> {
    let labels = |row: &Row| serde_json::from_str(&text(row, "labels")).unwrap_or_default();
    let mut segments = BTreeMap::<i64, Vec<Segment>>::new();
    each_row(file, "SELECT * FROM segment ORDER BY id", &mut |row| {
        segments.entry(integer(row, "counter")).or_default().push(read_segment(row));
    })?;
    let mut counters = BTreeMap::<i64, Vec<KnownCounter>>::new();
    each_row(file, "SELECT * FROM counter", &mut |row| {
        let unit = CounterUnit::ALL.into_iter().find(|unit| unit.symbol() == text(row, "unit"));
        let (id, unit) = (read_id(row), unit.unwrap_or(CounterUnit::WattHours));
        let counter = Counter { name: text(row, "name"), item: text(row, "item"), labels: labels(row), unit };
        let segments = segments.remove(&id).unwrap_or_default();
        counters.entry(integer(row, "meter")).or_default().push(KnownCounter { id, counter, segments });
    })?;
    let mut former_names = BTreeMap::<i64, Vec<String>>::new();
    each_row(file, "SELECT * FROM former_name", &mut |row| {
        former_names.entry(integer(row, "meter")).or_default().push(text(row, "name"));
    })?;
    let mut index = Index::default();
    each_row(file, "SELECT * FROM meter ORDER BY id", &mut |row| {
        let (id, name, bus) = (read_id(row), text(row, "name"), text(row, "bus"));
        let former_names = former_names.remove(&id).unwrap_or_default();
        let counters = counters.remove(&id).unwrap_or_default();
        index.meters.push(KnownMeter { id, name, former_names, labels: labels(row), bus, counters });
    })?;
    // Readings may be left of a segment that has been deleted by hand.
    each_row(file, "SELECT seq AS id FROM sqlite_sequence WHERE name = 'segment'", &mut |row| {
        index.last_segment = read_id(row);
    })?;
    index.last_segment = index.segments().map(|segment| segment.id).fold(index.last_segment, i64::max);
    index.sort_counters();
    Ok(index)
}

fn read_id(row: &Row) -> i64 {
    integer(row, "id").clamp(0, LAST_TIME / 2)
}

fn read_segment(row: &Row) -> Segment {
    let time = |column| integer(row, column).clamp(0, LAST_TIME - 1);
    let value = |column| integer(row, column).clamp(0, MOST_VALUE - 1);
    Segment {
        id: read_id(row),
        cause: serde_json::from_value(text(row, "cause").into()).unwrap_or_default(),
        model: text(row, "model"),
        serial: text(row, "serial"),
        address: integer(row, "address") as u8,
        first_time: time("first_time"),
        first_value: value("first_value"),
        last_time: time("last_time").max(time("first_time")),
        last_value: value("last_value"),
        provisional_from: (row.get_ref("provisional_from") != Ok(ValueRef::Null)).then(|| time("provisional_from")),
        ..Segment::default()
    }
}

pub(super) fn text(row: &Row, column: &str) -> String {
    let bytes = row.get_ref(column).ok().and_then(|value| value.as_bytes().ok());
    String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned()
}

pub(super) fn each_row(file: &Connection, query: &str, take: &mut dyn FnMut(&Row)) -> rusqlite::Result<()> {
    let mut statement = file.prepare(query)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        take(row);
    }
    Ok(())
}
