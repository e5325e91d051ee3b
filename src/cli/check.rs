//! `check`: the daemon's own checks, and each bus's load.

use super::{Options, output, run};
use crate::poll::Load;
use crate::text::{Problem, printable};

pub fn run(options: &Options) -> anyhow::Result<()> {
    let config = options.config()?;
    run::web_config(options)?;
    let count = |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
    let mut warnings = config.warnings.clone();
    for bus in &config.buses {
        let (load, wire) = (Load::estimate(bus, &config.catalog), bus.port.wire);
        let meters = count(bus.meters.len(), "meter", "meters");
        let flat_out =
            bus.meters.iter().flat_map(|meter| meter.polling.intervals).flatten().any(|interval| interval.is_zero());
        let rest = if flat_out { ", and the groups at \"0s\" take the rest" } else { "" };
        let summary = format!("bus {:?} on {} at {} baud: {meters}", bus.name, bus.port.device, wire.baud);
        output(format!("{}, load {:.0} %{rest}", printable(&summary), load.total * 100.0))?;
        if load.total > 1.0 {
            let message = format!("bus {:?} is overloaded: {}", bus.name, load.overload_message());
            warnings.push(Problem { file: config.path.clone(), line: Some(bus.lines.heading), message });
        }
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
