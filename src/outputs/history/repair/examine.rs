//! Tells a damaged history from a read that has failed, and from another program's file.

use std::path::Path;

use super::pages::{Pages, Tree, big_endian};
use super::salvage::table_of;
use crate::outputs::history::file::{APPLICATION_ID, FileError, HistoryFile, with_retries};

const MAGIC: &[u8] = b"SQLite format 3\0";
/// Where the header has the version that is needed to write, and the application's id.
const WRITE_VERSION: usize = 18;
const APPLICATION: std::ops::Range<usize> = 68..72;

/// Says how the file is damaged, if it is. That is so only if it fails the same way every time.
pub(super) fn confirmed_damage(path: &Path) -> Result<Option<String>, FileError> {
    let pages = Pages::open(path)?;
    let header = match pages.page(1) {
        Ok(header) => header,
        Err(error) if has_our_records(&pages)? => return Ok(Some(format!("its first page cannot be read: {error}"))),
        Err(error) => return Err(error.into()),
    };
    if !is_history(&header, &pages)? {
        return Err(FileError::Foreign);
    }
    match with_retries(|| HistoryFile::check_structure(path)) {
        Ok(()) if header[WRITE_VERSION] <= 2 => Ok(None),
        Ok(()) | Err(FileError::Foreign) => Ok(Some("its header is wrong".to_owned())),
        Err(FileError::Damaged(how)) => Ok(Some(how)),
        Err(error) => Err(error),
    }
}

fn is_history(header: &[u8], pages: &Pages) -> Result<bool, FileError> {
    let end = header.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    if end <= APPLICATION.start {
        // It has been cut off or zeroed before the application's id.
        return Ok(MAGIC.starts_with(&header[..end.min(MAGIC.len())]));
    }
    if header.starts_with(MAGIC) {
        return Ok((big_endian(&header[APPLICATION]) ^ APPLICATION_ID as u64).count_ones() <= 1);
    }
    has_our_records(pages)
}

fn has_our_records(pages: &Pages) -> Result<bool, FileError> {
    let mut has_any = false;
    pages.each_record(Tree::Table, |record| {
        has_any |= matches!(table_of(&record.values), Some("segment" | "packed"));
        Ok::<_, FileError>(())
    })?;
    Ok(has_any)
}
