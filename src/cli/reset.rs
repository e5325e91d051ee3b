//! `reset`: erases a meter's counters or peaks, or lists what it can erase.

use clap::Args;

use super::options::Options;
use super::output::output;
use super::set::{Consent, ask, write};
use crate::control::settings::{Action, Listing, ResetRow, SettingsRequest};
use crate::control::socket::ControlClient;
use crate::util::columns;

#[derive(Args)]
pub struct Arguments {
    /// The meter's name in the config. It needs `allow_writes = true` there
    meter: String,
    /// Such as partial-energy, total-energy, peaks or alarms. Left out, the meter's resets are listed
    what: Option<String>,
    /// On a WM50, which channels, loads, counters or variables: 1-8,12 or voltage,current_l1
    parts: Vec<String>,
    #[command(flatten)]
    consent: Consent,
}

pub async fn run(options: &Options, Arguments { meter, what, parts, consent }: Arguments) -> anyhow::Result<()> {
    if let Some(what) = what {
        let parts = (!parts.is_empty()).then(|| parts.join(","));
        return write(options, meter, Action::Reset { what, parts }, consent).await;
    }
    let listing: Listing<ResetRow> =
        ask(&ControlClient::new(options.config()?), SettingsRequest::ListResets { meter }).await?;
    let rows = listing.rows.iter().flat_map(|row| {
        [[&row.name, &*row.about]].into_iter().chain((!row.parts.is_empty()).then_some(["  parts:", &row.parts]))
    });
    output(format!("Meter {}\n\n{}", listing.meter, columns::table(["RESET", "WHAT IT DOES"], rows)))?;
    if let Some(cause) = listing.barred {
        eprintln!("note: {cause}");
    }
    Ok(())
}
