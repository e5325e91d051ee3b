//! From an address, as users write it, to a listening socket.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};

use anyhow::{Context, anyhow};
use socket2::{Domain, Socket, Type};

const BACKLOG: i32 = 128;
/// Left alone, the kernel holds up to 4 MB for each client that does not read: too much for a Pi.
const SEND_BUFFER_BYTES: usize = 128 * 1024;

/// `setting` names the flag or key that the address comes from.
pub fn listen(address: &str, setting: &str) -> anyhow::Result<TcpListener> {
    let explain = |error| explain(error, setting);
    let open = || -> anyhow::Result<TcpListener> {
        let socket = bind_first(&candidates(address)?, bind).map_err(explain)?;
        socket.listen(BACKLOG).map_err(explain)?;
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    };
    open().with_context(|| format!("cannot listen on {address:?}"))
}

fn candidates(address: &str) -> anyhow::Result<Vec<SocketAddr>> {
    let (host, port) = address
        .rsplit_once(':')
        .and_then(|(host, port)| Some((host, port.parse::<u16>().ok()?)))
        .context("expected :PORT or HOST:PORT, such as :19602, 127.0.0.1:19602 or [::1]:19602")?;
    if host.is_empty() {
        return Ok(vec![(Ipv6Addr::UNSPECIFIED, port).into(), (Ipv4Addr::UNSPECIFIED, port).into()]);
    }
    let mut addresses: Vec<_> = address.to_socket_addrs()?.collect();
    addresses.sort_by_key(SocketAddr::is_ipv6);
    Ok(addresses)
}

/// Skips addresses that this host lacks, but not one that is taken: half of the clients would reach the other program.
fn bind_first<S>(addresses: &[SocketAddr], bind: impl Fn(SocketAddr) -> io::Result<S>) -> io::Result<S> {
    let mut result = Err(ErrorKind::AddrNotAvailable.into());
    for &address in addresses {
        result = bind(address);
        if !result.as_ref().is_err_and(|error| error.kind() != ErrorKind::AddrInUse) {
            break;
        }
    }
    result
}

fn bind(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_send_buffer_size(SEND_BUFFER_BYTES)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn explain(error: io::Error, setting: &str) -> anyhow::Error {
    match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!("the port is in use; is gavazzi-exporter running already? Stop it, or choose another {setting}")
        }
        ErrorKind::AddrNotAvailable => anyhow!("this machine has no such address"),
        ErrorKind::PermissionDenied => anyhow!("permission denied; ports below 1024 need privileges"),
        _ => error.into(),
    }
}

#[cfg(test)]
mod tests {
    use nix::errno::Errno;

    use super::*;

    fn bound_when_ipv6_gives(errno: Option<Errno>) -> io::Result<String> {
        bind_first(&candidates(":19602").unwrap(), |address| match errno {
            Some(errno) if address.is_ipv6() => Err(errno.into()),
            _ => Ok(address.to_string()),
        })
    }

    #[test]
    fn a_bare_port_falls_back_to_ipv4_only_where_there_is_no_ipv6() {
        assert_eq!(bound_when_ipv6_gives(None).unwrap(), "[::]:19602");
        assert_eq!(bound_when_ipv6_gives(Some(Errno::EAFNOSUPPORT)).unwrap(), "0.0.0.0:19602");
        assert_eq!(bound_when_ipv6_gives(Some(Errno::EADDRNOTAVAIL)).unwrap(), "0.0.0.0:19602");
        assert_eq!(bound_when_ipv6_gives(Some(Errno::EADDRINUSE)).unwrap_err().kind(), ErrorKind::AddrInUse);
    }

    #[test]
    fn connections_inherit_the_small_send_buffer() {
        let listener = listen("127.0.0.1:0", "").unwrap();
        listener.set_nonblocking(false).unwrap();
        let _client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let connection = Socket::from(listener.accept().unwrap().0);
        // Linux doubles the size, for its own bookkeeping.
        assert!((SEND_BUFFER_BYTES..=2 * SEND_BUFFER_BYTES).contains(&connection.send_buffer_size().unwrap()));
    }

    #[test]
    fn errors_say_what_to_do() {
        let taken = listen("127.0.0.1:0", "").unwrap();
        let message = format!("{:#}", listen(&taken.local_addr().unwrap().to_string(), "").unwrap_err());
        assert!(message.contains("the port is in use"), "{message}");
        for address in ["", "19602", "127.0.0.1", ":65536", ":http", "[::1]"] {
            let message = format!("{:#}", listen(address, "").unwrap_err());
            assert!(message.contains("expected :PORT or HOST:PORT"), "{message}");
        }
    }
}
