//! The byte stream under a bus: a serial port or a TCP connection.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::OnceCell;
use tokio::time::timeout;

use super::claim::{Claimant, claim};
use super::tty::Tty;
use super::{Device, Port, serial};

const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Keeps firewalls from forgetting a quiet connection.
const KEEPALIVE: Duration = Duration::from_secs(15);

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub type Connector = Box<dyn Fn(&Port) -> BoxFuture<'static, io::Result<Box<dyn Stream>>> + Send + Sync>;

/// The first connection to a gateway claims it, for as long as the connector lives.
pub fn connector(claimant: Claimant) -> Connector {
    let claimed = Arc::new(OnceCell::new());
    Box::new(move |port| {
        let (port, claimed) = (port.clone(), claimed.clone());
        Box::pin(async move {
            if port.device.is_gateway() {
                claimed.get_or_try_init(|| claim(&port.device, claimant)).await?;
            }
            timeout(OPEN_TIMEOUT, connect(port)).await.map_err(|_| io::Error::other("it does not respond"))?
        })
    })
}

async fn connect(port: Port) -> io::Result<Box<dyn Stream>> {
    Ok(match port.device.clone() {
        // A sick USB driver can block in open, and other buses must not wait for it.
        Device::Serial(path) => {
            Box::new(Tty::new(tokio::task::spawn_blocking(move || serial::open(&path, &port)).await??)?)
        }
        Device::Network { host, port, .. } => Box::new(connect_tcp(&host, port).await?),
    })
}

async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let unresolved = || io::Error::other("its name cannot be resolved: check the spelling and the DNS server");
    let mut failure = unresolved();
    for address in tokio::net::lookup_host((host, port)).await.map_err(|_| unresolved())? {
        failure = io::Error::other(match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
            Ok(Ok(stream)) => {
                stream.set_nodelay(true)?;
                SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
                return Ok(stream);
            }
            Ok(Err(error)) if error.kind() == io::ErrorKind::ConnectionRefused => {
                "the connection is refused: check the port number, and that no other client occupies the gateway".into()
            }
            Ok(Err(error)) => format!("{}: check the gateway's address, power and network", error.kind()),
            Err(_) => "no answer: check the gateway's address, power and network".into(),
        });
    }
    Err(failure)
}
