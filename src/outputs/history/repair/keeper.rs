//! Does work on the file, and first puts right whatever stands in the way.
//!
//! Beside the file it keeps a copy of the index. That shows a file that has vanished or gone back in time, and tells what
//! it held.

use std::fs;
use std::path::{Path, PathBuf};

use super::examine::confirmed_damage;
use super::rebuild::{StoredHistory, rebuild};
use crate::outputs::history::entry::{ClockState, Entry};
use crate::outputs::history::file::{
    FileError, HistoryFile, Index, LastKnown, MODE, decode_index, encode_index, with_retries,
};
use crate::util::files::{self, Rights, dated_name, folder_of, put_in_place, target_of, with_ending};

/// Why a file is kept under another name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SetAside {
    Damaged,
    /// It had been deleted or emptied, or an older copy had been put in its place.
    Lost,
    BeforeRestore,
}

impl SetAside {
    pub fn ending(self) -> &'static str {
        match self {
            Self::Damaged => ".damaged-",
            Self::Lost => ".lost-",
            Self::BeforeRestore => ".before-restore-",
        }
    }

    /// The files that tell of a fault, and that nobody has moved away since.
    pub fn faults_beside(path: &Path) -> Vec<(Self, PathBuf)> {
        let path = target_of(path);
        let with_cause = |other: PathBuf| {
            let name = other.as_os_str().as_encoded_bytes();
            let has_ending =
                |it: &Self| name.starts_with(with_ending(&path, it.ending()).as_os_str().as_encoded_bytes());
            let cause =
                [Self::Damaged, Self::Lost].into_iter().find(has_ending).filter(|_| !name.ends_with(b"-journal"));
            cause.map(|cause| (cause, other))
        };
        let beside = folder_of(&path).read_dir().into_iter().flatten().flatten();
        beside.filter_map(|entry| with_cause(entry.path())).collect()
    }
}

/// A write whose last step has failed. It may be in the file all the same, and must then not be made again.
struct Unconfirmed {
    writes_before: u64,
    clock: ClockState,
    entries: usize,
}

pub struct Keeper {
    unconfirmed: Option<Unconfirmed>,
    path: PathBuf,
    /// The copy of the index once more, in case the whole folder is emptied.
    last_copy: Vec<u8>,
    /// As of the last work.
    pub awaits_backup: bool,
}

impl Keeper {
    pub fn new(path: &Path) -> Self {
        Self { unconfirmed: None, path: path.to_owned(), last_copy: Vec::new(), awaits_backup: false }
    }

    /// The index as it was last written, if the copy is there and sound.
    fn index_beside(path: &Path) -> Option<Index> {
        decode_index(&fs::read(with_ending(path, ".index")).ok()?)
    }

    /// All that can be read of a file that is damaged, which is left as it is. Not for a process that writes to it.
    pub fn read_damaged(path: &Path) -> Result<StoredHistory, FileError> {
        confirmed_damage(path)?;
        StoredHistory::salvage(path, Self::index_beside(path), &std::env::temp_dir())
    }

    /// For the start. Where the file cannot be read or has gone back in time, the copy of its index tells.
    pub fn last_known(&self, now: i64) -> LastKnown {
        let known = self.known_index();
        match (with_retries(|| LastKnown::read(&self.path, now)), known) {
            (Ok(read), Some(known)) if known.id == read.id && known.writes > read.writes => LastKnown::of(&known),
            (Ok(read), _) => read,
            (Err(_), Some(known)) => LastKnown::of(&known),
            (Err(error), None) => {
                // Damage is told once it has been confirmed.
                if !matches!(error, FileError::Missing) && !error.may_be_damage() {
                    tracing::warn!("the first readings cannot be checked against the history: {error}");
                }
                LastKnown::default()
            }
        }
    }

    fn known_index(&self) -> Option<Index> {
        Self::index_beside(&self.path).or_else(|| decode_index(&self.last_copy))
    }

    fn remember(&mut self, index: &Index) {
        self.awaits_backup = index.awaits_backup;
        let (path, copy) = (with_ending(&self.path, ".index"), encode_index(index).unwrap_or_default());
        if fs::read(&path).ok().as_ref() != Some(&copy) {
            if let Err(error) = files::replace(&path, &copy, Rights::beside(&path, MODE)) {
                tracing::debug!("cannot write {}: {error}", path.display());
            }
        }
        self.last_copy = copy;
    }

    /// Does the work, on a new file if this one proves to be damaged.
    pub fn with_file<T>(
        &mut self,
        mut work: impl FnMut(&mut HistoryFile) -> Result<T, FileError>,
    ) -> Result<T, FileError> {
        let error = match with_retries(|| self.try_work(&mut work)) {
            Err(error) if error.may_be_damage() => error,
            result => return result,
        };
        if !self.salvage_if_damaged()? {
            return Err(std::io::Error::other(format!("the file is sound, but the disk fails: {error}")).into());
        }
        with_retries(|| self.try_work(&mut work))
    }

