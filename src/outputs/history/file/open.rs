//! Opens the file, makes a new one, and brings one of an older format up to date.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use nix::unistd::{AccessFlags, access};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior};

use super::catalog::load_index;
use super::error::FileError;
use super::format_1::{self, Completeness, upgrade};
use super::index::Index;
use crate::util::files::Rights;

/// "GvzH" in the file's header.
pub const APPLICATION_ID: i64 = 0x4776_7A48;
/// Whatever the umask, the daemon's group may make reports.
pub const MODE: u32 = 0o640;
/// For another tool that holds the file.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Empty,
    One,
    Two,
}

/// It is opened for each use, so the file may be replaced while the daemon runs.
pub struct HistoryFile(Connection);

impl HistoryFile {
    /// For reading, in whichever format it has.
    pub(super) fn open_as_it_is(path: &Path) -> Result<Self, FileError> {
        match access(path, AccessFlags::R_OK) {
            Err(nix::Error::ENOENT) => return Err(FileError::Missing),
            result => result.map_err(std::io::Error::from)?,
        }
        let open = |flags| Self::connect(path, flags).and_then(|file| Ok((file.format()?, file)));
        // Only a connection that may write can undo a write that was cut short.
        match open(OpenFlags::SQLITE_OPEN_READ_ONLY) {
            Err(FileError::CutShort) => open(OpenFlags::SQLITE_OPEN_READ_WRITE),
            result => result,
        }
        .and_then(|(format, file)| if format == Format::Empty { Err(FileError::Missing) } else { Ok(file) })
    }

