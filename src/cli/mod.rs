//! Arguments and output.

mod backup;
mod check;
mod demo;
mod generate;
mod get;
mod options;
mod output;
mod ping;
mod read;
mod report;
mod reset;
mod scan;
mod set;
mod simulate;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::options::Options;
use crate::daemon;
use crate::util::logging;

/// Polls Carlo Gavazzi energy meters on RS485 and serves their values to Prometheus.
///
/// Without a command it runs the exporter. Exit status: 0 done, 1 failed, 2 bad usage, 78 bad config.
#[derive(Parser)]
#[command(name = env!("CARGO_PKG_NAME"), version)]
struct Cli {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the exporter against simulated meters of every family
    Demo(simulate::Behaviour),
    /// Run only the simulated line, for this or another tool to poll
    Simulate(simulate::Arguments),
    /// Check the config without touching a port, and estimate each bus's load
    Check,
    /// Find the meters on a line, and print a config for them
    Scan(scan::Arguments),
    /// Read everything from one meter, once
    Read(read::Arguments),
    /// Test the link to one meter, with losses and answer times
    Ping(ping::Arguments),
    /// Tell what each meter and sum has used, from the history
    Report(report::Arguments),
    /// Write the history, the config and your profiles to a folder
    Backup(backup::BackupArguments),
    /// Bring the history, the config and your profiles back from a backup
    Restore(backup::RestoreArguments),
    /// Show a meter's settings
    Get(get::Arguments),
    /// Change one of a meter's settings
    Set(set::Arguments),
    /// Erase a meter's counters or peaks, or release its alarms
    Reset(reset::Arguments),
    /// Write the man pages or shell completions
    #[command(subcommand)]
    Generate(generate::What),
}

async fn dispatch(options: Options, command: Option<Command>) -> anyhow::Result<()> {
    match command {
        None => daemon::run(options.config()?, options.bind(":19602")?, |_| {}).await,
        Some(Command::Demo(behaviour)) => demo::run(&options, behaviour).await,
        Some(Command::Simulate(arguments)) => simulate::run(arguments).await,
        Some(Command::Check) => check::run(&options),
        Some(Command::Read(arguments)) => read::run(&options, arguments).await,
        Some(Command::Scan(arguments)) => scan::run(&options, arguments).await,
        Some(Command::Ping(arguments)) => ping::run(&options, arguments).await,
        Some(Command::Report(arguments)) => report::run(&options, arguments),
        Some(Command::Backup(arguments)) => backup::backup(&options, arguments),
        Some(Command::Restore(arguments)) => backup::restore(&options, arguments),
        Some(Command::Get(arguments)) => get::run(&options, arguments).await,
        Some(Command::Set(arguments)) => set::run(&options, arguments).await,
        Some(Command::Reset(arguments)) => reset::run(&options, arguments).await,
        Some(Command::Generate(what)) => generate::run(what, Cli::command()),
    }
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let Cli { options, command } = Cli::parse();
    logging::init(options.log_level, options.log_format);
    let result =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(anyhow::Error::from).and_then(
            |runtime| {
                let result = runtime.block_on(dispatch(options, command));
                // A name lookup or a stuck driver must not hold up the exit.
                runtime.shutdown_background();
                result
            },
        );
    result.map_or_else(|error| output::report(&error), |()| ExitCode::SUCCESS)
}
