//! What can be wrong with the file. Each message follows the file's name.

use std::time::Duration;

use rusqlite::{ErrorCode, ffi};

const TRIES: usize = 3;
const PAUSE: Duration = Duration::from_millis(if cfg!(test) { 0 } else { 300 });

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("it holds no history yet")]
    Missing,
    #[error("its folder does not exist")]
    NoFolder,
    /// Or a read has failed, which SQLite reports in the same way.
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("a write to it was cut short, and only its owner can undo that: start the exporter, or run this with sudo")]
    CutShort,
    #[error(
        "it was written by a newer gavazzi-exporter (format {0}), and is left untouched: upgrade again, or set \
         `history` to another file"
    )]
    Newer(i64),
    #[error("it is another program's file, and is left untouched: set `history` to another file")]
    Foreign,
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Sqlite(rusqlite::Error),
}

impl FileError {
    /// A flipped bit in the file's header can make it seem another program's, or read-only.
    pub fn may_be_damage(&self) -> bool {
        match self {
            Self::Damaged(_) | Self::Foreign => true,
            Self::Sqlite(error) => error.sqlite_error_code() == Some(ErrorCode::ReadOnly),
            _ => false,
        }
    }

    pub fn is_locked(&self) -> bool {
        matches!(self, Self::Sqlite(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy))
    }

    fn may_pass(&self) -> bool {
        match self {
            Self::Sqlite(error) if error.sqlite_error_code() == Some(ErrorCode::SystemIoFailure) => true,
            _ => self.may_be_damage() || matches!(self, Self::CutShort),
        }
    }
}

impl From<rusqlite::Error> for FileError {
    /// Our statements fail on a sound file only for want of a disk, a right, memory or a lock.
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::*;
        match error.sqlite_error().map(|error| (error.code, error.extended_code)) {
            Some((_, ffi::SQLITE_READONLY_ROLLBACK)) => Self::CutShort,
            Some((DiskFull | SystemIoFailure | CannotOpen | ReadOnly | PermissionDenied, _)) => Self::Sqlite(error),
            Some((OutOfMemory | DatabaseBusy | DatabaseLocked, _)) => Self::Sqlite(error),
            _ => Self::Damaged(error.to_string()),
        }
    }
}

/// A card may fail one read, and answer the next. `work` must open the file anew.
pub fn with_retries<T>(mut work: impl FnMut() -> Result<T, FileError>) -> Result<T, FileError> {
    for _ in 1..TRIES {
        match work() {
            Err(error) if error.may_pass() => std::thread::sleep(PAUSE),
            result => return result,
        }
    }
    work()
}
