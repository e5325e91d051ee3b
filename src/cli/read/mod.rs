//! `read`: one reading of everything, as a table, JSON or CSV.

mod csv;
mod grid;
mod table;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressFinish};

use super::options::Options;
use super::output::output;
use crate::control::ControlRequest;
use crate::control::socket::ControlClient;
use crate::store::readout::{Printout, Readout};
use crate::util::text::printable;

#[derive(Args)]
pub struct Arguments {
    /// The meter's name in the config
    meter: String,
    /// The table is in the display's units; JSON and CSV have the names and units of /metrics
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also save the raw registers, for a bug report. `simulate --meter 1=dump:FILE` replays them
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

pub async fn run(options: &Options, arguments: Arguments) -> anyhow::Result<()> {
    let client = ControlClient::new(options.config()?);
    let (bus, meter) = client.config().meter(&arguments.meter)?;
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    spinner.set_message(printable(&format!("Reading {}", meter.name)));
    spinner.enable_steady_tick(Duration::from_millis(120));
    let mut reading = Readout::default();
    let request = ControlRequest::Read { meter: meter.name.clone(), dump: arguments.dump.is_some() };
    client.submit(request, |event| reading = event).await?;
    drop(spinner);

    if let Some((path, dump)) = arguments.dump.zip(reading.dump.take()) {
        std::fs::write(&path, serde_json::to_string_pretty(&dump)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let printout = Printout::new(bus, meter, jiff::Timestamp::now(), reading);
    match arguments.format {
        Format::Table => output(table::render(&printout))?,
        Format::Json => output(format_args!("{:#}", printout.json()))?,
        Format::Csv => {
            output(csv::render(&printout)?.trim_end())?;
            printout.hints.iter().for_each(|hint| tracing::warn!("{}", hint.message));
        }
    }
    Ok(())
}
