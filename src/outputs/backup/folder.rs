//! The files in a backup's folder. `docs/backup.md` describes them.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use nix::fcntl::{Flock, FlockArg, PosixFadviseAdvice, posix_fadvise};
use serde::{Deserialize, Serialize};

use crate::outputs::history::{HistoryFile, Index, StoredHistory, date_of};
use crate::util::files::{self, Rights, folder_of, gunzip, gzip};

pub const FORMAT: u32 = 1;
/// The same twice, since nothing can be restored without it.
const MANIFESTS: [&str; 2] = ["manifest.json.gz", "manifest-copy.json.gz"];
/// Far beyond any file of a backup.
const MOST_BYTES: u64 = 64 << 20;

/// What the backup holds. It is written last.
#[derive(Default, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    /// In seconds since 1970.
    pub time: i64,
    pub config: SavedFile,
    pub profiles: Vec<SavedFile>,
    pub ca_file: Option<SavedFile>,
    pub history: Option<Index>,
    /// From which day on the next backup compares older files with the history.
    pub compare_from: i64,
}

/// What every format's manifest has.
#[derive(Deserialize)]
struct AnyFormat {
    format: u32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SavedFile {
    pub name: String,
    pub mode: u32,
    pub crc32: u32,
}

pub struct BackupFolder {
    pub path: PathBuf,
    /// For the files that are written.
    rights: Rights,
}

impl BackupFolder {
    /// What is written is for the owner of the `history` alone.
    pub fn new(path: &Path, history: Option<&Path>) -> Self {
        let for_us = Rights { mode: 0o600, user: None, group: None };
        Self { path: path.to_owned(), rights: history.map_or(for_us, |history| Rights::beside(history, for_us.mode)) }
    }

    /// None if there is no backup here.
    pub fn manifest(&self) -> anyhow::Result<Option<Manifest>> {
        let mut problem = None;
        for name in MANIFESTS {
            let json = match read(&self.path.join(name)) {
                Ok(bytes) => gunzip(&bytes).unwrap_or_default(),
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                Err(error) => {
                    problem = Some(anyhow::Error::new(error).context("it cannot be read"));
                    continue;
                }
            };
            let format = serde_json::from_slice(&json).map_or(0, |any: AnyFormat| any.format);
            ensure!(format <= FORMAT, "a newer gavazzi-exporter has written it (format {format}): upgrade first");
            match serde_json::from_slice::<Manifest>(&json) {
                Ok(manifest) if manifest.history.as_ref().is_none_or(Index::is_possible) => return Ok(Some(manifest)),
                _ => problem = problem.or(Some(anyhow!("both copies of its manifest are damaged, so it is of no use"))),
            }
        }
        problem.map_or(Ok(None), Err)
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> anyhow::Result<u64> {
        let bytes = gzip(&serde_json::to_vec(manifest)?)?;
        MANIFESTS.iter().map(|name| self.write(&self.path.join(name), &bytes)).sum()
    }

    /// Keeps the daemon and the command from writing at once. Waits for whichever is.
    pub fn lock(&self) -> anyhow::Result<Option<Flock<File>>> {
        self.make_folder(&self.path).context("it cannot be made")?;
        // Some network file systems have no locks. Each file is still written whole.
        Ok(Flock::lock(File::open(&self.path)?, FlockArg::LockExclusive).ok())
    }

    fn day_path(&self, day: i64) -> PathBuf {
        let date = date_of(day);
        self.path.join("days").join(date.split('-').next().unwrap_or_default()).join(date + ".gz")
    }

    /// None if it is missing or damaged.
    pub fn day(&self, day: i64) -> Option<Vec<u8>> {
        gunzip(&read(&self.day_path(day)).ok()?)
    }

    pub fn write_day(&self, day: i64, bytes: Option<&[u8]>) -> anyhow::Result<u64> {
        match bytes {
            Some(bytes) => self.write(&self.day_path(day), &gzip(bytes)?),
            None => Ok(fs::remove_file(self.day_path(day)).map(|()| 0)?),
        }
    }

    /// Its checksum is in its name, so a changed file never replaces the one that the last manifest names.
    fn saved_path(&self, file: &SavedFile) -> PathBuf {
        self.path.join("files").join(format!("{:08x}-{}", file.crc32, file.name))
    }

    /// None if it is missing or damaged, or if its name would lead elsewhere.
    pub fn saved(&self, file: &SavedFile) -> Option<Vec<u8>> {
        let is_plain_name = Path::new(&file.name).file_name().is_some_and(|name| *name == *file.name);
        read(&self.saved_path(file)).ok().filter(|bytes| is_plain_name && crc32fast::hash(bytes) == file.crc32)
    }

    /// Gives the bytes written too, which are none if it is there already.
    pub fn save(&self, path: &Path) -> anyhow::Result<(SavedFile, u64)> {
        let read = || Ok::<_, io::Error>((read(path)?, path.metadata()?.mode()));
        let (bytes, mode) = read().with_context(|| format!("{} cannot be read", path.display()))?;
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let file = SavedFile { name, mode: mode & 0o666, crc32: crc32fast::hash(&bytes) };
        let is_there = self.saved(&file).as_ref() == Some(&bytes);
        let written = if is_there { 0 } else { self.write(&self.saved_path(&file), &bytes)? };
        Ok((file, written))
    }

    /// Gives the number of bytes, once they have been read back.
    fn write(&self, path: &Path, bytes: &[u8]) -> anyhow::Result<u64> {
        let write = || {
            self.make_folder(folder_of(path))?;
            files::replace(path, bytes, self.rights)?;
            // From the medium, and not from the kernel's memory.
            let _ = posix_fadvise(File::open(path)?, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
            read(path)
        };
        let name = path.strip_prefix(&self.path).unwrap_or(path).display();
        let back = write().with_context(|| format!("{name} cannot be written"))?;
        ensure!(back == bytes, "{name} reads back differently from what was written: replace the medium");
        Ok(bytes.len() as u64)
    }

    /// Makes nothing above the backup's own folder, which may be a disk that is not mounted.
    fn make_folder(&self, folder: &Path) -> io::Result<()> {
        if folder.is_dir() {
            return Ok(());
        }
        if folder != self.path {
            self.make_folder(folder_of(folder))?;
        }
        fs::DirBuilder::new().mode(0o700).create(folder)?;
        Rights { mode: 0o700, ..self.rights }.give_to(&File::open(folder)?);
        Ok(())
    }

    /// All of the history that passes its checks, in a scratch file in the folder `scratch_in`.
    pub fn load(&self, index: &Index, scratch_in: &Path, progress: &dyn Fn()) -> anyhow::Result<StoredHistory> {
        let mut file = HistoryFile::scratch(scratch_in)?;
        for day in index.days() {
            self.day(day).map_or(Ok(()), |bytes| file.import_day(day, &bytes))?;
            progress();
        }
        Ok(StoredHistory::of(file, index.clone()))
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MOST_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}