    /// For reading. A file of format 1 is left as it is, and a copy is upgraded.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let file = Self::open_as_it_is(path)?;
        if !file.is_format_1()? {
            return Ok(file);
        }
        let mut copy = Self::scratch(&std::env::temp_dir())?;
        let transaction = copy.begin_write()?;
        upgrade(&file.0, &transaction, Completeness::Whole)?;
        transaction.commit()?;
        Ok(copy)
    }

    /// For writing.
    pub fn open_or_create(path: &Path) -> Result<Self, FileError> {
        match File::create_new(path) {
            Ok(file) => Rights::beside(path, MODE).give_to(&file),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(FileError::NoFolder),
            Err(error) => return Err(error.into()),
        }
        // SQLite would open it for reading, or not say why it cannot.
        access(path, AccessFlags::R_OK | AccessFlags::W_OK).map_err(std::io::Error::from)?;
        let file = Self::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        if file.format()? != Format::Two {
            file.bring_up_to_date()?;
        }
        Ok(file)
    }

    /// In one transaction, so that a power cut or a full disk leaves the file as it was.
    fn bring_up_to_date(&self) -> Result<(), FileError> {
        let transaction = Transaction::new_unchecked(&self.0, TransactionBehavior::Immediate)?;
        if self.format()? == Format::Empty {
            self.make_format_1()?;
        }
        if self.is_format_1()? {
            upgrade(&transaction, &transaction, Completeness::Whole)?;
        }
        Ok(transaction.commit()?)
    }

    /// An empty file of format 1 in this folder. It has no name, and is gone when it is dropped.
    pub fn scratch(folder: &Path) -> Result<Self, FileError> {
        let named = tempfile::NamedTempFile::new_in(folder)?;
        let file = Self::connect(named.path(), OpenFlags::SQLITE_OPEN_READ_WRITE)?.unsynced()?;
        file.0.execute_batch("PRAGMA journal_mode = MEMORY")?;
        file.make_format_1()?;
        Ok(file)
    }

    fn make_format_1(&self) -> Result<(), FileError> {
        self.0.execute_batch(include_str!("schema.sql"))?;
        self.0.pragma_update(None, "application_id", APPLICATION_ID)?;
        Ok(self.0.pragma_update(None, "user_version", 1)?)
    }

    fn connect(path: &Path, flags: OpenFlags) -> Result<Self, FileError> {
        if !path.metadata()?.is_file() {
            return Err(std::io::Error::other("it is not a file").into());
        }
        // An absolute path is no URI.
        let connection =
            Connection::open_with_flags(std::path::absolute(path)?, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(PATIENCE)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        // EXTRA also syncs the folder, or a power cut could bring the journal back and undo the last write. What is
        // deleted is overwritten, so that a salvage does not bring it back.
        connection.execute_batch(
            "PRAGMA foreign_keys = OFF; PRAGMA temp_store = MEMORY; PRAGMA synchronous = EXTRA;
             PRAGMA secure_delete = ON; PRAGMA cell_size_check = ON",
        )?;
        Ok(Self(connection))
    }

    /// For a file that need not outlive a power cut.
    pub fn unsynced(self) -> Result<Self, FileError> {
        self.0.execute_batch("PRAGMA synchronous = OFF")?;
        Ok(self)
    }

    /// An error for a file that is not ours to use.
    fn format(&self) -> Result<Format, FileError> {
        let number = |query| self.0.query_row(query, [], |row| row.get::<_, i64>(0));
        let tables = number("SELECT count(*) FROM sqlite_schema")?;
        match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
            (0, 0) if tables == 0 => Ok(Format::Empty),
            (APPLICATION_ID, 1) => Ok(Format::One),
            (APPLICATION_ID, 2) => Ok(Format::Two),
            (APPLICATION_ID, version @ 3..) => Err(FileError::Newer(version)),
            _ => Err(FileError::Foreign),
        }
    }

    pub(super) fn is_format_1(&self) -> Result<bool, FileError> {
        Ok(self.format()? == Format::One)
    }

    pub fn index(&self) -> Result<Index, FileError> {
        if self.is_format_1()? { format_1::read_index(&self.0) } else { load_index(&self.0) }
    }

    /// Has SQLite go through every page. It takes as long as reading the whole file.
    pub fn check_structure(path: &Path) -> Result<(), FileError> {
        let file = Self::open_as_it_is(path)?;
        let verdict: String = file.0.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(FileError::Damaged(verdict.lines().last().unwrap_or_default().to_owned()));
        }
        file.check_tables()?;
        file.index().map(drop)
    }

    /// Whether each of our tables is declared as in a new file. Others may have been added.
    pub fn check_tables(&self) -> Result<(), FileError> {
        let new = Self(Connection::open_in_memory()?);
        if self.is_format_1()? {
            new.make_format_1()?
        } else {
            new.bring_up_to_date()?
        }
        let tables = |file: &Self| -> rusqlite::Result<Vec<String>> {
            let mut statement = file.0.prepare("SELECT sql FROM sqlite_schema WHERE type = 'table'")?;
            statement.query_map([], |row| row.get(0))?.collect()
        };
        let present = tables(self)?;
        match tables(&new)?.iter().all(|table| present.contains(table)) {
            true => Ok(()),
            false => Err(FileError::Damaged("a table is missing or has been changed".to_owned())),
        }
    }

    pub(in crate::outputs::history) fn connection(&self) -> &Connection {
        &self.0
    }

    /// All that is read through it is of one moment. A write waits for it, so it must be short.
    pub(super) fn begin_read(&mut self) -> Result<Transaction<'_>, FileError> {
        Ok(self.0.transaction()?)
    }

    pub(in crate::outputs::history) fn begin_write(&mut self) -> Result<Transaction<'_>, FileError> {
        Ok(self.0.transaction_with_behavior(TransactionBehavior::Immediate)?)
    }

    /// Begins a write and takes it back, so that a full or read-only disk shows before the first quarter hour.
    pub fn try_writing(&mut self) -> Result<(), FileError> {
        let transaction = self.begin_write()?;
        transaction.execute("DELETE FROM catalog_copy", [])?;
        Ok(transaction.rollback()?)
    }
}
