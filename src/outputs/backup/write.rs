//! Brings a backup up to date, with only what is new.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};

use super::folder::{BackupFolder, FORMAT, Manifest};
use crate::config::{Config, Places};
use crate::outputs::history::{FileError, Index, StoredHistory, readings_of_day, with_retries};

/// Each backup compares this many older days with the history, so a year's files are all looked at in two weeks.
const DAYS_COMPARED: usize = 30;
/// This many days are in memory at once.
const DAYS_AT_ONCE: usize = 8;
/// Where disks are mounted. A folder in them that is on the system's own disk is a disk that is not there.
const MOUNT_POINTS: [&str; 3] = ["/media", "/mnt", "/run/media"];
const HAS_MORE: &str = "it may have readings that the history lacks, and those are left untouched. Bring them back with \
                        `gavazzi-exporter restore --history-only FOLDER`, or choose another folder";

#[derive(Debug, thiserror::Error)]
#[error("it has the readings, but not the config")]
pub struct ConfigNotSaved;

pub struct Backup {
    pub folder: PathBuf,
    pub config_file: PathBuf,
    pub history: Option<PathBuf>,
    /// Whether a backup has been made to this folder before, so that it cannot be empty now.
    pub is_established: bool,
}

pub struct Written {
    pub time: i64,
    pub bytes: u64,
    /// The times of the first and the last reading.
    pub readings: Option<(i64, i64)>,
    pub profiles: usize,
}

impl Backup {
    /// `progress` is called after each step. An error follows the folder's name.
    pub fn write(&self, progress: &dyn Fn()) -> anyhow::Result<Written> {
        let folder = self.open_folder();
        if folder.manifest()?.is_none() {
            self.refuse_empty_mount_point()?;
        }
        let _lock = folder.lock()?;
        let (last, source) = (folder.manifest()?.unwrap_or_default(), self.open_history()?);
        let saved = last.history.as_ref().filter(|saved| saved.times().is_some());
        saved.map_or(Ok(()), |saved| refuse_loss(source.as_ref().map(|source| &source.index), saved))?;

        let mut manifest = Manifest { format: FORMAT, time: jiff::Timestamp::now().as_second(), ..Manifest::default() };
        let mut bytes = 0;
        if let Some(source) = source {
            let (days, compare_from) = days_to_look_at(&source.index, saved, last.compare_from);
            bytes += write_days(&folder, &source, saved, &days, progress)?;
            (manifest.history, manifest.compare_from) = (Some(source.index), compare_from);
        }
        // A config that is being edited must not replace one that works, nor keep the readings from being saved.
        let config_problem = self.save_config(&folder, &mut manifest).map(|written| bytes += written).err();
        if config_problem.is_some() {
            (manifest.config, manifest.profiles, manifest.ca_file) = (last.config, last.profiles, last.ca_file);
        }
        bytes += folder.write_manifest(&manifest)?;
        config_problem.map_or(Ok(()), |problem| Err(problem.context(ConfigNotSaved)))?;
        let readings = manifest.history.as_ref().and_then(Index::times);
        Ok(Written { time: manifest.time, bytes, readings, profiles: manifest.profiles.len() })
    }

    pub(super) fn open_folder(&self) -> BackupFolder {
        BackupFolder::new(&self.folder, self.history.as_deref())
    }

    pub(super) fn open_history(&self) -> anyhow::Result<Option<StoredHistory>> {
        let Some(path) = &self.history else { return Ok(None) };
        match with_retries(|| StoredHistory::open(path)) {
            Err(FileError::Missing) => Ok(None),
            source => source.map(Some).with_context(|| format!("the history {} cannot be read", path.display())),
        }
    }

    /// Whether it is on the history's own disk, and would be lost with that unless something copies it elsewhere.
    pub fn is_beside_history(&self) -> bool {
        self.history.as_deref().is_some_and(|history| disk_of(history) == disk_of(&self.folder))
    }

    fn refuse_empty_mount_point(&self) -> anyhow::Result<()> {
        if !self.is_beside_history() && disk_of(&self.folder) != disk_of(Path::new("/")) {
            return Ok(());
        }
        let path = std::path::absolute(&self.folder)?;
        let is_for_a_disk = MOUNT_POINTS.iter().any(|mount_point| path.starts_with(mount_point));
        ensure!(!is_for_a_disk, "no disk is mounted there: plug the stick in, or mount the share");
        ensure!(
            !self.is_established,
            "the backup that was there is gone: mount its disk. To begin anew in that folder, name it in the command \
             `gavazzi-exporter backup FOLDER`"
        );
        Ok(())
    }

