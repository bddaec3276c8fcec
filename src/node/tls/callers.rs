//! Checking callers' certificates: against their authorities, and against revocation lists that change as the node runs.
//!
//! With lists, a certificate is refused unless each authority above it has one that has not run out.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use quorate_api::Verifier;
use quorate_service::Service;
use quorate_service::base::Expiry;
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::WebPkiClientVerifier;
use tokio::sync::watch;

use super::revocation_lists::{self, List};
use super::{Error, follow_files, read_pem};
use crate::node::signals::ReloadSignal;

/// The lists' name in the health report and the metrics.
const NAME: &str = "client_crl";

pub struct Callers {
    /// Asks for a certificate from one of the authorities, and lets a caller go without. It knows of no revocation.
    pub handshake: Verifier,
    pub revocations: Option<Revocations>,
}

pub struct Revocations {
    path: PathBuf,
    roots: Arc<RootCertStore>,
    /// As the file last had them, when it was last good.
    lists: Vec<List>,
    expiry: Expiry,
    current: watch::Sender<Verifier>,
}

impl Callers {
    pub fn load(authorities: &Path, lists: Option<&Path>) -> Result<Self, Error> {
        let (mut roots, unusable) = (RootCertStore::empty(), || Error::Authorities(authorities.to_owned()));
        let pem = read_pem(authorities)?;
        CertificateDer::pem_slice_iter(pem.as_bytes())
            .try_for_each(|it| roots.add(it.ok()?).ok())
            .ok_or_else(unusable)?;
        let roots = Arc::new(roots);
        let handshake = verifier(&roots, Vec::new()).map_err(|_| unusable())?;
        let revocations = lists.map(|path| {
            let lists = revocation_lists::read(path)?;
            let (checked, expiry) = with_lists(&roots, path, &lists)?;
            Ok::<_, Error>(Revocations {
                path: path.to_owned(),
                roots,
                lists,
                expiry,
                current: watch::Sender::new(checked),
            })
        });
        Ok(Self { handshake, revocations: revocations.transpose()? })
    }
}

impl Revocations {
    pub fn subscribe(&self) -> watch::Receiver<Verifier> {
        self.current.subscribe()
    }

    /// Tells `service` of the lists now, and gives a job that follows the file. The job never returns.
    pub fn follow(mut self, service: Service, signal: ReloadSignal) -> impl Future<Output = ()> {
        service.health.watch_certificate(NAME, self.expiry);
        let (path, mut had_run_out) = (self.path.clone(), false);
        let adopt = move |read: Result<Vec<List>, Error>, _asked| {
            // Open connections are checked again whenever the verifier is sent.
            let has_run_out = self.expiry.has_passed(SystemTime::now());
            if has_run_out && !had_run_out {
                tracing::error!(expired_at = %self.expiry, "a revocation list has run out, so its authority's certificates are refused");
                self.current.send_modify(|_| ());
            }
            had_run_out = has_run_out;
            let lists = read?;
            if lists != self.lists {
                let (checked, expiry) = with_lists(&self.roots, &self.path, &lists)?;
                self.current.send_replace(checked);
                (self.lists, self.expiry) = (lists, expiry);
                service.health.watch_certificate(NAME, expiry);
                tracing::info!(expires_at = %expiry, "the revocation lists were reloaded");
            }
            Ok(())
        };
        follow_files(
            signal,
            "the revocation lists were not reloaded; the old ones stay in use",
            move || revocation_lists::read(&path),
            adopt,
        )
    }
}

fn with_lists(roots: &Arc<RootCertStore>, path: &Path, lists: &[List]) -> Result<(Verifier, Expiry), Error> {
    let refuse = |problem: String| Error::Lists(path.to_owned(), problem);
    let arranged = revocation_lists::arrange(lists);
    let (lists, expiry) =
        arranged.ok_or_else(|| refuse("a list is damaged, or does not say when the next is due".into()))?;
    let unusable = |error| refuse(format!("{error}; a list must be of version 2, with a CRL number, and not a delta"));
    Ok((verifier(roots, lists).map_err(unusable)?, expiry))
}

fn verifier(roots: &Arc<RootCertStore>, lists: Vec<List>) -> Result<Verifier, rustls::server::VerifierBuilderError> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider).allow_unauthenticated();
    builder.with_crls(lists).enforce_revocation_expiration().build()
}
