//! Brings a backup's config, profiles and history back. It overwrites nothing without keeping it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use nix::unistd::{Gid, User};

use super::folder::{BackupFolder, Manifest, SavedFile};
use crate::config::Places;
use crate::outputs::history::{Index, Keeper, SetAside, StoredHistory, TimeSpan, time_in_words};
use crate::util::files::{self, Rights, dated_name, folder_of, target_of};
use crate::util::text::{self, Problems, printable};

/// Whom the package and the image run the daemon as.
const SERVICE_USER: &str = env!("CARGO_PKG_NAME");
const MOST_HOLES_LISTED: usize = 10;

/// What a restore would do.
pub struct Restore {
    made_at: i64,
    files: Vec<(PathBuf, Vec<u8>, u32)>,
    /// The config needs it even if it is empty.
    profiles_dir: Option<PathBuf>,
    history: Option<(PathBuf, StoredHistory)>,
    /// What the backup cannot bring back, each as a sentence.
    pub missing: Vec<String>,
    /// What speaks against the restore.
    pub warnings: Vec<String>,
}

impl Restore {
    /// Reads and checks the whole backup. An error follows the folder's name.
    pub fn prepare(folder: &Path, config_file: &Path, is_history_only: bool) -> anyhow::Result<Self> {
        let folder = BackupFolder::new(folder, None);
        let manifest = folder.manifest()?.ok_or_else(|| anyhow!("it holds no backup. Is its disk mounted?"))?;
        let mut restore = Self {
            made_at: manifest.time,
            files: Vec::new(),
            profiles_dir: None,
            history: None,
            missing: Vec::new(),
            warnings: Vec::new(),
        };

        let places = if is_history_only {
            Places::load(config_file)?
        } else {
            restore.add_config(&folder, &manifest, config_file)?
        };
        match manifest.history.zip(places.history.to_read()) {
            Some((index, path)) => {
                let scratch_in =
                    Some(folder_of(&path).to_owned()).filter(|it| it.is_dir()).unwrap_or_else(std::env::temp_dir);
                let source = folder.load(&index, &scratch_in, &|| {}).context("it cannot be unpacked")?;
                restore.missing.extend(holes_in_words(source.holes()?));
                restore.warnings = warnings(&path, &index);
                restore.history = Some((path, source));
            }
            None => restore.missing.push("There is no history in it, or the config has `history` off.".to_owned()),
        }
        Ok(restore)
    }

    /// Gives the places that the config names, which is the present one if the backup's is damaged.
    fn add_config(&mut self, folder: &BackupFolder, manifest: &Manifest, config_file: &Path) -> anyhow::Result<Places> {
        self.add_file(folder, &manifest.config, Some(config_file.to_owned()));
        let places = match self.files.first() {
            Some((_, bytes, _)) => Places::of(&text::Source::decode(config_file, bytes).map_err(Problems::from)?)?,
            None => Places::load(config_file).or_else(|_| Places::of(&text::Source::new(config_file, "")))?,
        };
        let profiles_dir = places.profiles_dir.clone().unwrap_or_else(|| folder_of(config_file).join("profiles"));
        for profile in &manifest.profiles {
            self.add_file(folder, profile, Some(profiles_dir.join(&profile.name)));
        }
        if let Some(file) = &manifest.ca_file {
            self.add_file(folder, file, places.ca_file.clone());
        }
        if let Some(path) = places.password_file.as_ref().filter(|path| !path.exists()) {
            let path = path.display();
            self.missing.push(format!(
                "No secret is backed up. Put the MQTT password in {path}, or the exporter will not start."
            ));
        }
        self.profiles_dir.clone_from(&places.profiles_dir);
        Ok(places)
    }

    fn add_file(&mut self, folder: &BackupFolder, file: &SavedFile, path: Option<PathBuf>) {
        match folder.saved(file).zip(path) {
            Some((bytes, path)) => self.files.push((path, bytes, file.mode & 0o666)),
            None if file.name.is_empty() => self.missing.push("There is no config in it.".to_owned()),
            None => self.missing.push(printable(&format!("{} is missing or damaged, and is not restored.", file.name))),
        }
    }

    pub fn preview(&self) -> String {
        let mut lines = vec![format!("The backup is of {}.", time_in_words(self.made_at))];
        for (path, bytes, _) in &self.files {
            let what = match fs::read(path) {
                Ok(present) if present == *bytes => "is the same already",
                _ if path.exists() => "will be replaced, and the present one kept beside it",
                _ => "will be written",
            };
            lines.push(printable(&format!("  {} {what}.", path.display())));
        }
        if let Some((path, StoredHistory { index, .. })) = &self.history {
            let span =
                index.times().map(|(first, last)| format!(" from {} to {}", time_in_words(first), time_in_words(last)));
            let names = Vec::from_iter(index.meters.iter().map(|meter| &*meter.name)).join(", ");
            lines.push(printable(&format!(
                "  {} will get the readings{} of: {names}.",
                path.display(),
                span.unwrap_or_default()
            )));
            lines.extend(path.exists().then(|| "  The readings that it has now stay.".to_owned()));
        }
        lines.join("\n")
    }

