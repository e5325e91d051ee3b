//! `demo`: the real daemon on a simulated serial line.

mod past;

use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_blocking;

use crate::bus::Wire;
use crate::cli::options::Options;
use crate::cli::output::{BadUsage, output};
use crate::cli::simulate::{self, Behaviour};
use crate::config::Config;
use crate::daemon;
use crate::sim::{Endpoint, demo_config, demo_meters};

/// Longer than the history.
const AGE: &str = "hours=20000";

pub async fn run(options: &Options, behaviour: Behaviour) -> anyhow::Result<()> {
    let server = options.bind("127.0.0.1:19602")?;
    let folder = tempfile::Builder::new().prefix("gavazzi-demo-").tempdir()?;
    let meters: Vec<_> =
        demo_meters().map(|spec| format!("{spec},{AGE}").parse()).collect::<Result<_, _>>().map_err(BadUsage)?;
    let endpoint = Endpoint::Terminal { link: Some(folder.path().join("tty")) };
    let device = simulate::start(&meters, Wire::default(), endpoint, behaviour)?;

    let path = folder.path().join("config.toml");
    std::fs::write(&path, demo_config(&device.to_string()))?;
    let config = Config::load(&path)?;
    let count = meters.len();
    // A signal must not end the process now, or the folder would stay.
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    tracing::info!("making up 13 months of history");
    let config = tokio::select! {
        written = spawn_blocking(move || past::write(&config, &meters).map(|()| config)) => written??,
        _ = terminate.recv() => return Ok(()),
        _ = interrupt.recv() => return Ok(()),
    };
    let program = std::env::args().next().unwrap_or_default();
    let announce = |url: &str| {
        let _ = output(format!(
            "Polling {count} simulated meters at 9600 baud. Values appear within a few seconds. Ctrl-C stops.\n\n  \
             Status page  {url}/\n  Metrics      {url}/metrics\n  A command    {program} --config.file {path} read incomer\n  \
             A report     {program} --config.file {path} report",
            path = path.display()
        ));
    };
    daemon::run(config, server, announce).await
}
