//! `scan`: finds meters, and prints a config for them.

mod ports;
mod proposal;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use clap::Args;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use tokio::signal::unix::{SignalKind, signal};

use self::proposal::{describe, setting};
use super::options::Options;
use super::output::{BadUsage, output};
use crate::bus::{Device, Parity, Wire};
use crate::config::Config;
use crate::control::ControlRequest;
use crate::control::scan::{BAUDS, DeviceKind, Scan, ScanEvent, ScanFinding, TIMEOUTS};
use crate::control::socket::ControlClient;
use crate::util::text::{Source, parse_duration, parse_list, printable};

const DEFAULT_ADDRESSES: &str = "1-16";
const RJ12_ADDRESS: &str = "255";
const RJ12_BAUD: u32 = 4800;
const WIDER: &str = "To search further: --addresses 1-255, with --baud and --parity if known.";

#[derive(Args)]
pub struct Arguments {
    /// A serial port, tcp://HOST:502 or rtu-over-tcp://HOST:4001. Without it, the serial ports are listed
    #[arg(long)]
    device: Option<Device>,
    /// The speeds to try, such as 9600 or 9600,19200 [default: all that the meters have]
    #[arg(long, requires = "device", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(300..=1_000_000))]
    baud: Vec<u32>,
    /// The parity to try [default: all that the meters have]
    #[arg(long, requires = "device", ignore_case = true)]
    parity: Option<Parity>,
    /// The addresses to ask, such as 1-32,100. They go up to 247, and to 255 on a WM14 or CPT
    #[arg(long, requires = "device", default_value = DEFAULT_ADDRESSES)]
    addresses: String,
    /// How long to wait at each address [default: 150ms at first, then 1500ms]
    #[arg(long, requires = "device", value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    /// Look at a CPT Advanced's RJ12 port: address 255, 4800 baud, RTS off and DTR on
    #[arg(long, requires = "device", conflicts_with_all = ["baud", "parity", "addresses"])]
    rj12: bool,
    /// The daemon's control socket [default: the config's]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?).filter(|time| TIMEOUTS.contains(time)).ok_or("it goes from 10ms to 10s".into())
}

fn say(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(text));
}

/// A scan is run to write the first config, so it must work without one.
fn config_or_defaults(options: &Options) -> anyhow::Result<Config> {
    Ok(options.config().or_else(|_| {
        if options.config_file.exists() {
            say(&format!("Going on without {}: `check` tells what is wrong with it.", options.config_file.display()));
        }
        Config::parse(&Source::new(&options.config_file, ""))
    })?)
}

/// The settings to try, likeliest first: that of a configured bus, then the factory's, then ever faster ones.
fn wires(arguments: &Arguments, device: &Device, config: &Config) -> Vec<Wire> {
    if arguments.rj12 {
        return vec![Wire { baud: RJ12_BAUD, ..Wire::default() }];
    }
    let configured = proposal::configured_bus(config, device).map(|bus| bus.port.wire);
    let mut listed = Vec::from_iter(configured);
    for protocol in config.catalog.profiles.iter().map(|profile| &profile.protocol) {
        for &baud in &protocol.bauds {
            listed.extend(protocol.parities.iter().map(|&parity| Wire { baud, parity, ..Wire::default() }));
        }
    }
    if !arguments.baud.is_empty() {
        let parities = [Parity::None, Parity::Even, Parity::Odd];
        listed.retain(|wire| arguments.baud.contains(&wire.baud));
        listed
            .extend(arguments.baud.iter().flat_map(|&baud| parities.map(|parity| Wire { baud, parity, stop_bits: 1 })));
    }
    listed.retain(|wire| BAUDS.contains(&wire.baud) && arguments.parity.is_none_or(|parity| parity == wire.parity));
    let factory = Wire::default().baud;
    listed.sort_by_key(|wire| {
        let is_rare = wire.parity == Parity::Odd || wire.baud < factory;
        (Some(*wire) != configured, is_rare, wire.baud < factory, wire.baud, wire.parity as u8)
    });
    listed.dedup();
    // A gateway's serial side is set in the gateway.
    listed.truncate(if matches!(device, Device::Serial(_)) { usize::MAX } else { 1 });
    listed
}

