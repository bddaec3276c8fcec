//! Accepting connections, with bounds on how many there are and on how long each may stall.

mod stall;

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use crate::Settings;
use stall::{Deadline, Watched};

/// Longer than a request waits for a quorum by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
const HTTP2_PING_INTERVAL: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: u32 = 128 * 1024;

pub(crate) async fn serve(listener: TcpListener, router: Router, settings: &Settings, shutdown: CancellationToken) {
    let mut http = auto::Builder::new(TokioExecutor::new());
    http.http1().max_buf_size(MAX_HEADER_BYTES as usize);
    http.http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(HTTP2_PING_INTERVAL)
        .max_header_list_size(MAX_HEADER_BYTES);
    let server = Arc::new(Server { http, router, header_timeout: settings.header_timeout, shutdown });
    let slots = Arc::new(Semaphore::new(settings.max_connections.min(Semaphore::MAX_PERMITS)));
    let connections = TaskTracker::new();

    while let Some(accepted) = server.shutdown.run_until_cancelled(listener.accept()).await {
        match (accepted, slots.clone().try_acquire_owned()) {
            (Ok((stream, peer)), Ok(slot)) => {
                let server = server.clone();
                connections.spawn(async move {
                    server.converse(stream, peer).await;
                    drop(slot);
                });
            }
            (Ok((stream, _)), Err(_)) => turn_away(stream).await,
            (Err(error), _) => {
                // Most likely out of file descriptors, which only time can cure.
                tracing::warn!(%error, "could not accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    connections.close();
    if tokio::time::timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
        tracing::warn!(connections = connections.len(), "stopping with requests still under way");
    }
}

struct Server {
    http: auto::Builder<TokioExecutor>,
    router: Router,
    header_timeout: Duration,
    shutdown: CancellationToken,
}

impl Server {
    async fn converse(&self, stream: TcpStream, peer: SocketAddr) {
        // Without it the connection is slower, not wrong.
        let _ = stream.set_nodelay(true);
        let deadline = Arc::new(Deadline::new(self.header_timeout));
        let answer = hyper::service::service_fn(|mut request: hyper::Request<Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            let (router, deadline, version) = (self.router.clone(), deadline.clone(), request.version());
            deadline.request_began();
            async move {
                let response = router.oneshot(request).await;
                // HTTP/2 has its pings, and other requests may be under way on the same connection.
                if version != hyper::Version::HTTP_2 {
                    deadline.request_answered();
                }
                response
            }
        });
        let stream = TokioIo::new(Watched::new(stream, deadline.clone()));
        let mut connection = pin!(self.http.serve_connection(stream, answer));
        // A token of its own spares every poll a lock that all connections share.
        let shutdown = self.shutdown.child_token();
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = deadline.passed() => return,
            () = shutdown.cancelled() => connection.as_mut().graceful_shutdown(),
        }
        if let Err(error) = connection.await {
            tracing::debug!(%error, "a connection failed while draining");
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