    /// After an error, the next call must begin with the same entries.
    pub fn append(&mut self, entries: &[Entry], clock: &ClockState) -> Result<(), FileError> {
        let mut tried = self.unconfirmed.take();
        let mut in_file = 0;
        let written = self.with_file(|file| {
            let index = file.index()?;
            let has_landed =
                |it: &Unconfirmed| index.writes > it.writes_before && index.clock.as_ref() == Some(&it.clock);
            if let Some(landed) = tried.take().filter(has_landed) {
                in_file = landed.entries.min(entries.len());
            }
            tried = Some(Unconfirmed { writes_before: index.writes, clock: clock.clone(), entries: entries.len() });
            file.append(&entries[in_file..], clock)
        });
        self.unconfirmed = tried.filter(|_| written.is_err());
        written
    }

    fn try_work<T>(&mut self, work: &mut impl FnMut(&mut HistoryFile) -> Result<T, FileError>) -> Result<T, FileError> {
        let mut file = self.open()?;
        let done = work(&mut file)?;
        self.remember(&file.index()?);
        Ok(done)
    }

    fn open(&mut self) -> Result<HistoryFile, FileError> {
        // Before the file is read, or another daemon's write in between would make the file seem older than the copy.
        let known = self.known_index().filter(|known| !known.meters.is_empty());
        let file = HistoryFile::open_or_create(&self.path)?;
        file.check_tables()?;
        let index = file.index()?;
        let (how, known) = match known {
            Some(known) if known.id != index.id && index.meters.is_empty() => ("has vanished or been emptied", known),
            Some(known) if known.id == index.id && known.writes > index.writes => ("is older than it was", known),
            Some(known) if known.id != index.id && known.times().map(|it| it.1) > index.times().map(|it| it.1) => {
                // Its segments are not this file's, so the loss can be told but not marked.
                let kept_as = dated_name(&target_of(&self.path), SetAside::Lost.ending());
                files::replace(&kept_as, &encode_index(&known)?, Rights::beside(&kept_as, MODE))?;
                self.remember(&index);
                tracing::error!("the history has been replaced by another file, whose readings end earlier");
                return Ok(file);
            }
            _ => return Ok(file),
        };
        let kept_as = self.replace_by(StoredHistory::of(file, known), None, Some(SetAside::Lost))?;
        let kept_as = kept_as.unwrap_or_default();
        tracing::error!(
            "the history {how}: what it lacks is marked, and what was there is kept as {}",
            kept_as.display()
        );
        HistoryFile::open_or_create(&self.path)
    }

    /// Tells whether it was.
    pub fn salvage_if_damaged(&mut self) -> Result<bool, FileError> {
        let Some(how) = confirmed_damage(&self.path)? else { return Ok(false) };
        let source = StoredHistory::salvage(&self.path, self.known_index(), folder_of(&target_of(&self.path)))?;
        let kept_as = self.replace_by(source, None, Some(SetAside::Damaged))?.unwrap_or_default();
        tracing::error!(
            "the history was damaged ({how}): all that could be read is in a new file, and the old one is kept as {}",
            kept_as.display()
        );
        Ok(true)
    }

    /// Adds all that the backup has. Gives the name under which the former file is kept, if it is.
    pub fn take_in(&mut self, backup: &StoredHistory, keep: Option<SetAside>) -> Result<Option<PathBuf>, FileError> {
        self.with_file(|_| Ok(()))?;
        let merge = |keeper: &mut Self| {
            let file = keeper.open()?;
            // No other process may write to it meanwhile. The lock goes with the connection.
            file.connection().execute_batch("BEGIN IMMEDIATE")?;
            let index = file.index()?;
            let keep = keep.filter(|_| !index.meters.is_empty());
            keeper.replace_by(StoredHistory::of(file, index), Some(backup), keep)
        };
        match with_retries(|| merge(self)) {
            Err(error) if error.may_be_damage() && self.salvage_if_damaged()? => merge(self),
            result => result,
        }
    }

    /// At every step one whole file has the history's name, as long as the file system has hard links.
    fn replace_by(
        &mut self,
        live: StoredHistory,
        backup: Option<&StoredHistory>,
        keep: Option<SetAside>,
    ) -> Result<Option<PathBuf>, FileError> {
        let path = target_of(&self.path);
        let (new, index) = rebuild(&path, &live, backup)?;
        let kept_as = keep.map(|cause| dated_name(&path, cause.ending()));
        if let Some(kept_as) = &kept_as {
            fs::hard_link(&path, kept_as).or_else(|_| fs::rename(&path, kept_as))?;
            let _ = fs::rename(with_ending(&path, "-journal"), with_ending(kept_as, "-journal"));
        }
        put_in_place(&new, &path)?;
        self.remember(&index);
        Ok(kept_as)
    }
}