    /// Gives the names under which the former files are kept.
    pub fn run(&self) -> anyhow::Result<Vec<PathBuf>> {
        let service = User::from_name(SERVICE_USER).ok().flatten();
        let mut kept = Vec::new();
        if let Some((path, source)) = &self.history {
            let restore = || {
                make_history_folder(folder_of(path), service.as_ref())?;
                anyhow::Ok(Keeper::new(path).take_in(source, Some(SetAside::BeforeRestore))?)
            };
            kept.extend(restore().with_context(|| format!("{} cannot be restored", path.display()))?);
        }
        self.profiles_dir.iter().try_for_each(make_readable_folder)?;
        for (path, bytes, mode) in &self.files {
            let restored = restore_file(path, bytes, *mode, service.as_ref().map(|user| user.gid));
            kept.extend(restored.with_context(|| format!("{} cannot be restored", path.display()))?);
        }
        Ok(kept)
    }
}

fn warnings(history: &Path, saved: &Index) -> Vec<String> {
    let Some((_, saved_until)) = saved.times() else { return Vec::new() };
    let mut warnings = Vec::new();
    if jiff::Timestamp::now().as_second() < saved_until {
        let cure = "Set the clock first, or new readings are dated in the past";
        warnings.push(format!("This host's clock is before the backup's last reading. {cure}."));
    }
    let other = StoredHistory::open(history).ok().filter(|live| live.index.id != saved.id);
    if other.and_then(|live| live.index.times()).is_some_and(|(first, _)| first < saved_until) {
        let effect = "Meters of the same name are mixed, so make sure that the backup is this site's";
        warnings.push(format!("The present history is another one, and has readings of the same time. {effect}."));
    }
    warnings
}

fn make_history_folder(folder: &Path, service: Option<&User>) -> std::io::Result<()> {
    if !folder.is_dir() {
        make_readable_folder(folder)?;
        // Only root can give it away, and anybody else keeps it for a daemon of their own.
        let (user, group) = service.map(|user| (user.uid.as_raw(), user.gid.as_raw())).unzip();
        Rights { mode: 0o750, user, group }.give_to(&fs::File::open(folder)?);
    }
    Ok(())
}

/// Whatever the umask, the daemon must be able to look into it.
fn make_readable_folder(folder: impl AsRef<Path>) -> std::io::Result<()> {
    let folder = folder.as_ref();
    if !folder.is_dir() {
        make_readable_folder(folder_of(folder))?;
        fs::create_dir(folder)?;
        Rights { mode: 0o755, user: None, group: None }.give_to(&fs::File::open(folder)?);
    }
    Ok(())
}

/// The daemon's `group` gets a file that not everybody may read.
fn restore_file(path: &Path, bytes: &[u8], mode: u32, group: Option<Gid>) -> std::io::Result<Option<PathBuf>> {
    let path = target_of(path);
    if fs::read(&path).is_ok_and(|present| present == bytes) {
        return Ok(None);
    }
    make_readable_folder(folder_of(&path))?;
    let kept_as = path.exists().then(|| dated_name(&path, SetAside::BeforeRestore.ending()));
    kept_as.iter().try_for_each(|kept_as| fs::copy(&path, kept_as).map(drop))?;
    let group = group.filter(|_| mode & 0o004 == 0).map(Gid::as_raw);
    let mode = if group.is_some() { mode | 0o040 } else { mode };
    files::replace(&path, bytes, Rights { mode, user: None, group })?;
    Ok(kept_as)
}

fn holes_in_words(mut holes: Vec<TimeSpan>) -> Vec<String> {
    holes.sort();
    holes.dedup_by(|next, joined| {
        let touches = next.after <= joined.before;
        joined.before = if touches { joined.before.max(next.before) } else { joined.before };
        touches
    });
    let in_words = |hole: &TimeSpan| {
        let (from, to) = (time_in_words(hole.after), time_in_words(hole.before));
        format!(
            "Readings are missing from {from} to {to}. Unless the history has them, reports mark that time as damaged."
        )
    };
    let more = holes.get(MOST_HOLES_LISTED..).filter(|more| !more.is_empty());
    let more = more.map(|more| format!("Readings are missing at {} later times too.", more.len()));
    holes.iter().take(MOST_HOLES_LISTED).map(in_words).chain(more).collect()
}
