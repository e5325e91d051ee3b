//! Limits on how many connections there are, and on how long each may make no progress.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::util::shared::Shared;

pub(super) const MAX_CONNECTIONS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The TLS handshake or a request's header is arriving.
    Asking,
    /// An answer is being prepared, or waits for the client to read.
    Answering,
    /// All that there is to send has been sent.
    Idle,
}

impl Stage {
    fn patience(self) -> Duration {
        Duration::from_secs(match self {
            Self::Asking => 10,
            Self::Answering => 30,
            // Longer than any usual scrape interval, so that Prometheus shakes hands only once.
            Self::Idle => 330,
        })
    }
}

/// What a connection is doing, and since when.
#[derive(Clone)]
pub(super) struct Activity(Shared<(Stage, Instant)>);

impl Activity {
    pub(super) fn request_arrived(&self) {
        *self.0.lock() = (Stage::Answering, Instant::now());
    }

    fn advance(&self, from: &[Stage], to: Stage) {
        let mut state = self.0.lock();
        if from.contains(&state.0) {
            *state = (to, Instant::now());
        }
    }

    fn is_overdue(&self) -> bool {
        let (stage, since) = *self.0.lock();
        since.elapsed() >= stage.patience()
    }
}

#[derive(Default)]
pub(super) struct Connections(Vec<(Activity, JoinHandle<()>)>);

impl Connections {
    /// A new connection replaces the longest stalled one if need be, so stalled clients cannot lock Prometheus out.
    pub(super) fn spawn<S, F>(&mut self, stream: S, serve: impl FnOnce(TrackedStream<S>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.close_overdue();
        if self.0.len() >= MAX_CONNECTIONS {
            self.0.sort_by_key(|(activity, _)| activity.0.lock().1);
            self.0.remove(0).1.abort();
        }
        let activity = Activity(Shared::new((Stage::Asking, Instant::now())));
        self.0.push((activity.clone(), tokio::spawn(serve(TrackedStream { stream, activity }))));
    }

    pub(super) fn close_overdue(&mut self) {
        for (_, task) in self.0.iter().filter(|(activity, _)| activity.is_overdue()) {
            task.abort();
        }
        self.0.retain(|(_, task)| !task.is_finished());
    }
}

/// A stream that reports its progress.
pub(super) struct TrackedStream<S> {
    pub(super) stream: S,
    pub(super) activity: Activity,
}

impl<S: AsyncRead + Unpin> AsyncRead for TrackedStream<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(cx, buffer);
        if read.is_ready() {
            self.activity.advance(&[Stage::Idle], Stage::Asking);
        }
        read
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for TrackedStream<S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        match written {
            Poll::Ready(_) => self.activity.advance(&[Stage::Answering, Stage::Idle], Stage::Idle),
            Poll::Pending => self.activity.advance(&[Stage::Idle], Stage::Answering),
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

    use super::*;

    const PIPE_BYTES: usize = 64;

    /// Answers each line with `answer_bytes` bytes.
    async fn serve(mut stream: TrackedStream<DuplexStream>, answer_bytes: usize) {
        while let Ok(byte) = stream.read_u8().await {
            if byte == b'\n' {
                stream.activity.request_arrived();
                stream.write_all(&vec![0; answer_bytes]).await.unwrap();
            }
        }
    }

    /// Seconds until the server hangs up on a client that sends `first`, then `each_second`, and never reads.
    async fn lifetime(first: &str, each_second: &str, answer_bytes: usize) -> u64 {
        let (mut client, server) = duplex(PIPE_BYTES);
        let mut connections = Connections::default();
        connections.spawn(server, |stream| serve(stream, answer_bytes));
        let start = Instant::now();
        client.write_all(first.as_bytes()).await.unwrap();
        while client.write(each_second.as_bytes()).await.is_ok() {
            tokio::time::sleep(Duration::from_secs(1)).await;
            connections.close_overdue();
            tokio::task::yield_now().await;
        }
        start.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn each_kind_of_stall_ends_after_its_own_time() {
        assert_eq!(lifetime("", "", 1).await, 10, "silent");
        assert_eq!(lifetime("", "x", 1).await, 10, "a header that trickles");
        assert_eq!(lifetime("\n", "x", 1).await, 10, "a second header that trickles");
        assert_eq!(lifetime("\n", "x", 2 * PIPE_BYTES).await, 30, "an answer that is not read");
        assert_eq!(lifetime("\n", "", 1).await, 330, "idle between scrapes");
    }
}
