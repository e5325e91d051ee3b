//! Gathers all that can be read of a damaged file in a scratch file.

use std::collections::HashSet;
use std::path::Path;

use rusqlite::types::Value::{self, Blob, Integer, Null, Text};
use rusqlite::{Connection, params_from_iter};

use super::pages::{Pages, Record, Tree, big_endian};
use super::rebuild::StoredHistory;
use crate::outputs::history::entry::DAY;
use crate::outputs::history::file::{Completeness, FileError, HistoryFile, Index, decode_index, is_sound_day, upgrade};

/// Where the header has the format.
const FORMAT: std::ops::Range<usize> = 60..64;

/// The table that a record is from, as far as its shape tells. A column that is the row id is stored as null.
pub(super) fn table_of(values: &[Value]) -> Option<&'static str> {
    Some(match values {
        [Integer(_), Integer(_), Blob(_)] => "packed",
        [Null, Text(_), Text(_), Text(_)] => "meter",
        [Null, Integer(_), Text(_), Text(_), Text(_), Text(_)] => "counter",
        [Null, Integer(_), Text(_), Text(_), Text(_), _, _, _, _, _, _] => "segment",
        [Null, Integer(_), Text(_), _, _, _, _, _, _] => "clock",
        [Null] => "unpacked_day",
        _ => return None,
    })
}

fn insert(scratch: &Connection, table: &str, Record { row_id, mut values }: Record) -> Result<(), FileError> {
    if values[0] == Null {
        values[0] = Integer(row_id);
    }
    let statement = format!("INSERT OR IGNORE INTO {table} VALUES ({})", vec!["?"; values.len()].join(", "));
    scratch.execute(&statement, params_from_iter(values))?;
    Ok(())
}

impl StoredHistory {
    /// `known` is the index as it was last written, if there is a copy. The scratch file is made in `folder`.
    pub(super) fn salvage(path: &Path, known: Option<Index>, folder: &Path) -> Result<Self, FileError> {
        let (pages, mut file) = (Pages::open(path)?, HistoryFile::scratch(folder)?);
        let scratch = file.begin_write()?;
        let (mut catalogs, mut sound_days) = (Vec::new(), HashSet::new());
        pages.each_record(Tree::Table, |record| {
            match &record.values[..] {
                [Blob(bytes)] => catalogs.extend(decode_index(bytes)),
                [Integer(segment), Integer(day), Blob(bytes)] if is_sound_day(*segment, *day, bytes) => {
                    // In the place of a damaged one that has taken its key.
                    scratch.execute("DELETE FROM packed WHERE segment = ? AND day = ?", [segment, day])?;
                    sound_days.insert((*segment, *day));
                }
                _ => {}
            }
            table_of(&record.values).map_or(Ok(()), |table| insert(&scratch, table, record))
        })?;
        let mut add_row = scratch.prepare("INSERT OR IGNORE INTO reading VALUES (?, ?, ?, ?)")?;
        pages.each_record(Tree::Index, |record| {
            if let [Integer(time), Integer(segment), _, _] = record.values[..] {
                if !sound_days.contains(&(segment, time / DAY)) {
                    add_row.execute(params_from_iter(record.values))?;
                }
            }
            Ok::<_, FileError>(())
        })?;
        drop(add_row);

        let says_format_1 = pages.page(1).is_ok_and(|header| big_endian(&header[FORMAT]) == 1);
        let is_format_1 = catalogs.is_empty() && sound_days.is_empty() && (says_format_1 || known.is_none());
        if is_format_1 {
            upgrade(&scratch, &scratch, Completeness::Salvaged)?;
        }
        scratch.commit()?;
        let in_tables = file.index()?;
        // The copy may be of another history, whose file this one has replaced.
        let known = known.filter(|known| !is_format_1 && catalogs.first().is_none_or(|catalog| catalog.id == known.id));
        let newest = catalogs.into_iter().chain(known).max_by_key(|index| index.writes);
        Ok(Self::of(file, newest.unwrap_or_else(|| Index { id: fastrand::u32(..), ..in_tables })))
    }
}
