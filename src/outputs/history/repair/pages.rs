//! Reads the records on each page of an SQLite file, with no regard for the trees that they are in. SQLite itself gives
//! up on all that lies behind a damaged page. The layout is that of "Database File Format" in SQLite's documentation.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rusqlite::types::Value;

const PAGE: usize = 4096;
const FILE_HEADER: usize = 100;
/// No record of ours is longer.
const LONGEST_RECORD: usize = 64 << 20;
const TRIES: usize = 3;

const INDEX_INTERIOR: u8 = 2;
const INDEX_LEAF: u8 = 10;
const TABLE_LEAF: u8 = 13;

#[derive(Clone, Copy, PartialEq)]
pub enum Tree {
    Table,
    /// Also a table without row ids.
    Index,
}

pub struct Record {
    /// 0 in an index.
    pub row_id: i64,
    pub values: Vec<Value>,
}

/// Closing it gives up every lock that this process has on the file, so nothing may be writing that meanwhile.
pub struct Pages {
    file: File,
    length: u64,
    count: u64,
}

impl Pages {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self { file, length, count: length.div_ceil(PAGE as u64) })
    }

    /// The first is number 1. What lies beyond the end of the file reads as zeros.
    pub fn page(&self, number: u64) -> io::Result<Vec<u8>> {
        let (mut page, mut filled, mut failures) = (vec![0; PAGE], 0, 0);
        while filled < PAGE {
            match self.file.read_at(&mut page[filled..], (number - 1) * PAGE as u64 + filled as u64) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if failures + 1 == TRIES => return Err(error),
                Err(_) => failures += 1,
            }
        }
        Ok(page)
    }

    /// Passes over what cannot be read, unless that is so much that the disk is at fault and not the file.
    pub fn each_record<E: From<io::Error>>(
        &self,
        tree: Tree,
        mut take: impl FnMut(Record) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut unreadable = 0;
        for number in 1..=self.count {
            match self.page(number) {
                Ok(page) => self.records(&page, number, tree).into_iter().try_for_each(&mut take)?,
                Err(_) => unreadable += 1,
            }
        }
        if unreadable > self.count / 4 {
            return Err(io::Error::new(ErrorKind::InvalidData, "the disk fails most reads").into());
        }
        Ok(())
    }

    fn records(&self, page: &[u8], number: u64, tree: Tree) -> Vec<Record> {
        let header = &page[if number == 1 { FILE_HEADER } else { 0 }..];
        // An interior page has a pointer to a child in its header, and before each cell.
        let child_pointer = match (header[0], tree) {
            (TABLE_LEAF, Tree::Table) | (INDEX_LEAF, Tree::Index) => 0,
            (INDEX_INTERIOR, Tree::Index) => 4,
            _ => return Vec::new(),
        };
        let offsets = header[8 + child_pointer..].chunks_exact(2).take(big_endian(&header[3..5]) as usize);
        let in_file = &page[..(self.length - (number - 1) * PAGE as u64).min(PAGE as u64) as usize];
        let records =
            offsets.map(|offset| self.record(in_file.get(big_endian(offset) as usize + child_pointer..)?, tree));
        match tree {
            Tree::Table => records.flatten().collect(),
            // The rows of readings have no checksum. Beside a record that is gone, one may have lost only its end.
            Tree::Index => records.collect::<Option<_>>().unwrap_or_default(),
        }
    }

    fn record(&self, mut cell: &[u8], tree: Tree) -> Option<Record> {
        let length = usize::try_from(varint(&mut cell)?).ok().filter(|length| *length <= LONGEST_RECORD)?;
        let row_id = if tree == Tree::Table { varint(&mut cell)? as i64 } else { 0 };
        let (on_page, rest) = cell.split_at_checked(bytes_on_page(length, tree))?;
        let (mut payload, mut pointer) = (on_page.to_vec(), rest.get(..4).map(big_endian));
        while payload.len() < length {
            let page = self.page(pointer.filter(|number| (1..=self.count).contains(number))?).ok()?;
            payload.extend(page[4..].iter().take(length - payload.len()));
            pointer = Some(big_endian(&page[..4]));
        }
        Some(Record { row_id, values: values(&payload)? })
    }
}

/// The rest of a long record is on a chain of overflow pages.
fn bytes_on_page(length: usize, tree: Tree) -> usize {
    let most = if tree == Tree::Table { PAGE - 35 } else { (PAGE - 12) * 64 / 255 - 23 };
    let least = (PAGE - 12) * 32 / 255 - 23;
    if length <= most {
        return length;
    }
    Some(least + (length - least) % (PAGE - 4)).filter(|bytes| *bytes <= most).unwrap_or(least)
}

fn values(payload: &[u8]) -> Option<Vec<Value>> {
    let mut after_length = payload;
    let header_length = usize::try_from(varint(&mut after_length)?).ok()?;
    let (header, mut body) = payload.split_at_checked(header_length)?;
    let (mut kinds, mut values) = (header.get(payload.len() - after_length.len()..)?, Vec::new());
    while !kinds.is_empty() {
        let kind = varint(&mut kinds)?;
        let length = match kind {
            0..=4 => kind,
            5 => 6,
            6 | 7 => 8,
            _ => kind.saturating_sub(12) / 2,
        };
        let bytes;
        (bytes, body) = body.split_at_checked(usize::try_from(length).ok()?)?;
        values.push(match kind {
            0 => Value::Null,
            1..=6 => Value::Integer((big_endian(bytes) << (64 - 8 * length)) as i64 >> (64 - 8 * length)),
            7 => Value::Real(f64::from_bits(big_endian(bytes))),
            8 | 9 => Value::Integer(kind as i64 - 8),
            _ if kind % 2 == 0 => Value::Blob(bytes.to_vec()),
            _ => Value::Text(String::from_utf8_lossy(bytes).into_owned()),
        });
    }
    body.is_empty().then_some(values)
}

pub fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// Seven bits a byte with the highest first, and all eight of a ninth byte.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for position in 0.. {
        let byte;
        (byte, *bytes) = bytes.split_first()?;
        number = if position == 8 { number << 8 | u64::from(*byte) } else { number << 7 | u64::from(byte & 0x7F) };
        if position == 8 || *byte < 0x80 {
            break;
        }
    }
    Some(number)
}
