//! `set`, and the preview, question and write that `reset` shares with it.

use anyhow::{Context, bail};
use clap::Args;
use serde::de::DeserializeOwned;
use tokio::signal::unix::{SignalKind, signal};

use super::options::Options;
use super::output::{confirm, output};
use crate::control::settings::{Action, Order, SettingsRequest, WritePreview, WriteReport};
use crate::control::{self, socket::ControlClient};
use crate::util::text::printable;

#[derive(Args)]
pub struct Arguments {
    /// The meter's name in the config. It needs `allow_writes = true` there
    meter: String,
    /// A setting as `get` lists it, such as ct_ratio or tariff
    setting: String,
    /// The new value, with or without its unit: 80, 400/5, 15 min, on
    #[arg(required = true, allow_negative_numbers = true)]
    value: Vec<String>,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Args)]
pub struct Consent {
    /// Print what would change and the frames, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    /// Send a reset or a tariff to every device on this meter's bus at once
    #[arg(long)]
    broadcast: bool,
}

pub async fn run(options: &Options, Arguments { meter, setting, value, consent }: Arguments) -> anyhow::Result<()> {
    write(options, meter, Action::Set { setting, value: value.join(" ") }, consent).await
}

pub(super) async fn ask<T: DeserializeOwned>(client: &ControlClient, request: SettingsRequest) -> anyhow::Result<T> {
    let mut answer = None;
    client.submit(control::ControlRequest::Settings(request), |event| answer = Some(event)).await?;
    answer.context("the daemon gave no answer")
}

pub(super) async fn write(options: &Options, meter: String, action: Action, consent: Consent) -> anyhow::Result<()> {
    let (client, order) =
        (ControlClient::new(options.config()?), Order { meter, action, broadcast: consent.broadcast });
    let preview: WritePreview = ask(&client, SettingsRequest::Preview(order.clone())).await?;
    let notes = preview.notes.iter().map(|note| format!("  {}", printable(note)));
    let shown = Vec::from_iter(preview.changes.iter().cloned().chain(notes)).join("\n");
    if consent.dry_run {
        return Ok(output(format!("{shown}\nDry run, so these frames are not sent:\n{}", preview.frames.join("\n")))?);
    }
    output(&shown)?;
    if !consent.yes {
        confirm(&shown)?;
    }
    // While these are caught, they cannot end a procedure halfway. The write takes a bounded time.
    let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup(), SignalKind::quit()];
    let _caught = kinds.map(signal).into_iter().collect::<Result<Vec<_>, _>>()?;
    let report: WriteReport = ask(&client, SettingsRequest::Write { order, seen: preview.seen }).await?;
    let done = report.done.iter().map(|line| format!("Done: {line}."));
    let printed = done.chain(report.advice.as_deref().map(printable)).try_for_each(output);
    if !report.failed.is_empty() {
        bail!(report.failed.join("\n"));
    }
    Ok(printed?)
}
