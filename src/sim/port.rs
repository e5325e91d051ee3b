//! Puts the simulated line on a pseudo-terminal or a TCP port, on a thread of its own.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use anyhow::{Context, ensure};
use tokio::net::TcpListener;
use tokio_serial::{SerialPort, SerialStream};

use super::fault::FaultKind;
use super::line::serve;
use super::simulator::Simulator;
use crate::bus::{Device, Framing};
use crate::util::shared::Shared;
use crate::util::timer::Timer;

/// To simulate a hung adapter, the terminal is set to this speed. It is mute until the master opens it and sets its own.
const HUNG_BAUD: u32 = 50;

pub enum Endpoint {
    Terminal { link: Option<PathBuf> },
    Network { framing: Framing, host: String, port: u16 },
}

/// Returns once a master can connect, with what it should connect to.
pub fn start(simulator: Shared<Simulator>, endpoint: Endpoint) -> anyhow::Result<Device> {
    let (ready, device) = mpsc::channel();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new().name("simulator".into()).spawn(move || {
        let announce = |device| drop(ready.send(Ok(device)));
        let result = match endpoint {
            Endpoint::Terminal { link } => runtime.block_on(on_terminal(&simulator, link, announce)),
            Endpoint::Network { framing, host, port } => {
                runtime.block_on(on_network(&simulator, framing, host, port, announce))
            }
        };
        if let Some(Err(error)) = result.err().and_then(|error| ready.send(Err(error)).err()).map(|unsent| unsent.0) {
            tracing::error!("the simulator has stopped: {error:#}");
        }
    })?;
    device.recv()?
}

async fn until_unplugged_is(simulator: &Shared<Simulator>, unplugged: bool) {
    let mut changes = simulator.lock().changes.subscribe();
    while simulator.lock().faults.any(FaultKind::Unplug).is_some() != unplugged {
        let _ = changes.changed().await;
    }
}

async fn on_terminal(
    simulator: &Shared<Simulator>,
    link: Option<PathBuf>,
    announce: impl Fn(Device),
) -> anyhow::Result<()> {
    loop {
        let (baud, mut hangs) = {
            let simulator = simulator.lock();
            (simulator.wire.baud, simulator.hangs())
        };
        // The far end stays open here too, or this end would fail whenever no master has it.
        let (near, mut far) = SerialStream::pair().context("cannot create a pseudo-terminal")?;
        far.set_baud_rate(baud)?;
        let name = PathBuf::from(far.name().context("the pseudo-terminal has no name")?);
        if simulator.lock().faults.any(FaultKind::Console).is_some() {
            std::fs::set_permissions(&name, PermissionsExt::from_mode(0o020))?;
        }
        if let Some(link) = &link {
            remove_link(link)?;
            std::os::unix::fs::symlink(&name, link).with_context(|| format!("cannot create {}", link.display()))?;
        }
        announce(Device::Serial(link.clone().unwrap_or(name)));
        let hears = move |hangs_now| {
            if std::mem::replace(&mut hangs, hangs_now) != hangs_now {
                let _ = far.set_baud_rate(HUNG_BAUD);
            }
            far.baud_rate().is_ok_and(|set| set == baud)
        };
        serve(simulator, near, Framing::Rtu, Timer::precise(), hears).await?;
        link.as_deref().map(remove_link).transpose()?;
        until_unplugged_is(simulator, false).await;
    }
}

fn remove_link(link: &Path) -> anyhow::Result<()> {
    if let Ok(existing) = link.symlink_metadata() {
        ensure!(existing.is_symlink(), "{} exists and is not a link", link.display());
        std::fs::remove_file(link)?;
    }
    Ok(())
}

async fn on_network(
    simulator: &Shared<Simulator>,
    framing: Framing,
    host: String,
    mut port: u16,
    announce: impl Fn(Device),
) -> anyhow::Result<()> {
    loop {
        let listener =
            TcpListener::bind((&*host, port)).await.with_context(|| format!("cannot listen on {host}:{port}"))?;
        port = listener.local_addr()?.port();
        announce(Device::Network { framing, host: host.clone(), port });
        loop {
            let (stream, _) = tokio::select! {
                client = listener.accept() => client?,
                () = until_unplugged_is(simulator, true) => break,
            };
            let _ = stream.set_nodelay(true);
            let (simulator, hangs) = (simulator.clone(), simulator.lock().hangs());
            tokio::spawn(async move { serve(&simulator, stream, framing, Timer::precise(), |now| now == hangs).await });
        }
        drop(listener);
        until_unplugged_is(simulator, false).await;
    }
}
