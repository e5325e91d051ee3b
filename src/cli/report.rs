//! `report`: what each meter and sum has used. It reads the file itself, so the daemon need not run.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::PathBuf;

use anyhow::anyhow;
use clap::Args;

use super::options::Options;
use super::output::BadUsage;
use crate::outputs::history::{Configured, FileError, Keeper, Query, Report, ReportError, Style, local_today};

const MOST_ROWS: usize = 1_000_000;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    style: Style,
    /// Read this history, such as a copy or a damaged one, instead of the config's
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
}

pub fn run(options: &Options, Arguments { query, style, file }: Arguments) -> anyhow::Result<()> {
    // A copy of the file can be read on a machine that has no config.
    let config = if file.is_some() && !options.config_file.exists() { None } else { Some(options.config()?) };
    let configured = config.as_ref().map(Configured::of).unwrap_or_default();
    let path = file.or_else(|| config?.history.to_read());
    let path = path.ok_or_else(|| anyhow!("`history` is off in {}", options.config_file.display()))?;

    let today = local_today();
    let report = Report::make(&path, &configured, &query, &today, MOST_ROWS).or_else(|error| match error {
        ReportError::File(error) if error.may_be_damage() => {
            let source = Keeper::read_damaged(&path)?;
            eprintln!("warning: {} is damaged. The report has what can be read, and marks what cannot", path.display());
            Report::of_source(&source, &configured, &query, &today, MOST_ROWS)
        }
        error => Err(error),
    });
    let report = report.map_err(|error| match error {
        ReportError::BadQuery(problem) => BadUsage(problem).into(),
        ReportError::Unknown(problem) => anyhow!(problem),
        ReportError::File(error) => anyhow!("{}: {error}{}", path.display(), advice(&error)),
    })?;
    let mut stdout = BufWriter::new(std::io::stdout().lock());
    report.print(style).try_for_each(|chunk| stdout.write_all(chunk.as_bytes()))?;
    Ok(stdout.flush()?)
}

fn advice(error: &FileError) -> &'static str {
    match error {
        FileError::Missing => ". The daemon keeps one under systemd, or where `history` in its config says",
        FileError::Io(error) if error.kind() == ErrorKind::PermissionDenied => ": run this with sudo",
        _ => "",
    }
}
