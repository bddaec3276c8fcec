//! The TLS handshake, and the count of those that fail.

use std::net::SocketAddr;
use std::sync::Arc;

use metrics::{Counter, counter};
use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use super::connection::Connection;
use super::revocable::Revocable;
use super::watched::Watched;
use crate::Verifier;

pub(super) struct Tls {
    acceptor: TlsAcceptor,
    revocations: Option<watch::Receiver<Verifier>>,
    failures: Counter,
}

impl Tls {
    pub fn new(
        listener: &'static str,
        config: Arc<ServerConfig>,
        revocations: Option<watch::Receiver<Verifier>>,
    ) -> Self {
        Self {
            acceptor: config.into(),
            revocations,
            failures: counter!("quorate_tls_handshake_failures_total", "listener" => listener),
        }
    }

    /// The handshake comes out of the time that a caller has for its first request's headers.
    pub async fn accept(
        &self,
        stream: TcpStream,
        peer: SocketAddr,
        connection: &Arc<Connection>,
    ) -> Option<Revocable<Watched<TcpStream>>> {
        // A caller that sends nothing, as a load balancer's TCP check does, has not tried a handshake.
        let mut first = [0];
        tokio::select! {
            peeked = stream.peek(&mut first) => peeked.ok().filter(|bytes| *bytes > 0)?,
            () = connection.deadline.passed() => return None,
        };
        let error = tokio::select! {
            accepted = self.acceptor.accept(Watched::new(stream, connection.clone())) => match accepted.and_then(|it| Revocable::new(it, self.revocations.clone())) {
                Ok(stream) => return Some(stream),
                Err(error) => error,
            },
            () = connection.deadline.passed() => std::io::ErrorKind::TimedOut.into(),
        };
        self.failures.increment(1);
        // Anyone can cause this, at any rate.
        tracing::debug!(%peer, %error, "a TLS handshake failed");
        None
    }
}
