//! Accepting connections, with bounds on how many there are, on how long each may stall, and on the memory that their
//! unfinished requests take.

mod budget;
mod connection;
mod deadline;
mod driver;
mod gathering;
mod intake;
mod revocable;
mod slots;
mod tls;
mod watched;

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::response::Response;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::{Request, StatusCode, Version};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use quorate_service::base::ClientCertificate;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::Verifier;
use crate::edge::Peer;
use crate::front::{Front, is_light};
use crate::{Settings, grpc};
pub(crate) use budget::Budget;
use connection::{Connection, IDLE_AFTER};
use deadline::Deadline;
use driver::{Driver, NewStreams};
use gathering::Gathering;
use intake::{Intake, Terms};
use slots::{Full, Slot, Slots};
use tls::Tls;
use watched::Watched;

/// Longer than a request waits for a quorum by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a stopping node keeps a connection that is between requests.
const IDLE_GRACE: Duration = Duration::from_millis(100);
/// How long a stopping node keeps a connection that is new, or part of the way through a request's headers.
const HEADERS_GRACE: Duration = Duration::from_secs(3);
const MAX_BACKLOG: usize = 4096;
const HTTP2_PING_INTERVAL: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: u32 = 128 * 1024;
/// `ENFILE` and `EMFILE`.
const OUT_OF_FILES: [i32; 2] = [23, 24];
/// How many idle connections are closed each time that the node runs out of files.
const FILES_TO_FREE: usize = 64;

pub(crate) struct Listener {
    /// Its label in the metrics.
    pub name: &'static str,
    pub socket: TcpListener,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub revocations: Option<watch::Receiver<Verifier>>,
}

