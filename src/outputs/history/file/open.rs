//! Opens the file, makes a new one, and sets a damaged one aside.

use std::fs::{self, File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::unistd::{AccessFlags, access};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior};

use super::error::FileError;

/// "GvzH" in the file's header.
const APPLICATION_ID: i64 = 0x4776_7A48;
const VERSION: i64 = 1;
/// For a report or a backup that holds the file.
const PATIENCE: Duration = Duration::from_secs(20);
const DAMAGED: &str = ".damaged-";

/// It is opened for each use, so the file may be moved or restored while the daemon runs.
pub struct HistoryFile(Connection);

impl HistoryFile {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        match access(path, AccessFlags::R_OK) {
            Err(nix::Error::ENOENT) => return Err(FileError::Missing),
            result => result.map_err(std::io::Error::from)?,
        }
        let file = Self::connect(path)?;
        if file.has_tables()? { Ok(file) } else { Err(FileError::Missing) }
    }

    pub fn open_or_create(path: &Path) -> Result<Self, FileError> {
        match File::create_new(path) {
            // Whatever the umask, the daemon's group may make reports. Some file systems have no modes.
            Ok(file) => drop(file.set_permissions(Permissions::from_mode(0o640))),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(FileError::NoFolder),
            Err(error) => return Err(error.into()),
        }
        // SQLite would open it for reading, or not say why it cannot.
        access(path, AccessFlags::R_OK | AccessFlags::W_OK).map_err(std::io::Error::from)?;
        let mut file = Self::connect(path)?;
        if !file.has_tables()? {
            let transaction = file.write()?;
            transaction.execute_batch(include_str!("schema.sql"))?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", VERSION)?;
            transaction.commit()?;
        }
        Ok(file)
    }

    fn connect(path: &Path) -> Result<Self, FileError> {
        if !path.metadata()?.is_file() {
            return Err(std::io::Error::other("it is not a file").into());
        }
        // Also a reader asks to write, so that it can undo a write that was cut short. An absolute path is no URI.
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(std::path::absolute(path)?, flags)?;
        connection.busy_timeout(PATIENCE)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        // EXTRA also syncs the folder, or a power cut could bring the journal back and undo the last write.
        connection
            .execute_batch("PRAGMA foreign_keys = OFF; PRAGMA temp_store = MEMORY; PRAGMA synchronous = EXTRA")?;
        Ok(Self(connection))
    }

    /// For a file that need not outlive a power cut.
    pub fn unsynced(self) -> Result<Self, FileError> {
        self.0.execute_batch("PRAGMA synchronous = OFF")?;
        Ok(self)
    }

    /// False for an empty file, and an error for one that is not ours to use.
    fn has_tables(&self) -> Result<bool, FileError> {
        let number = |query| self.0.query_row(query, [], |row| row.get::<_, i64>(0));
        let tables = number("SELECT count(*) FROM sqlite_schema")?;
        match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
            (APPLICATION_ID, VERSION) => Ok(true),
            (0, 0) if tables == 0 => Ok(false),
            (APPLICATION_ID, version) if version > VERSION => Err(FileError::Newer(version)),
            _ => Err(FileError::Foreign),
        }
    }

    /// All that is read through it is of one moment. A write waits for it, so it must be short.
    pub(in crate::outputs::history) fn read(&mut self) -> Result<Transaction<'_>, FileError> {
        Ok(self.0.transaction()?)
    }

    pub(super) fn write(&mut self) -> Result<Transaction<'_>, FileError> {
        Ok(self.0.transaction_with_behavior(TransactionBehavior::Immediate)?)
    }

    /// Begins a write and takes it back, so that a full or read-only disk shows before the first quarter hour.
    pub fn try_writing(&mut self) -> Result<(), FileError> {
        let transaction = self.write()?;
        transaction.execute("REPLACE INTO unpacked_day VALUES (0)", [])?;
        Ok(transaction.rollback()?)
    }
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// Renames the file, with its journal, to a name that is free. Gives that name.
pub fn set_aside(path: &Path, now: i64) -> std::io::Result<PathBuf> {
    // A link's target is what is damaged, and the link is to go on naming its place.
    let path = path.canonicalize()?;
    let name_at = |time: i64| {
        let time = jiff::Timestamp::from_second(time).unwrap_or_default().to_string();
        with_ending(&path, &[DAMAGED, &time.replace([':', '-'], "")].concat())
    };
    let free = (now..now + 1000).map(name_at).find(|name| !name.exists()).ok_or(ErrorKind::AlreadyExists)?;
    let _ = fs::rename(with_ending(&path, "-journal"), with_ending(&free, "-journal"));
    fs::rename(&path, &free)?;
    File::create_new(&path)?.set_permissions(free.metadata()?.permissions())?;
    Ok(free)
}

/// Those that have been set aside, and that nobody has moved away since.
pub fn damaged_files(path: &Path) -> Vec<PathBuf> {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let start = with_ending(&path, DAMAGED);
    let is_damaged = |other: &PathBuf| {
        let other = other.as_os_str().as_encoded_bytes();
        other.starts_with(start.as_os_str().as_encoded_bytes()) && !other.ends_with(b"-journal")
    };
    let beside = path.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    beside.map(|entry| entry.path()).filter(is_damaged).collect()
}
