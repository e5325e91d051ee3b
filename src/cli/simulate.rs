//! `simulate`: the simulated line alone.

use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use tokio::signal::unix::{SignalKind, signal};

use super::output::{BadUsage, output};
use crate::bus::{Device, Wire};
use crate::sim::{self, Endpoint, Fault, MeterSpec, Simulator};
use crate::util::shared::Shared;

#[derive(Args)]
#[command(after_long_help = sim::fault_help())]
pub struct Arguments {
    /// A meter, such as 1=em540 or 2-9=wm15. Options follow after commas: export, channels=N, loads=N, hours=N,
    /// code=N, 0xREGISTER=WORD. 1=dump:FILE replays a file from `read --dump`
    #[arg(long = "meter", value_name = "ADDRESSES=MODEL", default_values = sim::demo_meters())]
    meters: Vec<MeterSpec>,
    /// The line's speed. On a pseudo-terminal, a master at another speed gets no answer
    #[arg(long, default_value_t = 9600, value_parser = clap::value_parser!(u32).range(300..=1_000_000))]
    baud: u32,
    /// Make this path a symlink to the pseudo-terminal
    #[arg(long, value_name = "PATH", conflicts_with = "listen")]
    link: Option<PathBuf>,
    /// Be a gateway instead: tcp://127.0.0.1:5020 or rtu-over-tcp://127.0.0.1:4001
    #[arg(long, value_name = "URL")]
    listen: Option<Device>,
    #[command(flatten)]
    behaviour: Behaviour,
}

#[derive(Args)]
pub struct Behaviour {
    /// A fault to start with, such as late=0.05 or wrong-sequence@1; `simulate --help` lists them
    #[arg(long = "fault", value_name = "FAULT")]
    faults: Vec<Fault>,
    /// Read further faults, one a line, from this named pipe, or from standard input for -
    #[arg(long, value_name = "FILE")]
    commands: Option<PathBuf>,
    /// Log each exchange to this file as a line of JSON
    #[arg(long, value_name = "FILE")]
    frames: Option<PathBuf>,
    /// Freeze all values
    #[arg(long)]
    still: bool,
    /// The seed of the random faults
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let endpoint = match arguments.listen {
        None => Endpoint::Terminal { link: arguments.link.clone() },
        Some(Device::Network { framing, host, port }) => Endpoint::Network { framing, host, port },
        Some(Device::Serial(_)) => return Err(BadUsage("--listen takes a URL; for a path use --link".into()).into()),
    };
    let wire = Wire { baud: arguments.baud, ..Wire::default() };
    output(start(&arguments.meters, wire, endpoint, arguments.behaviour)?)?;
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    let _ = arguments.link.map(std::fs::remove_file);
    Ok(())
}

pub fn start(meters: &[MeterSpec], wire: Wire, endpoint: Endpoint, behaviour: Behaviour) -> anyhow::Result<Device> {
    let mut simulator = Simulator::new(meters, wire, behaviour.seed).map_err(BadUsage)?;
    simulator.still = behaviour.still;
    behaviour.faults.iter().try_for_each(|fault| simulator.inject(fault)).map_err(BadUsage)?;
    if let Some(path) = &behaviour.frames {
        let mut file = File::create(path).with_context(|| format!("cannot create {}", path.display()))?;
        simulator.observer = Some(Box::new(move |exchange| {
            let _ = serde_json::to_string(exchange).map(|line| file.write_all((line + "\n").as_bytes()));
        }));
    }
    let simulator = Shared::new(simulator);
    if let Some(path) = &behaviour.commands {
        let commands = open_commands(path).with_context(|| format!("cannot read {}", path.display()))?;
        let simulator = simulator.clone();
        std::thread::spawn(move || follow(commands, &simulator));
    }
    sim::start(simulator, endpoint)
}

fn open_commands(path: &Path) -> std::io::Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin()));
    }
    // A pipe that is also open for writing here does not end when one writer is done.
    Ok(Box::new(OpenOptions::new().read(true).write(path.metadata()?.file_type().is_fifo()).open(path)?))
}

fn follow(commands: impl Read, simulator: &Shared<Simulator>) {
    for line in BufReader::new(commands).lines().map_while(Result::ok).filter(|line| !line.trim().is_empty()) {
        match line.parse().and_then(|fault| simulator.lock().inject(&fault)) {
            Ok(()) => tracing::info!(fault = line.trim(), "applied"),
            Err(error) => tracing::error!("{error}"),
        }
    }
}
