//! When the config's backup last succeeded. It is kept beside the history, since the folder itself may be away.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::util::files::{self, Rights, with_ending};

const ENDING: &str = ".last-backup";

#[derive(Serialize, Deserialize)]
pub struct LastSuccess {
    folder: PathBuf,
    time: i64,
}

impl LastSuccess {
    /// In seconds since 1970, if it was to this folder.
    pub fn time(history: Option<&Path>, folder: &Path) -> Option<i64> {
        let last: Self = serde_json::from_slice(&std::fs::read(with_ending(history?, ENDING)).ok()?).ok()?;
        (std::path::absolute(folder).ok()? == last.folder).then_some(last.time)
    }

    pub fn note(history: Option<&Path>, folder: &Path, time: i64) {
        let Some(path) = history.map(|history| with_ending(history, ENDING)) else { return };
        let write = || {
            let json = serde_json::to_vec(&Self { folder: std::path::absolute(folder)?, time })?;
            files::replace(&path, &json, Rights::beside(&path, 0o640))
        };
        if let Err(error) = write() {
            tracing::debug!("cannot write {}: {error}", path.display());
        }
    }
}