pub(crate) async fn serve(
    listener: Listener,
    front: Front,
    settings: &Settings,
    budget: Budget,
    shutdown: CancellationToken,
) {
    let server = Arc::new(Server {
        tls: listener.tls.map(|config| Tls::new(listener.name, config, listener.revocations)),
        front: Arc::new(front),
        terms: Arc::new(Terms { budget, max_bytes: settings.max_body_bytes, timeout: settings.header_timeout }),
        slots: Slots::new(settings.max_connections),
        connections: TaskTracker::new(),
        shutdown,
    });

    let mut waits_from = Instant::now();
    while let Some(accepted) = server.shutdown.run_until_cancelled(listener.socket.accept()).await {
        match accepted {
            Ok((stream, peer)) => server.admit(stream, peer, &mut waits_from).await,
            Err(error) => {
                tracing::warn!(%error, "could not accept a connection");
                if error.raw_os_error().is_some_and(|code| OUT_OF_FILES.contains(&code)) {
                    server.slots.dismiss(FILES_TO_FREE, Instant::now());
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    for (stream, peer) in close(listener.socket) {
        server.admit(stream, peer, &mut waits_from).await;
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
    tls: Option<Tls>,
    front: Arc<Front>,
    terms: Arc<Terms>,
    slots: Slots,
    connections: TaskTracker,
    shutdown: CancellationToken,
}

impl Server {
    async fn admit(self: &Arc<Self>, stream: TcpStream, peer: SocketAddr, waits_from: &mut Instant) {
        let Terms { budget, timeout, .. } = &*self.terms;
        let connection = Arc::new(Connection::new(peer.ip(), *timeout, budget.clone(), Instant::now()));
        match self.find_slot(&connection, waits_from).await {
            Some(slot) => {
                let server = self.clone();
                self.connections.spawn(async move {
                    server.open(stream, peer, &connection).await;
                    drop(slot);
                });
            }
            None if self.tls.is_none() => turn_away(stream).await,
            // Saying why would take a handshake, which is the work that the limit is there to bound.
            None => {}
        }
    }

    /// Waits for as long as it takes an unused connection to count as idle. Callers behind this one wait too, so after
    /// a wait in vain there is none until `waits_from`.
    async fn find_slot(&self, connection: &Arc<Connection>, waits_from: &mut Instant) -> Option<Slot> {
        let began = Instant::now();
        loop {
            let now = Instant::now();
            match self.slots.take(connection, now) {
                Ok(slot) => {
                    connection.admitted(now);
                    return Some(slot);
                }
                Err(Full::ForNow) if now < *waits_from => return None,
                Err(Full::ForNow) if now <= began + IDLE_AFTER => tokio::time::sleep(IDLE_AFTER / 16).await,
                Err(_) => {
                    *waits_from = (*waits_from).max(now + 4 * (now - began));
                    return None;
                }
            }
        }
    }

    async fn open(&self, stream: TcpStream, peer: SocketAddr, connection: &Arc<Connection>) {
        // Without it the connection is slower, not wrong.
        let _ = stream.set_nodelay(true);
        let Some(tls) = &self.tls else {
            let peer = Peer { address: peer, certificate: None };
            return self.converse(Watched::new(stream, connection.clone()), peer, connection).await;
        };
        // Boxed, so that a plain connection does not carry the room for TLS.
        Box::pin(async {
            let accepted = tokio::select! {
                accepted = tls.accept(stream, peer, connection) => accepted,
                () = connection.dismissed.cancelled() => None,
                () = self.last_call(&connection.deadline) => None,
            };
            if let Some(stream) = accepted {
                let presented = stream.chain().first();
                let certificate = presented.and_then(|der| ClientCertificate::from_der(der)).map(Arc::new);
                self.converse(stream, Peer { address: peer, certificate }, connection).await;
            }
        })
        .await;
    }

    fn protocols(&self, streams: NewStreams) -> auto::Builder<NewStreams> {
        // What a caller may send before any of it has been read. The largest body still takes only a few round trips.
        let window = (self.terms.max_bytes / 4).clamp(256 << 10, 1 << 20) as u32;
        let mut http = auto::Builder::new(streams);
        // Without `writev`, a connection would keep a buffer as large as its largest reply.
        http.http1().max_buf_size(MAX_HEADER_BYTES as usize).writev(true);
        http.http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(HTTP2_PING_INTERVAL)
            .initial_stream_window_size(window)
            .initial_connection_window_size(window)
            .max_header_list_size(MAX_HEADER_BYTES);
        http
    }

    async fn converse<S>(&self, stream: S, peer: Peer, connection: &Arc<Connection>)
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let streams = NewStreams::default();
        let (protocols, mut driver) = (self.protocols(streams.clone()), Driver::new(streams.clone()));
        let answer = hyper::service::service_fn(|request: Request<Incoming>| {
            if request.version() == Version::HTTP_2 {
                streams.expect(is_light(request.uri().path()));
            }
            self.answer(request, peer.clone(), connection.clone())
        });
        let mut http = pin!(protocols.serve_connection_with_upgrades(TokioIo::new(Gathering(stream)), answer));
        tokio::select! {
            biased;
            _ = driver.run(http.as_mut()) => return,
            () = connection.deadline.passed() => return,
            () = connection.dismissed.cancelled() => {}
            () = self.last_call(&connection.deadline) => {}
        }
        http.as_mut().graceful_shutdown();
        let idle = async {
            connection.dismissed.cancelled().await;
            // HTTP/2 would wait for the caller to agree, and a request may have come at the last moment.
            while !connection.is_idle(Instant::now()) {
                tokio::time::sleep(IDLE_GRACE).await;
            }
        };
        tokio::select! {
            biased;
            ended = driver.run(http) => if let Err(error) = ended {
                tracing::debug!(%error, "a connection failed while draining");
            },
            () = idle => {}
        }
    }

    fn answer(
        &self,
        request: Request<Incoming>,
        peer: Peer,
        connection: Arc<Connection>,
    ) -> impl Future<Output = Result<Response, Infallible>> + use<> {
        let (in_use, multiplexed) = (connection.begin_use(), request.version() == Version::HTTP_2);
        connection.deadline.request_began();
        if multiplexed {
            connection.buffers_emptied();
        }
        let (head, body) = request.into_parts();
        let intake = (!body.is_end_stream()).then(|| {
            let headers = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len());
            let head_bytes = headers.chain(head.uri.path_and_query().map(|target| target.as_str().len())).sum();
            Intake::new(body, head_bytes, self.terms.clone(), multiplexed.then(|| connection.clone()))
        });
        let (front, is_brief) = (self.front.clone(), grpc::is_brief(head.uri.path()));
        let request = Request::from_parts(head, intake.clone().map_or_else(Body::empty, Body::new));
        async move {
            let mut routed = pin!(front.answer(request, peer));
            let response = poll_fn(|cx| {
                let response = routed.as_mut().poll(cx);
                if multiplexed && response.is_pending() {
                    intake.iter().for_each(|intake| intake.read_ahead(cx));
                }
                response
            });
            let response = response.await;
            intake.iter().for_each(Intake::answered);
            // HTTP/2 has its pings, and other requests may be under way on the same connection.
            if !multiplexed {
                connection.deadline.request_answered();
                connection.buffer_reused();
            }
            if response.status() == StatusCode::SWITCHING_PROTOCOLS {
                connection.leaves_http();
            }
            Ok(match response.body().size_hint().exact() {
                None if !is_brief => response.map(|stream| {
                    Body::new(stream.map_frame(move |frame| {
                        let _until_it_ends = &in_use;
                        frame
                    }))
                }),
                length => {
                    connection.sending(length.unwrap_or(0));
                    response
                }
            })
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
