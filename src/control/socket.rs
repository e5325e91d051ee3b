//! The control socket: one request as a line of JSON, then a line for each event and one for the end.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use futures_util::future::{join, try_join};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use super::events::EventSender;
use super::request::{ControlRequest, execute};
use super::settings::SettingsRequest;
use crate::bus_task::Site;
use crate::config::Config;

const LONGEST_REQUEST: u64 = 1 << 20;
const OTHER_VERSION: &str = "the daemon is of another version: restart it";
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ControlReply {
    Event(serde_json::Value),
    Done,
    Failed(String),
    /// The daemon has none of the ports concerned, so the caller opens them itself.
    Declined,
}

#[derive(Serialize, Deserialize)]
struct Envelope<R> {
    /// The caller's config file. A meter's name means nothing in another daemon's config.
    config: Option<PathBuf>,
    /// The identity of each of its devices.
    devices: Vec<String>,
    request: R,
}

impl Envelope<ControlRequest> {
    fn is_for(&self, site: &Site) -> anyhow::Result<bool> {
        let own = Vec::from_iter(site.config.buses.iter().map(|bus| bus.port.device.identity()));
        let polls = |device: &String| own.contains(device);
        // A scan names no meter.
        if let ControlRequest::Scan(scan) = &self.request {
            return Ok(polls(&scan.device.identity()));
        }
        if self.config.as_ref().is_none_or(|path| site.config.path.canonicalize().is_ok_and(|own| own == *path)) {
            return Ok(true);
        }
        if let Some(device) = self.devices.iter().find(|device| polls(device)) {
            bail!(
                "a daemon polls {device} with another config, {}: pass that as --config.file",
                site.config.path.display()
            );
        }
        Ok(false)
    }
}

#[derive(Default)]
pub struct Listener(Option<(PathBuf, UnixListener)>);

impl Listener {
    /// A failure is only logged: polling matters more than the socket.
    pub fn listen(&mut self, path: Option<&Path>) {
        if self.0.as_ref().map(|(own, _)| own.as_path()) == path {
            return;
        }
        *self = Self(None);
        let Some(path) = path else { return };
        match bind(path) {
            Ok(listener) => self.0 = Some((path.to_owned(), listener)),
            Err(error) => tracing::warn!(
                "cannot create the control socket {}: {error}. Commands such as `read` need it: set `control_socket`",
                path.display()
            ),
        }
    }

