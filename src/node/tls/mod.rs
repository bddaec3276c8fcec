//! TLS for the public and admin listeners, with a certificate that can be replaced while the node runs.
//!
//! The files are polled and compared by content. That works however they are replaced: in place, by a rename, or by
//! the swap of a link as Kubernetes does it.

mod callers;
mod pair;
mod revocation_lists;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwap;
use quorate_service::Service;
use rustls::ServerConfig;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ClientHello, ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::CertifiedKey;

use crate::node::signals::ReloadSignal;
use pair::Pair;

pub use callers::Callers;
pub use pair::{Error, Files, read_pem};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// The certificate's name in the health report and the metrics.
const NAME: &str = "public";

#[derive(Debug)]
pub struct Certificate {
    files: Files,
    current: ArcSwap<Pair>,
}

impl Certificate {
    pub fn load(files: Files) -> Result<Arc<Self>, Error> {
        Ok(Arc::new(Self { current: ArcSwap::from_pointee(files.read()?), files }))
    }

    pub fn server_config(
        self: Arc<Self>,
        clients: Option<Arc<dyn ClientCertVerifier>>,
    ) -> Result<Arc<ServerConfig>, rustls::Error> {
        let mut config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(clients.unwrap_or_else(WebPkiClientVerifier::no_client_auth))
            .with_cert_resolver(self);
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }

    /// Tells `service` of the certificate now, and gives a job that follows the files. The job never returns.
    pub fn follow(self: Arc<Self>, service: Service, signal: ReloadSignal) -> impl Future<Output = ()> {
        service.health.watch_certificate(NAME, self.current.load().expiry);
        let (files, complaint) = (self.files.clone(), "the TLS certificate was not reloaded; the old one stays in use");
        follow_files(signal, complaint, move || files.read(), move |read, asked| self.adopt(read?, &service, asked))
    }

    fn adopt(&self, pair: Pair, service: &Service, asked: bool) -> Result<(), Error> {
        let (current, expiry, now) = (self.current.load_full(), pair.expiry, SystemTime::now());
        if pair.key.cert == current.key.cert {
            if asked {
                tracing::info!(expires_at = %expiry, "the TLS certificate is unchanged");
            }
            return Ok(());
        }
        if expiry.has_passed(now) && !current.expiry.has_passed(now) {
            return Err(Error::Expired(self.files.chain.clone(), expiry));
        }
        self.current.store(Arc::new(pair));
        service.health.watch_certificate(NAME, expiry);
        tracing::info!(expires_at = %expiry, "the TLS certificate was reloaded");
        Ok(())
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.load().key.clone())
    }
}

/// Hands `adopt` what `read` finds, every few seconds and on the signal. An error is logged once, and again on a signal.
async fn follow_files<T: Send + 'static>(
    mut signal: ReloadSignal,
    complaint: &'static str,
    read: impl FnOnce() -> Result<T, Error> + Clone + Send + 'static,
    mut adopt: impl FnMut(Result<T, Error>, bool) -> Result<(), Error>,
) {
    let mut last_error = None;
    loop {
        let asked = tokio::time::timeout(POLL_INTERVAL, signal.next()).await.is_ok();
        let Ok(read) = tokio::task::spawn_blocking(read.clone()).await else { continue };
        let error = adopt(read, asked).err().map(|why| why.to_string());
        if let Some(error) = error.as_ref().filter(|_| asked || error != last_error) {
            tracing::warn!(%error, "{complaint}");
        }
        last_error = error;
    }
}
