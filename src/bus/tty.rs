//! An open serial port that wakes its task only for input.
//!
//! tokio-serial's stream also wakes it each time a request has left, which is a third of all its waking.

use std::io::{self, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use mio_serial::{ClearBuffer, SerialPort, SerialStream};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};

pub struct Tty(AsyncFd<SerialStream>);

impl Tty {
    #[allow(unsafe_code)]
    pub fn new(port: SerialStream) -> io::Result<Self> {
        // SAFETY: the descriptor stays open and the same until the `AsyncFd` drops it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(port, Interest::READABLE) }?))
    }
}

impl Drop for Tty {
    /// Closing a port waits up to 30 s for its output to drain, which on a hung adapter it never does.
    fn drop(&mut self) {
        let _ = self.0.get_ref().clear(ClearBuffer::Output);
    }
}

impl AsyncRead for Tty {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        loop {
            let mut readiness = ready!(self.0.poll_read_ready(context))?;
            if let Ok(length) = readiness.try_io(|port| port.get_ref().read(buffer.initialize_unfilled())) {
                let length = length?;
                buffer.advance(length);
                // A short read has emptied the driver, which spares the next one that would find nothing.
                if length > 0 && buffer.remaining() > 0 {
                    readiness.clear_ready();
                }
                return Poll::Ready(Ok(()));
            }
        }
    }
}

/// A driver has room for far more than one request, so a write that would have to wait fails instead.
impl AsyncWrite for Tty {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.get_ref().write(bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
