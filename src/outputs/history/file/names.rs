//! Finds or makes the rows of a meter and a counter, and renames a meter.

use rusqlite::{Connection, OptionalExtension, params};

use super::error::FileError;
use crate::outputs::history::entry::RecordedMeter;
use crate::profile::{Counter, Labels};
use crate::store::Rename;

fn json(labels: &Labels) -> String {
    serde_json::to_string(labels).unwrap_or_default()
}

fn id_of(file: &Connection, name: &str) -> Result<Option<i64>, FileError> {
    Ok(file.query_row("SELECT id FROM meter WHERE name = ?", [name], |row| row.get(0)).optional()?)
}

pub(super) fn meter_id(file: &Connection, source: &RecordedMeter) -> Result<i64, FileError> {
    let (name, labels, bus) = (&source.name, json(&source.labels), &source.bus);
    let Some(id) = id_of(file, name)? else {
        file.execute("INSERT INTO meter (name, labels, bus) VALUES (?, ?, ?)", params![name, labels, bus])?;
        return Ok(file.last_insert_rowid());
    };
    let update = "UPDATE meter SET labels = ?2, bus = ?3 WHERE id = ?1 AND (labels, bus) != (?2, ?3)";
    file.execute(update, params![id, labels, bus])?;
    Ok(id)
}

/// Does nothing if the file already has the new name, so that no two pasts are mixed.
pub(super) fn rename(file: &Connection, Rename { from, to }: &Rename) -> Result<(), FileError> {
    if let (Some(id), None) = (id_of(file, from)?, id_of(file, to)?) {
        file.execute("UPDATE meter SET name = ? WHERE id = ?", params![to, id])?;
        file.execute("REPLACE INTO former_name VALUES (?, ?)", params![from, id])?;
    }
    Ok(())
}

pub(super) fn counter_id(file: &Connection, meter: i64, counter: &Counter) -> Result<i64, FileError> {
    let (name, item, labels) = (&counter.name, &counter.item, json(&counter.labels));
    file.execute(
        "INSERT INTO counter (meter, name, item, labels, unit) VALUES (?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET labels = excluded.labels WHERE labels != excluded.labels",
        params![meter, name, item, labels, counter.unit.symbol()],
    )?;
    let query = "SELECT id FROM counter WHERE meter = ? AND name = ? AND item = ?";
    Ok(file.query_row(query, params![meter, name, item], |row| row.get(0))?)
}
