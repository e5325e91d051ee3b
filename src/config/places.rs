//! The files that a config names. They can be read from a config whose files do not exist yet, as a restore must.

use std::path::{Path, PathBuf};

use toml::de::DeValue;

use super::fields::{Fields, Mistakes, text};
use super::file::{parse_toml, profile_files};
use super::history::HistoryPlace;
use crate::util::text::{Problems, Source};

pub struct Places {
    pub history: HistoryPlace,
    pub profiles_dir: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub password_file: Option<PathBuf>,
}

impl Places {
    pub fn load(path: &Path) -> Result<Self, Problems> {
        Self::of(&Source::read(path)?)
    }

    /// It passes over any mistake in the keys.
    pub fn of(source: &Source) -> Result<Self, Problems> {
        let (mistakes, table) = (Mistakes::new(source), parse_toml(source)?);
        let mut top = Fields::new(&mistakes, table.get_ref(), 0..0, "the top level");
        let folder = source.path.parent().unwrap_or(Path::new(""));
        let path = |value: &DeValue| Ok(folder.join(text(value)?));
        let mut mqtt = top.table("mqtt", "");
        let mut of_mqtt = |key| mqtt.as_mut().and_then(|mqtt| mqtt.get(key, path));
        let (ca_file, password_file) = (of_mqtt("ca_file"), of_mqtt("password_file"));
        let (history, profiles_dir) = (HistoryPlace::read(&mut top, folder), top.get("profiles_dir", path));
        Ok(Self { history, profiles_dir, ca_file, password_file })
    }

    pub fn profiles(&self) -> Vec<PathBuf> {
        self.profiles_dir.as_deref().and_then(|folder| profile_files(folder).ok()).unwrap_or_default()
    }
}
