//! Accepts connections, and serves a router over them with TLS, authentication and gzip.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;
use tokio_rustls::TlsAcceptor;
use tower_http::CompressionLevel;
use tower_http::compression::CompressionLayer;
use tracing::{debug, warn};

use super::auth::Authenticator;
use super::config::{Access, WebConfig};
use super::connections::{Activity, Connections, TrackedStream};
use crate::util::listen::listen;

const MAX_HEADER_BYTES: usize = 16 * 1024;
const BUFFER_BYTES: usize = 32 * 1024;
const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(1);
const TLS_HANDSHAKE_RECORD: u8 = 22;
const USE_HTTPS: &[u8] = b"HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\nUse https:// on this port.\n";

pub(crate) struct Server {
    listener: std::net::TcpListener,
    address: SocketAddr,
    config: WebConfig,
}

impl Server {
    pub(crate) fn bind(address: &str, config: WebConfig) -> anyhow::Result<Self> {
        let listener = listen(address, "--web.listen-address")?;
        Ok(Self { address: listener.local_addr()?, listener, config })
    }

    pub(crate) fn url(&self) -> String {
        let scheme = if self.config.access.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.address)
    }

    /// Serves for ever on a thread of its own, so that polling never waits for a scrape.
    pub(crate) fn spawn(self, router: Router) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("web-bcrypt").build()?;
        let listener = {
            let _context = runtime.enter();
            TcpListener::from_std(self.listener)?
        };
        let router = router.layer(CompressionLayer::new().quality(CompressionLevel::Fastest));
        let serve = move || runtime.block_on(accept_for_ever(listener, self.config, router));
        std::thread::Builder::new().name("web".to_owned()).spawn(serve).map(drop)
    }
}

async fn accept_for_ever(listener: TcpListener, mut config: WebConfig, router: Router) {
    let (publish, access) = watch::channel(config.access.clone());
    let handler = Handler { router, auth: Arc::new(Authenticator::new()), access };
    let mut connections = Connections::default();
    let mut housekeeping = tokio::time::interval(HOUSEKEEPING_INTERVAL);
    housekeeping.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = housekeeping.tick() => {
                connections.close_overdue();
                config.refresh();
                publish.send_replace(config.access.clone());
            }
            accepted = listener.accept() => match accepted {
                Ok((stream, peer)) => {
                    let handler = handler.clone();
                    connections.spawn(stream, |stream| async move {
                        if let Err(error) = handler.serve(stream).await {
                            debug!("HTTP connection from {peer}: {error:#}");
                        }
                    });
                    // Lets a new connection send its request before a burst of others can evict it.
                    tokio::task::yield_now().await;
                }
                Err(error) => {
                    warn!("cannot accept an HTTP connection: {error}");
                    tokio::time::sleep(HOUSEKEEPING_INTERVAL).await;
                }
            },
        }
    }
}

#[derive(Clone)]
struct Handler {
    router: Router,
    auth: Arc<Authenticator>,
    access: watch::Receiver<Access>,
}

impl Handler {
    async fn serve(&self, mut socket: TrackedStream<TcpStream>) -> anyhow::Result<()> {
        socket.stream.set_nodelay(true)?;
        let mut first_byte = [0];
        socket.stream.peek(&mut first_byte).await?;
        let activity = socket.activity.clone();
        let access = self.access.borrow().clone();
        match access.tls.clone() {
            None => self.serve_http(socket, activity, access).await,
            Some(tls) if first_byte == [TLS_HANDSHAKE_RECORD] => {
                self.serve_http(TlsAcceptor::from(tls).accept(socket).await?, activity, access).await
            }
            Some(_) => {
                socket.write_all(USE_HTTPS).await?;
                socket.shutdown().await?;
                // Closing over an unread request would reset the connection, and lose the advice.
                tokio::io::copy(&mut socket, &mut tokio::io::sink()).await?;
                Ok(())
            }
        }
    }

    async fn serve_http<S>(&self, stream: S, activity: Activity, at_handshake: Access) -> anyhow::Result<()>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let service = service_fn(|request| {
            activity.request_arrived();
            self.answer(request, &at_handshake)
        });
        let mut http = http1::Builder::new();
        // `Connections` keeps the time: hyper's one timeout cannot tell an idle client from a slow one.
        http.header_read_timeout(None).max_header_size(MAX_HEADER_BYTES).max_buf_size(BUFFER_BYTES);
        Ok(http.serve_connection(TokioIo::new(stream), service).await?)
    }

    async fn answer(&self, request: Request<Incoming>, at_handshake: &Access) -> Result<Response, Infallible> {
        let access = self.access.borrow().clone();
        let mut response = match self.auth.admit(&access.users, request.headers()).await {
            Ok(()) => TowerToHyperService::new(self.router.clone()).call(request).await?,
            Err(refusal) => refusal.into_response(),
        };
        // Otherwise a client whose certificate is no longer trusted could stay for ever.
        if access.tls.as_ref().map(Arc::as_ptr) != at_handshake.tls.as_ref().map(Arc::as_ptr) {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        Ok(response)
    }
}
