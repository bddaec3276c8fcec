//! Checking callers' certificates: against their authorities, and against revocation lists that change as the node runs.
//!
//! With lists, a certificate is refused unless each authority above it has one that has not run out.

use std::collections::BTreeMap;
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use quorate_api::Verifier;
use quorate_service::Service;
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::WebPkiClientVerifier;
use tokio::sync::watch;

use super::revocation_lists::{self, Arranged, Issue, List};
use super::{Error, follow_files, read_pem};
use crate::node::signals::ReloadSignal;

/// The lists' name in the health report and the metrics.
const NAME: &str = "client_crl";

type Newest = BTreeMap<Vec<u8>, Issue>;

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
    newest: Newest,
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
            let (checked, newest) = with_lists(&roots, path, &lists, &Newest::new())?;
            Ok::<_, Error>(Revocations {
                path: path.to_owned(),
                roots,
                lists,
                newest,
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
        self.report_to(&service);
        let (path, mut had_run_out) = (self.path.clone(), 0);
        let adopt = move |read: Result<Vec<List>, Error>, _asked| {
            let run_out = self.newest.values().filter(|issue| issue.expiry.has_passed(SystemTime::now())).count();
            if run_out > mem::replace(&mut had_run_out, run_out) {
                tracing::error!("a revocation list has run out, so its authority's certificates are refused");
                // Open connections are checked again whenever the verifier is sent.
                self.current.send_modify(|_| ());
            }
            let lists = read?;
            if lists != self.lists {
                let (checked, newest) = with_lists(&self.roots, &self.path, &lists, &self.newest)?;
                self.current.send_replace(checked);
                (self.lists, self.newest) = (lists, newest);
                self.report_to(&service);
                tracing::info!("the revocation lists were reloaded");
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

    fn report_to(&self, service: &Service) {
        let first = self.newest.values().map(|issue| issue.expiry).min();
        first.into_iter().for_each(|expiry| service.health.watch_certificate(NAME, expiry));
    }
}

fn with_lists(
    roots: &Arc<RootCertStore>,
    path: &Path,
    lists: &[List],
    before: &Newest,
) -> Result<(Verifier, Newest), Error> {
    let refuse = |problem: &str| Error::Lists(path.to_owned(), problem.to_owned());
    let Arranged { lists, newest } = revocation_lists::arrange(lists)
        .ok_or_else(|| refuse("a list is damaged, or does not say when the next is due"))?;
    if !roots.subjects().iter().any(|authority| newest.contains_key(authority.as_ref())) {
        return Err(refuse("no list is from an authority in --tls-client-ca-file"));
    }
    // A stale mirror would bring a revoked certificate back.
    if newest.iter().any(|(issuer, new)| before.get(issuer).is_some_and(|old| new.order < old.order)) {
        return Err(refuse("a list is older than the one in use"));
    }
    let unusable = |error| refuse(&format!("{error}; a list must be of version 2, with a CRL number, and not a delta"));
    Ok((verifier(roots, lists).map_err(unusable)?, newest))
}

fn verifier(roots: &Arc<RootCertStore>, lists: Vec<List>) -> Result<Verifier, rustls::server::VerifierBuilderError> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider).allow_unauthenticated();
    builder.with_crls(lists).enforce_revocation_expiration().build()
}