    pub async fn accept(&self) -> UnixStream {
        let Some((_, listener)) = &self.0 else { return std::future::pending().await };
        loop {
            match listener.accept().await {
                Ok((client, _)) => return client,
                Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some((path, _)) = &self.0 {
            let _ = fs::remove_file(path);
        }
    }
}

fn bind(path: &Path) -> anyhow::Result<UnixListener> {
    if let Ok(existing) = fs::symlink_metadata(path) {
        anyhow::ensure!(existing.file_type().is_socket(), "another file is in its place");
        match std::os::unix::net::UnixStream::connect(path) {
            Ok(_) => bail!("another exporter is using it"),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            Err(error) => return Err(error.into()),
        }
    }
    path.parent().map(fs::create_dir_all).transpose()?;
    // Nobody can connect before `listen`, and by then the permissions admit only the user and group.
    let socket = tokio::net::UnixSocket::new_stream()?;
    socket.bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    Ok(socket.listen(16)?)
}

pub async fn serve(client: impl AsyncRead + AsyncWrite, site: watch::Receiver<Arc<Site>>) {
    let (reader, mut writer) = tokio::io::split(client);
    let mut reader = BufReader::new(reader.take(LONGEST_REQUEST));
    let work = async {
        let mut line = String::new();
        timeout(CLIENT_TIMEOUT, reader.read_line(&mut line)).await??;
        let envelope: Envelope<ControlRequest> = serde_json::from_str(&line).context(OTHER_VERSION)?;
        let site = site.borrow().clone();
        if !envelope.is_for(&site)? {
            return Ok(ControlReply::Declined);
        }
        let (sender, mut events) = mpsc::unbounded_channel();
        let delivery = async {
            while let Some(event) = events.recv().await {
                send(&mut writer, &ControlReply::Event(event)).await?;
            }
            Ok(())
        };
        // The events before a failure are still delivered, but a client that takes no more ends the work.
        let execution = async { anyhow::Ok(execute(envelope.request, &site, EventSender(sender)).await) };
        tokio::select! {
            ended = try_join(execution, delivery) => ended.and_then(|(result, ())| result).map(|()| ControlReply::Done),
            _ = reader.read_u8() => Err(anyhow!("the command was interrupted")),
        }
    };
    let end = work.await.unwrap_or_else(|error| ControlReply::Failed(format!("{error:#}")));
    let _ = send(&mut writer, &end).await;
}

async fn send(writer: &mut (impl AsyncWrite + Unpin), message: &impl Serialize) -> anyhow::Result<()> {
    let line = serde_json::to_string(message)? + "\n";
    Ok(timeout(CLIENT_TIMEOUT, writer.write_all(line.as_bytes())).await??)
}

/// Carries out requests through the daemon if one runs, and else on the ports themselves.
pub struct ControlClient(Site);

impl ControlClient {
    pub fn new(config: Config) -> Self {
        Self(Site::direct(config))
    }

    pub fn config(&self) -> &Config {
        &self.0.config
    }

    pub async fn submit<E: DeserializeOwned>(
        &self,
        request: ControlRequest,
        mut on_event: impl FnMut(E),
    ) -> anyhow::Result<()> {
        let mut deliver = |event| serde_json::from_value(event).map(&mut on_event).map_err(anyhow::Error::from);
        if let Some(path) = &self.0.config.control_socket {
            match UnixStream::connect(path).await {
                Ok(daemon) => {
                    if self.ask_daemon(daemon, &request, &mut deliver).await? {
                        return Ok(());
                    }
                }
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {}
                // The daemon's config decides on writes, and it must learn of them.
                Err(error) if error.kind() == ErrorKind::PermissionDenied && leads_to_write(&request) => {
                    bail!("the daemon's socket {} is closed to this user: use sudo, or join its group", path.display())
                }
                // Safe, because a port that the daemon holds will not open.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => tracing::warn!(
                    "the daemon's socket {} is closed to this user, so the port is opened directly. If that fails, \
                     use sudo or join the daemon's group",
                    path.display()
                ),
                Err(error) => bail!("cannot reach the daemon on {}: {error}", path.display()),
            }
        }
        let (sender, mut events) = mpsc::unbounded_channel();
        let delivery = async move {
            while let Some(event) = events.recv().await {
                deliver(event)?;
            }
            Ok(())
        };
        let (result, delivered) = join(execute(request, &self.0, EventSender(sender)), delivery).await;
        delivered.and(result)
    }

    /// Tells whether the daemon took the request on.
    async fn ask_daemon(
        &self,
        mut daemon: UnixStream,
        request: &ControlRequest,
        mut deliver: impl FnMut(serde_json::Value) -> anyhow::Result<()>,
    ) -> anyhow::Result<bool> {
        let config = &self.0.config;
        let devices = config.buses.iter().map(|bus| bus.port.device.identity()).collect();
        send(&mut daemon, &Envelope { config: config.path.canonicalize().ok(), devices, request }).await?;
        let mut lines = BufReader::new(daemon).lines();
        while let Ok(Some(line)) = lines.next_line().await {
            match serde_json::from_str(&line).context(OTHER_VERSION)? {
                ControlReply::Event(event) => deliver(event).context(OTHER_VERSION)?,
                ControlReply::Done => return Ok(true),
                ControlReply::Declined => return Ok(false),
                ControlReply::Failed(message) => bail!(message),
            }
        }
        if matches!(request, ControlRequest::Settings(SettingsRequest::Write { .. })) {
            bail!(
                "the daemon stopped during the write, so the result is unknown: look at the meter before you try \
                 again, and on a WM14 or CPT Advanced check that set_point_control is on"
            );
        }
        bail!("the daemon stopped before the command was done")
    }
}

fn leads_to_write(request: &ControlRequest) -> bool {
    matches!(request, ControlRequest::Settings(SettingsRequest::Preview(_) | SettingsRequest::Write { .. }))
}
