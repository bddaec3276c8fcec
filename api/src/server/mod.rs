//! Accepting connections, with bounds on how many there are and on how long each may stall.

mod backlog;
mod stall;
mod tls;

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use quorate_service::ClientCertificate;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use crate::Settings;
use stall::{Deadline, Watched};
use tls::Tls;

/// Longer than a request waits for a quorum by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a stopping node keeps a connection that is between requests.
const IDLE_GRACE: Duration = Duration::from_millis(100);
/// How long a stopping node keeps a connection that is new, or part of the way through a request's headers.
const HEADERS_GRACE: Duration = Duration::from_secs(3);
const MAX_BACKLOG: usize = 4096;
const HTTP2_PING_INTERVAL: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: u32 = 128 * 1024;

pub(crate) struct Listener {
    /// Its label in the metrics.
    pub name: &'static str,
    pub socket: TcpListener,
    pub tls: Option<Arc<rustls::ServerConfig>>,
}

pub(crate) async fn serve(listener: Listener, router: Router, settings: &Settings, shutdown: CancellationToken) {
    let mut http = auto::Builder::new(TokioExecutor::new());
    http.http1().max_buf_size(MAX_HEADER_BYTES as usize);
    http.http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(HTTP2_PING_INTERVAL)
        .max_header_list_size(MAX_HEADER_BYTES);
    let server = Arc::new(Server {
        http,
        tls: listener.tls.map(|config| Tls::new(listener.name, config)),
        router,
        header_timeout: settings.header_timeout,
        slots: Arc::new(Semaphore::new(settings.max_connections.min(Semaphore::MAX_PERMITS))),
        connections: TaskTracker::new(),
        shutdown,
    });

    while let Some(accepted) = server.shutdown.run_until_cancelled(listener.socket.accept()).await {
        match accepted {
            Ok((stream, peer)) => server.admit(stream, peer).await,
            Err(error) => {
                // Most likely out of file descriptors, which only time can cure.
                tracing::warn!(%error, "could not accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    for (stream, peer) in close(listener.socket) {
        server.admit(stream, peer).await;
    }
    server.connections.close();
    if tokio::time::timeout(DRAIN_TIMEOUT, server.connections.wait()).await.is_err() {
        tracing::warn!(connections = server.connections.len(), "stopping with requests still under way");
    }
}

/// Closes the listener, and gives the connections that the kernel had already accepted and would otherwise reset.
fn close(socket: TcpListener) -> Vec<(TcpStream, SocketAddr)> {
    let Ok(socket) = socket.into_std() else { return Vec::new() };
    let waiting = std::iter::from_fn(|| socket.accept().ok()).take(MAX_BACKLOG);
    let adopt = |(stream, peer): (std::net::TcpStream, _)| {
        stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream)).ok().map(|stream| (stream, peer))
    };
    waiting.filter_map(adopt).collect()
}

struct Server {
    http: auto::Builder<TokioExecutor>,
    tls: Option<Tls>,
    router: Router,
    header_timeout: Duration,
    slots: Arc<Semaphore>,
    connections: TaskTracker,
    shutdown: CancellationToken,
}

impl Server {
    async fn admit(self: &Arc<Self>, stream: TcpStream, peer: SocketAddr) {
        match self.slots.clone().try_acquire_owned() {
            Ok(slot) => {
                let server = self.clone();
                self.connections.spawn(async move {
                    server.open(stream, peer).await;
                    drop(slot);
                });
            }
            Err(_) if self.tls.is_none() => turn_away(stream).await,
            // Saying why would take a handshake, which is the work that the limit is there to bound.
            Err(_) => {}
        }
    }

    async fn open(&self, stream: TcpStream, peer: SocketAddr) {
        // Without it the connection is slower, not wrong.
        let _ = stream.set_nodelay(true);
        let deadline = Arc::new(Deadline::new(self.header_timeout));
        let Some(tls) = &self.tls else {
            return self.converse(Watched::new(stream, deadline.clone()), peer, None, &deadline).await;
        };
        // Boxed, so that a plain connection does not carry the room for TLS.
        Box::pin(async {
            let accepted = tokio::select! {
                accepted = tls.accept(stream, peer, &deadline) => accepted,
                () = self.last_call(&deadline) => None,
            };
            if let Some(stream) = accepted {
                let presented = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
                let certificate = presented.and_then(|der| ClientCertificate::from_der(der)).map(Arc::new);
                self.converse(stream, peer, certificate, &deadline).await;
            }
        })
        .await;
    }

    async fn converse<S>(
        &self,
        stream: S,
        peer: SocketAddr,
        certificate: Option<Arc<ClientCertificate>>,
        deadline: &Arc<Deadline>,
    ) where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let answer = hyper::service::service_fn(|mut request: hyper::Request<Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            if let Some(certificate) = &certificate {
                request.extensions_mut().insert(certificate.clone());
            }
            let (router, deadline, version) = (self.router.clone(), deadline.clone(), request.version());
            deadline.request_began();
            let refusal = (version == hyper::Version::HTTP_2).then(|| backlog::refusal(&request)).flatten();
            async move {
                if let Some(refusal) = refusal {
                    return Ok(refusal);
                }
                let response = router.oneshot(request).await;
                // HTTP/2 has its pings, and other requests may be under way on the same connection.
                if version != hyper::Version::HTTP_2 {
                    deadline.request_answered();
                }
                response
            }
        });
        let mut connection = pin!(self.http.serve_connection(TokioIo::new(stream), answer));
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = deadline.passed() => return,
            () = self.last_call(deadline) => connection.as_mut().graceful_shutdown(),
        }
        if let Err(error) = connection.await {
            tracing::debug!(%error, "a connection failed while draining");
        }
    }

    /// Returns once the node is stopping, and a request that was on its way has had time to arrive. hyper's graceful
    /// shutdown spares only a request whose headers it has read.
    async fn last_call(&self, deadline: &Deadline) {
        // A token of its own spares every poll a lock that all connections share.
        self.shutdown.child_token().cancelled().await;
        let began = Instant::now();
        tokio::time::sleep(IDLE_GRACE).await;
        while deadline.awaits_headers() && began.elapsed() < HEADERS_GRACE {
            tokio::time::sleep(IDLE_GRACE).await;
        }
    }
}

async fn turn_away(mut stream: TcpStream) {
    const BODY: &str = r#"{"type":"urn:quorate:problem:overloaded","title":"Service Unavailable","status":503,"code":"overloaded","detail":"this node has reached its limit on connections (max-connections)"}"#;
    let reply = format!(
        "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\n\
         content-type: application/problem+json\r\ncontent-length: {}\r\n\r\n{BODY}",
        BODY.len()
    );
    // A new socket's buffer takes this at once. The caller is being dropped either way.
    let _ = tokio::time::timeout(Duration::from_millis(10), stream.write_all(reply.as_bytes())).await;
}