    fn save_config(&self, folder: &BackupFolder, manifest: &mut Manifest) -> anyhow::Result<u64> {
        Config::load(&self.config_file).map_err(|problems| anyhow!("{problems}"))?;
        let (places, mut bytes) = (Places::load(&self.config_file)?, 0);
        let mut save = |path: &PathBuf| {
            let (file, written) = folder.save(path)?;
            bytes += written;
            anyhow::Ok(file)
        };
        manifest.config = save(&self.config_file)?;
        manifest.profiles = places.profiles().iter().map(&mut save).collect::<Result<_, _>>()?;
        manifest.ca_file = places.ca_file.as_ref().map(save).transpose()?;
        Ok(bytes)
    }
}

/// Of the nearest folder above it, if it does not exist yet.
fn disk_of(path: &Path) -> Option<u64> {
    std::path::absolute(path).ok()?.ancestors().find_map(|path| path.metadata().ok()).map(|it| it.dev())
}

/// A history may replace a backup only if it is the same one, and has all that the backup has.
fn refuse_loss(live: Option<&Index>, saved: &Index) -> anyhow::Result<()> {
    let Some(live) = live.filter(|live| live.id == saved.id) else {
        bail!(
            "it holds another history, and is left untouched. If that is this site's, bring it back with \
             `gavazzi-exporter restore`. If not, choose another folder"
        );
    };
    let in_live = BTreeMap::from_iter(live.segments().map(|segment| (segment.id, segment)));
    let has_all = saved.segments().filter(|old| !live.undone.contains(&old.id)).all(|old| {
        in_live.get(&old.id).is_some_and(|now| now.first_value <= old.first_value && now.last_value >= old.last_value)
    });
    ensure!(has_all && !live.awaits_backup, HAS_MORE);
    Ok(())
}

/// Those that may have changed since the `saved` index, and some older ones. Also the first of the next older ones.
fn days_to_look_at(live: &Index, saved: Option<&Index>, compare_from: i64) -> (Vec<i64>, i64) {
    let Some(saved) = saved else { return (live.days().collect(), 0) };
    let rewrites = live.rewrites.iter().filter(|rewrite| rewrite.write > saved.writes);
    let changed_from = rewrites.map(|rewrite| rewrite.from_day).fold(saved.first_open_day(), i64::min);
    let mut days = BTreeSet::from_iter(live.days().chain(saved.days()).filter(|day| *day >= changed_from));

    let older = || live.days().take_while(|day| *day < changed_from);
    let in_turn = older().filter(|day| *day >= compare_from).chain(older().filter(|day| *day < compare_from));
    let compared = Vec::from_iter(in_turn.take(DAYS_COMPARED));
    let next = compared.last().map_or(0, |last| last + 1);
    days.extend(compared);
    (days.into_iter().collect(), next)
}

/// It never replaces a file that has a reading which the history should have and has not. That is so when an old image of
/// the card is in use, or when the history has been restored from another stick.
fn write_days(
    folder: &BackupFolder,
    source: &StoredHistory,
    saved: Option<&Index>,
    days: &[i64],
    progress: &dyn Fn(),
) -> anyhow::Result<u64> {
    let moved_from = saved.map_or(0, |saved| source.index.moved_since(saved));
    let segments = saved.iter().flat_map(|saved| saved.segments()).filter(|it| !source.index.undone.contains(&it.id));
    let saved_until = BTreeMap::from_iter(segments.map(|segment| (segment.id, segment.last_time)));
    let must_stay = |(segment, time): &(i64, i64)| *time < moved_from && saved_until.get(segment) >= Some(time);
    let mut bytes = 0;
    for days in days.chunk_by(|day, next| day + 1 == *next).flat_map(|days| days.chunks(DAYS_AT_ONCE)) {
        let export = || source.file.export_days(&source.index, days[0]..=days[days.len() - 1]);
        let mut files = with_retries(export).context("the history cannot be read")?;
        for &day in days {
            let (old, new) = (folder.day(day), files.remove(&day));
            if old != new {
                let [before, now] =
                    [&old, &new].map(|bytes| readings_of_day(day, bytes.as_deref().unwrap_or_default()));
                ensure!(!before.difference(&now).any(must_stay), HAS_MORE);
                bytes += folder.write_day(day, new.as_deref())?;
            }
            progress();
        }
    }
    Ok(bytes)
}
