//! A TLS stream that fails once its caller's certificate has been revoked.
//!
//! A check in the handshake would not do: a resumed session has none, and a connection, a feed or a WebSocket can stay
//! open for weeks. So the certificate is checked after every handshake, and again before any byte passes under new lists.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use rustls::pki_types::{CertificateDer, UnixTime};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::watch;
use tokio_rustls::server::TlsStream;

use crate::Verifier;

pub(super) struct Revocable<S> {
    stream: TlsStream<S>,
    revocations: Option<watch::Receiver<Verifier>>,
}

impl<S> Revocable<S> {
    pub fn new(stream: TlsStream<S>, mut revocations: Option<watch::Receiver<Verifier>>) -> io::Result<Self> {
        revocations.iter_mut().for_each(watch::Receiver::mark_changed);
        let mut revocable = Self { stream, revocations };
        revocable.check().map(|()| revocable)
    }

    /// Empty if the caller presented no certificate.
    pub fn chain(&self) -> &[CertificateDer<'static>] {
        self.stream.get_ref().1.peer_certificates().unwrap_or_default()
    }

    fn check(&mut self) -> io::Result<()> {
        let Some(lists) = self.revocations.as_mut().filter(|lists| lists.has_changed().unwrap_or(true)) else {
            return Ok(());
        };
        let Some((own, above)) = self.stream.get_ref().1.peer_certificates().and_then(<[_]>::split_first) else {
            self.revocations = None;
            return Ok(());
        };
        let verifier = lists.borrow_and_update().clone();
        verifier.verify_client_cert(own, above, UnixTime::now()).map(drop).map_err(|error| {
            // So that the next read or write fails too.
            lists.mark_changed();
            io::Error::new(io::ErrorKind::PermissionDenied, error)
        })
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncRead for Revocable<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.check()?;
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Revocable<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.check()?;
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.check()?;
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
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
