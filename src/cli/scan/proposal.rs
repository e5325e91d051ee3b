//! A scan's findings as a config. It has no top-level key, so it also runs when appended to another.

use std::time::Duration;

use humantime::format_duration;

use crate::bus::{Device, Parity, Port, Wire};
use crate::config::{BusConfig, Config};
use crate::control::scan::{DeviceKind, ScanFinding};
use crate::util::text::printable;

pub const SEVERAL_SETTINGS: &str =
    "A bus has one speed and parity, and these meters differ: set them alike at their keypads, then scan again.";

pub fn setting(wire: Wire) -> String {
    match wire.parity {
        Parity::None => format!("{} baud", wire.baud),
        parity => format!("{} baud, {parity} parity", wire.baud),
    }
}

pub fn describe(what: &DeviceKind) -> String {
    match what {
        DeviceKind::Meter { info, doubtful } => {
            let parts = [("", &info.variant), ("serial ", &info.serial), ("firmware ", &info.firmware)];
            let known = parts.iter().filter(|(_, text)| !text.is_empty()).map(|(name, text)| format!(", {name}{text}"));
            let doubt = ". Its answers vary or are garbled: two meters may share this address, or the line is noisy";
            format!("{}{}{}", info.model, String::from_iter(known), if *doubtful { doubt } else { "" })
        }
        DeviceKind::Other(problem) => problem.clone(),
        DeviceKind::Garbled => "garbled answers: two meters may share this address, or the line is noisy".to_owned(),
    }
}

pub fn configured_bus<'a>(config: &'a Config, device: &Device) -> Option<&'a BusConfig> {
    config.buses.iter().map(|bus| &**bus).find(|bus| bus.port.device.identity() == device.identity())
}

fn meters(findings: &[ScanFinding]) -> impl DoubleEndedIterator<Item = &ScanFinding> {
    findings.iter().filter(|finding| matches!(finding.what, DeviceKind::Meter { .. }))
}

pub fn has_several_settings(findings: &[ScanFinding]) -> bool {
    meters(findings).any(|one| meters(findings).any(|other| one.port.wire != other.port.wire))
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn comment(text: &str) -> String {
    format!("# {}", printable(text))
}

fn unused(name: &str, taken: &[&str]) -> String {
    let numbered = (2..).map(|number| format!("{name}-{number}"));
    [name.to_owned()].into_iter().chain(numbered).find(|name| !taken.contains(&&**name)).unwrap_or_default()
}

pub struct Proposal<'a> {
    pub device: &'a Device,
    /// The existing config. Buses and meters that it has keep their names, and new ones get other names.
    pub config: &'a Config,
    pub is_whole: bool,
}

impl Proposal<'_> {
    pub fn render(&self, findings: &mut [ScanFinding], addresses: &str, timeout: Option<Duration>) -> String {
        // The setting with the most meters, and of equals the likeliest.
        let count = |wire: Wire| meters(findings).filter(|finding| finding.port.wire == wire).count();
        let chosen = meters(findings).rev().max_by_key(|finding| count(finding.port.wire));
        let Some(port) = chosen.or(findings.first()).map(|finding| finding.port.clone()) else { return String::new() };
        findings.sort_by_key(|finding| (finding.port.wire != port.wire, finding.address));

        let mut lines = vec![
            comment(&format!("From `gavazzi-exporter scan` of addresses {addresses}.")),
            comment("Give each meter a name to keep: its history is stored under that name."),
        ];
        lines.extend((!self.is_whole).then(|| comment("The scan was stopped early, so there may be more meters.")));
        lines.extend(has_several_settings(findings).then(|| comment(SEVERAL_SETTINGS)));
        lines.extend(self.bus(&port));
        // Only a longer wait is worth keeping: a shorter one was for the scan's sake.
        let longer = timeout.filter(|timeout| *timeout > Duration::from_secs(1));
        lines.extend(longer.map(|timeout| format!("timeout = \"{}\"", format_duration(timeout))));
        lines.extend(findings.iter().flat_map(|finding| self.meter(finding, port.wire)));
        lines.join("\n")
    }

    fn bus(&self, port: &Port) -> Vec<String> {
        let taken = Vec::from_iter(self.config.buses.iter().map(|bus| &*bus.name));
        let name =
            configured_bus(self.config, self.device).map_or_else(|| unused("rs485", &taken), |bus| bus.name.clone());
        let mut lines =
            vec![format!("\n[[bus]]\nname = {}\ndevice = {}", quoted(&name), quoted(&self.device.to_string()))];
        if self.device.is_gateway() {
            lines.push(comment("Not detected: make these match the gateway's serial side, as they time the requests."));
        }
        lines.push(format!("baud = {}\nparity = \"{}\"", port.wire.baud, port.wire.parity));
        let unusual = [
            (port.wire.stop_bits != 1).then(|| format!("stop_bits = {}", port.wire.stop_bits)),
            port.rts.map(|level| format!("rts = {level}")),
            port.dtr.map(|level| format!("dtr = {level}")),
            port.rs485.then(|| "rs485 = true".to_owned()),
            (!port.connect_pause.is_zero())
                .then(|| format!("connect_pause = \"{}\"", format_duration(port.connect_pause))),
            (!port.keep_connection).then(|| "keep_connection = false".to_owned()),
        ];
        lines.extend(unusual.into_iter().flatten());
        lines
    }

    fn meter(&self, finding: &ScanFinding, wire: Wire) -> Vec<String> {
        let ScanFinding { address, what, port } = finding;
        let mut lines = vec![String::new(), comment(&describe(what))];
        let (model, mut is_active) = match what {
            DeviceKind::Meter { info, .. } => (&*info.model, true),
            _ => ("unknown", false),
        };
        if port.wire != wire {
            lines.push(comment(&format!("Left out, because it is at {}.", setting(port.wire))));
            is_active = false;
        }
        if self.config.catalog.models().any(|known| known.name() == model && known.profile.built_in.is_none()) {
            lines.push(comment("Its profile is your own: keep `profiles_dir` at the top of the config."));
        }
        let configured = configured_bus(self.config, self.device).into_iter().flat_map(|bus| &bus.meters);
        let name = configured.filter(|meter| meter.address == *address).map(|meter| meter.name.clone()).next();
        let name = name.unwrap_or_else(|| {
            let taken = self.config.buses.iter().flat_map(|bus| &bus.meters).map(|meter| &*meter.name);
            unused(&format!("{model}-{address}"), &Vec::from_iter(taken))
        });
        let table = format!("[[bus.meter]]\nname = {}\naddress = {address}", quoted(&name));
        lines.extend(table.lines().map(|line| format!("{}{line}", if is_active { "" } else { "#" })));
        lines
    }
}