fn request(arguments: &Arguments, device: &Device, config: &Config) -> anyhow::Result<Scan> {
    let device = match device {
        Device::Serial(path) => Device::Serial(std::path::absolute(path)?),
        _ if arguments.rj12 => return Err(BadUsage("--rj12 needs a serial port".into()).into()),
        gateway => gateway.clone(),
    };
    let addresses = parse_list(if arguments.rj12 { RJ12_ADDRESS } else { &arguments.addresses }, 255)
        .and_then(|list| if list.is_empty() { Err("it is empty".into()) } else { Ok(list) })
        .map_err(|problem| BadUsage(format!("--addresses: {problem}")))?;
    let addresses = addresses.into_iter().map(|address| address as u8).collect();
    let wires = wires(arguments, &device, config);
    Ok(Scan { device, wires, addresses, timeout: arguments.timeout, rj12: arguments.rj12 })
}

fn follow(event: ScanEvent, bar: &ProgressBar, findings: &mut Vec<ScanFinding>) {
    match event {
        ScanEvent::Asking { wire, address, patient, left } => {
            let done = bar.elapsed().as_millis() as u64;
            bar.update(|state| {
                state.set_len(done + left.as_millis() as u64);
                state.set_pos(done);
            });
            let again = if patient { " again" } else { "" };
            bar.set_message(format!("{} left; address {address}{again} at {}", HumanDuration(left), setting(wire)));
        }
        ScanEvent::Found(finding) => {
            let place = |finding: &ScanFinding| (finding.address, finding.port.wire.baud);
            let known = findings.iter().position(|known| place(known) == place(&finding));
            if known.is_some() && matches!(finding.what, DeviceKind::Garbled) {
                return;
            }
            let line = format!("Address {} at {}", finding.address, setting(finding.port.wire));
            bar.suspend(|| say(&format!("{line}: {}", describe(&finding.what))));
            known.map(|index| findings.remove(index));
            findings.push(finding);
        }
    }
}

pub async fn run(options: &Options, arguments: Arguments) -> anyhow::Result<()> {
    let Some(device) = &arguments.device else { return Ok(output(ports::listing())?) };
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut config = config_or_defaults(options)?;
    config.control_socket = arguments.socket.clone().or(config.control_socket);
    let scan = request(&arguments, device, &config)?;
    let (device, client) = (scan.device.clone(), ControlClient::new(config));
    let addresses = if arguments.rj12 { RJ12_ADDRESS } else { &arguments.addresses };
    say(&format!("Asking addresses {addresses} on {device}. Ctrl-C stops, and prints what was found."));

    let bar =
        ProgressBar::new(1).with_style(ProgressStyle::with_template("[{bar:16}] {wide_msg}")?.progress_chars("=> "));
    let mut findings = Vec::new();
    let request = ControlRequest::Scan(scan);
    let result = tokio::select! {
        result = client.submit(request, |event| follow(event, &bar, &mut findings)) => result.map(|()| true),
        _ = interrupt.recv() => Ok(false),
        _ = terminate.recv() => Ok(false),
    };
    bar.finish_and_clear();

    let meters = findings.iter().filter(|finding| matches!(finding.what, DeviceKind::Meter { .. })).count();
    if !findings.is_empty() {
        let is_whole = matches!(result, Ok(true));
        let proposal = proposal::Proposal { device: &ports::stable(&device), config: client.config(), is_whole };
        output(proposal.render(&mut findings, addresses, arguments.timeout))?;
    }
    ensure!(result? || meters > 0, "stopped before a meter was found");
    ensure!(meters > 0, "no known meter was found.\n{}\n{WIDER}", advice(&device, &findings));
    say(&format!("Found {meters} meter{}.", if meters == 1 { "" } else { "s" }));
    if proposal::has_several_settings(&findings) {
        say(proposal::SEVERAL_SETTINGS);
    }
    if arguments.addresses == DEFAULT_ADDRESSES && !arguments.rj12 {
        say(WIDER);
    }
    Ok(())
}

fn advice(device: &Device, findings: &[ScanFinding]) -> &'static str {
    match device {
        _ if findings.iter().filter(|finding| matches!(finding.what, DeviceKind::Garbled)).count() > 2 => {
            "So many garbled answers mean noise or another master: check termination, bias and what else is connected."
        }
        _ if !findings.is_empty() => "What did answer is listed above.",
        Device::Serial(_) => "Check that the meters have power and are out of their menus, and try swapping A and B.",
        Device::Network { .. } => {
            "Check the gateway's speed and parity, and try the other of tcp:// and rtu-over-tcp://."
        }
    }
}
