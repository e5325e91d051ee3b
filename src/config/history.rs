//! Where the history is kept.

use std::path::{Path, PathBuf};

use super::fields::{Fields, boolean, text};
use crate::util::text::printable;

const FILE_NAME: &str = "history.sqlite";
/// What the package's unit and the image give as `STATE_DIRECTORY`.
const USUAL_FOLDER: &str = "/var/lib/gavazzi-exporter";

#[derive(Clone, Debug, PartialEq)]
pub enum HistoryPlace {
    Unset,
    Off,
    File(PathBuf),
}

impl HistoryPlace {
    pub(super) fn read(top: &mut Fields, folder: &Path) -> Self {
        let place = top.get("history", |value| match boolean(value) {
            Ok(false) => Ok(Self::Off),
            Ok(true) => Err(format!("give a file, such as \"{USUAL_FOLDER}/{FILE_NAME}\", or \"off\"")),
            Err(_) => Ok(Self::File(folder.join(text(value)?))),
        });
        place.unwrap_or(Self::Unset)
    }

    /// The file that the daemon writes.
    pub fn to_write(&self) -> Option<PathBuf> {
        match self {
            Self::Off => None,
            Self::File(path) => Some(path.clone()),
            Self::Unset => {
                let folders = std::env::var_os("STATE_DIRECTORY")?;
                let first = std::env::split_paths(&folders).find(|folder| !folder.as_os_str().is_empty());
                Some(first?.join(FILE_NAME))
            }
        }
    }

    /// For `check`. None if the config says nothing of it.
    pub fn in_words(&self) -> Option<String> {
        match self {
            Self::Unset => None,
            Self::Off => Some("The history is off.".to_owned()),
            Self::File(path) => Some(printable(&format!("The history is kept in {}.", path.display()))),
        }
    }

    /// The file that a report reads. A user's shell has no `STATE_DIRECTORY`, although the daemon has.
    pub fn to_read(&self) -> Option<PathBuf> {
        self.to_write().or_else(|| (*self == Self::Unset).then(|| Path::new(USUAL_FOLDER).join(FILE_NAME)))
    }
}
