//! `get`: a meter's settings, in the user's units.

use clap::{Args, ValueEnum};

use super::options::Options;
use super::output::output;
use super::set::ask;
use crate::control::settings::{Listing, SettingRow, SettingsRequest};
use crate::control::socket::ControlClient;
use crate::util::columns;

/// A longer list of values is shown only for a setting that is asked for by name.
const LONGEST_ALLOWED: usize = 110;

#[derive(Args)]
pub struct Arguments {
    /// The meter's name in the config
    meter: String,
    /// One setting, or the first words of several, such as alarm_3. The password is shown only if it is named
    setting: Option<String>,
    /// The form of the output
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Json,
}

pub async fn run(options: &Options, Arguments { meter, setting, format }: Arguments) -> anyhow::Result<()> {
    let listing: Listing<SettingRow> =
        ask(&ControlClient::new(options.config()?), SettingsRequest::Get { meter, setting }).await?;
    if format == Format::Json {
        return Ok(output(serde_json::to_string_pretty(&listing.rows)?)?);
    }
    let rows = listing.rows.iter().map(|row| {
        let is_long = row.allowed.len() > LONGEST_ALLOWED && listing.rows.len() > 1;
        let allowed = if is_long { "many: name the setting to see them" } else { &row.allowed };
        [&*row.name, &row.shown, if row.writable { "yes" } else { "no" }, allowed]
    });
    output(format!("Meter {}\n", listing.meter))?;
    output(columns::table(["SETTING", "VALUE", "WRITABLE", "ALLOWED"], rows))?;
    if let [row] = &listing.rows[..] {
        output(format!("\n{}.", row.about))?;
    }
    if let Some(cause) = listing.barred.filter(|_| listing.rows.len() > 1) {
        eprintln!("note: {cause}");
    }
    Ok(())
}
