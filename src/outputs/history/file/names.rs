//! Finds or makes the rows of a meter and a counter, and follows a meter that has been renamed.

use rusqlite::{Connection, OptionalExtension, params};

use super::error::FileError;
use super::index::{KnownMeter, read_index};
use super::open::HistoryFile;
use crate::outputs::history::configured::Configured;
use crate::outputs::history::entry::RecordedMeter;
use crate::profile::{Counter, Labels};

fn json(labels: &Labels) -> String {
    serde_json::to_string(labels).unwrap_or_default()
}

impl HistoryFile {
    /// Whether it has this meter under a name that the config no longer has.
    pub fn has_under_former_name(
        &mut self,
        source: &RecordedMeter,
        configured: &Configured,
    ) -> Result<bool, FileError> {
        let file = self.read()?;
        Ok(id_of(&file, &source.name)?.is_none() && former_self(&file, source, configured)?.is_some())
    }
}

fn id_of(file: &Connection, name: &str) -> Result<Option<i64>, FileError> {
    Ok(file.query_row("SELECT id FROM meter WHERE name = ?", [name], |row| row.get(0)).optional()?)
}

pub(super) fn meter_id(file: &Connection, source: &RecordedMeter, configured: &Configured) -> Result<i64, FileError> {
    let known = id_of(file, &source.name)?;
    let known = if known.is_some() { known } else { take_over(file, source, configured)? };
    let (name, labels, bus) = (&source.name, json(&source.labels), &source.bus);
    let Some(id) = known else {
        file.execute("INSERT INTO meter (name, labels, bus) VALUES (?, ?, ?)", params![name, labels, bus])?;
        return Ok(file.last_insert_rowid());
    };
    file.execute(
        "UPDATE meter SET name = ?2, labels = ?3, bus = ?4 WHERE id = ?1 AND (name, labels, bus) != (?2, ?3, ?4)",
        params![id, name, labels, bus],
    )?;
    Ok(id)
}

/// The meter that was last this device, among those that have left the config.
fn former_self(
    file: &Connection,
    source: &RecordedMeter,
    configured: &Configured,
) -> Result<Option<KnownMeter>, FileError> {
    let was_this_device = |meter: &KnownMeter| {
        let Some(last) = meter.newest_segment() else { return false };
        let is_in_its_place = meter.bus == source.bus && last.address == source.address;
        last.model == source.model && last.serial == source.serial && (!last.serial.is_empty() || is_in_its_place)
    };
    let gone = read_index(file)?.into_iter().filter(|meter| !configured.has(&meter.name));
    Ok(gone.filter(was_this_device).max_by_key(KnownMeter::last_read))
}

fn take_over(file: &Connection, source: &RecordedMeter, configured: &Configured) -> Result<Option<i64>, FileError> {
    let Some(meter) = former_self(file, source, configured)? else { return Ok(None) };
    file.execute("REPLACE INTO former_name VALUES (?, ?)", params![meter.name, meter.id])?;
    Ok(Some(meter.id))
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
