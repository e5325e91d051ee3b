//! What a command prints, and how it ends.

use std::io::{IsTerminal, Write, stdin};
use std::process::ExitCode;

use anyhow::{bail, ensure};

use crate::outputs::web::WebConfigError;
use crate::util::logging;
use crate::util::text::Problems;

const EXIT_BAD_USAGE: u8 = 2;
const EXIT_BAD_CONFIG: u8 = 78;

/// A mistake in the arguments that clap cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadUsage(pub String);

/// Prints to standard output. Unlike `print!`, it does not panic when the reader has gone.
pub fn output(text: impl std::fmt::Display) -> std::io::Result<()> {
    let mut stdout = std::io::stdout().lock();
    writeln!(stdout, "{text}").and_then(|()| stdout.flush())
}

/// Asks before a write. `shown` is what has been printed about it.
pub fn confirm(shown: &str) -> anyhow::Result<()> {
    if !stdin().is_terminal() {
        bail!(BadUsage("there is no terminal to ask on, so nothing was written: add --yes".into()));
    }
    if !std::io::stdout().is_terminal() {
        eprintln!("{shown}");
    }
    eprint!("Write this? [y/N] ");
    let mut answer = String::new();
    stdin().read_line(&mut answer)?;
    ensure!(matches!(&*answer.trim().to_lowercase(), "y" | "yes"), "nothing was written");
    Ok(())
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
        return ExitCode::FAILURE;
    }
    let prefix = if logging::is_journal() { "<3>" } else { "error: " };
    for line in format!("{error:#}").lines() {
        let _ = writeln!(std::io::stderr(), "{prefix}{line}");
    }
    match error {
        _ if error.is::<Problems>() || error.is::<WebConfigError>() => ExitCode::from(EXIT_BAD_CONFIG),
        _ if error.is::<BadUsage>() => ExitCode::from(EXIT_BAD_USAGE),
        _ => ExitCode::FAILURE,
    }
}
