//! `backup` and `restore`. They work on the files themselves, whether or not the daemon runs.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::bail;
use clap::Args;

use super::options::Options;
use super::output::{BadUsage, confirm, output};
use crate::outputs::backup::{Backup, LastSuccess, Restore};
use crate::outputs::history::time_in_words;
use crate::util::text::printable;

#[derive(Args)]
pub struct BackupArguments {
    /// Where to write it [default: `folder` in the config's [backup]]
    folder: Option<PathBuf>,
}

#[derive(Args)]
pub struct RestoreArguments {
    /// The folder that a backup was written to
    folder: PathBuf,
    /// Leave the config and the profiles as they are
    #[arg(long)]
    history_only: bool,
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
}

/// Puts the folder's name before an error, and says what helps where a right is lacking.
fn explained(folder: &Path, doing: &str, error: anyhow::Error) -> anyhow::Error {
    let lacks_right = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<std::io::Error>().is_some_and(|it| it.kind() == ErrorKind::PermissionDenied)
    };
    let advice = if error.chain().any(lacks_right) { ". Run this with sudo" } else { "" };
    anyhow::anyhow!("cannot {doing} {}: {error:#}{advice}", folder.display())
}

pub fn backup(options: &Options, BackupArguments { folder: named }: BackupArguments) -> anyhow::Result<()> {
    let config = options.config()?;
    let Some(folder) = named.clone().or(config.backup_folder.clone()) else {
        bail!(BadUsage("name a folder, or set `folder` under [backup] in the config".to_owned()));
    };
    let history = config.history.to_read();
    let is_established = named.is_none() && LastSuccess::time(history.as_deref(), &folder).is_some();
    let backup = Backup { folder, config_file: config.path.clone(), history, is_established };
    let written = backup.write(&|| {}).map_err(|error| explained(&backup.folder, "back up to", error))?;
    let canonical = |folder: &PathBuf| folder.canonicalize().ok();
    if let Some(own) = config.backup_folder.filter(|own| canonical(own) == canonical(&backup.folder)) {
        LastSuccess::note(backup.history.as_deref(), &own, written.time);
    }

    let readings = written
        .readings
        .map(|(first, last)| format!("the readings from {} to {}", time_in_words(first), time_in_words(last)));
    let readings = readings.unwrap_or_else(|| "no readings, since there are none yet".to_owned());
    let profiles = if written.profiles > 0 { ", your profiles" } else { "" };
    output(printable(&format!("{} has the config{profiles} and {readings}.", backup.folder.display())))?;
    output(format!("{} kB were new, and have been read back.", written.bytes.div_ceil(1000)))?;
    if backup.is_beside_history() {
        output("It is on the same disk as the history, so copy it elsewhere.")?;
    }
    Ok(())
}

pub fn restore(
    options: &Options,
    RestoreArguments { folder, history_only, yes }: RestoreArguments,
) -> anyhow::Result<()> {
    let explain = |error| explained(&folder, "restore from", error);
    let restore = Restore::prepare(&folder, &options.config_file, history_only).map_err(explain)?;
    let shown = [vec![restore.preview()], restore.missing.clone(), restore.warnings.clone()].concat().join("\n");
    output(&shown)?;
    if !yes {
        confirm(&shown)?;
    }
    for kept in restore.run().map_err(explain)? {
        output(printable(&format!("The former file is kept as {}.", kept.display())))?;
    }
    let extent = if restore.missing.is_empty() { "" } else { ", except for what is missing above" };
    output(format!("It is restored{extent}. Now restart the exporter: sudo systemctl restart gavazzi-exporter"))?;
    Ok(())
}
