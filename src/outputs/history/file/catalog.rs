//! Stores the index in its checked form.

use rusqlite::Connection;

use super::error::FileError;
use super::index::Index;
use super::tables;
use crate::util::files::{gunzip, gzip};

const TABLES: [&str; 2] = ["catalog", "catalog_copy"];

pub fn encode_index(index: &Index) -> std::io::Result<Vec<u8>> {
    gzip(&serde_json::to_vec(index)?)
}

/// None if it fails its check.
pub fn decode_index(bytes: &[u8]) -> Option<Index> {
    serde_json::from_slice(&gunzip(bytes)?).ok().filter(Index::is_possible)
}

pub(super) fn load_index(file: &Connection) -> Result<Index, FileError> {
    let load = |table: &str| {
        let bytes: Vec<u8> = file.query_row(&format!("SELECT content FROM {table}"), [], |row| row.get(0))?;
        decode_index(&bytes).ok_or_else(|| FileError::Damaged("its list of meters fails its check".to_owned()))
    };
    match load(TABLES[0]) {
        Err(FileError::Damaged(_)) => load(TABLES[1]),
        result => result,
    }
}

/// Counts a write, and brings the plain tables into line.
pub fn save_index(file: &Connection, index: &mut Index) -> Result<(), FileError> {
    index.writes += 1;
    index.sort_counters();
    let bytes = encode_index(index)?;
    for table in TABLES {
        file.execute(&format!("DELETE FROM {table}"), [])?;
        file.execute(&format!("INSERT INTO {table} VALUES (?)"), [&bytes])?;
    }
    tables::write(file, index)
}
