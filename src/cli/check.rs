//! `check`: the daemon's own checks, and each bus's load.

use super::options::Options;
use super::output::output;
use crate::outputs::Outputs;
use crate::poll::Forecast;
use crate::store::Store;
use crate::util::text::{Problem, printable};

pub fn run(options: &Options) -> anyhow::Result<()> {
    let config = options.config()?;
    options.web_config()?;
    Outputs::new(&Store::default(), None).check(&config)?;
    let count = |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
    let mut warnings = config.warnings.clone();
    for bus in &config.buses {
        let forecast = Forecast::of_config(bus, &config.catalog);
        let (meters, baud) = (count(bus.meters.len(), "meter", "meters"), bus.port.wire.baud);
        let summary = printable(&format!("bus {:?} on {} at {baud} baud: {meters}", bus.name, bus.port.device));
        let rest = if forecast.has_flat_out { ", and the groups at \"0s\" take the rest" } else { "" };
        output(format!("{summary}, load {:.0} %{rest}", forecast.load * 100.0))?;
        forecast.waits_in_words().iter().try_for_each(|wait| output(format!("  {wait}")))?;
        if forecast.is_overloaded() {
            let message = format!("bus {:?} is overloaded: {}", bus.name, forecast.overload_message());
            warnings.push(Problem { file: config.path.clone(), line: Some(bus.lines.heading), message });
        } else if forecast.pacing.is_stretched() {
            output(format!("  That is normal for a full line. For fresher values, {}.", forecast.advice()))?;
        }
    }
    config.history.in_words().iter().try_for_each(output)?;
    if let Some(folder) = &config.backup_folder {
        output(printable(&format!("A backup is written to {} each night.", folder.display())))?;
    }
    if let Some(server) = &config.modbus_server {
        server.in_words().iter().try_for_each(output)?;
    }
    let meters = || config.buses.iter().flat_map(|bus| &bus.meters);
    if meters().any(|meter| meter.pinned.is_none()) {
        output("A meter without `model` is counted as an EM540.")?;
    }
    if meters().next().is_none() {
        output("No meter is configured: `gavazzi-exporter scan` finds them.")?;
    }
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(output(format!("{} is valid, with {}.", config.path.display(), count(warnings.len(), "warning", "warnings")))?)
}
