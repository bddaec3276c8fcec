//! Reporting callers that fail the handshake. One that keeps trying must not flood the log.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::watch;

use crate::clock::boot_ms;
use crate::{Machine, Node};

const REPORT_EVERY_MS: u64 = 10_000;

#[derive(Default)]
pub(crate) struct Refusals {
    quiet_until_ms: AtomicU64,
    reported: watch::Sender<Option<SocketAddr>>,
}

impl Refusals {
    pub fn note(&self, address: SocketAddr, error: &io::Error) {
        // A port check connects and hangs up, which is no failure of TLS.
        let Some(error) = error.get_ref().and_then(|cause| cause.downcast_ref::<rustls::Error>()) else { return };
        metrics::counter!("quorate_tls_handshake_failures_total", "listener" => "peer").increment(1);
        let now = boot_ms();
        let due = |until| (now >= until).then_some(now + REPORT_EVERY_MS);
        if self.quiet_until_ms.fetch_update(Ordering::Relaxed, Ordering::Relaxed, due).is_ok() {
            tracing::warn!(%address, %error, "refused a peer that did not prove that it holds the cluster secret");
            self.reported.send_replace(Some(address));
        }
    }
}

impl<M: Machine> Node<M> {
    /// The caller that was last reported as refused.
    pub fn refused_peers(&self) -> watch::Receiver<Option<SocketAddr>> {
        self.0.refusals.reported.subscribe()
    }
}
