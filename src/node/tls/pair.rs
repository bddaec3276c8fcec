//! Reading a certificate chain and its key from PEM files. No error quotes either.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use quorate_service::base::{Expiry, NotCertificates};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use zeroize::Zeroizing;

use crate::text_file;

#[derive(Debug, Clone)]
pub struct Files {
    pub chain: PathBuf,
    pub key: PathBuf,
}

/// A chain, and a key that is known to be its own.
#[derive(Debug)]
pub(super) struct Pair {
    pub key: Arc<CertifiedKey>,
    pub expiry: Expiry,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] text_file::Error),
    #[error("--tls-cert-file {}: {}", .0.display(), NotCertificates)]
    Chain(PathBuf),
    #[error("--tls-cert-file {}: it expired at {}", .0.display(), .1)]
    Expired(PathBuf, Expiry),
    #[error("--tls-key-file {}: it holds no unencrypted private key in PEM (PKCS#8, PKCS#1 or SEC1)", .0.display())]
    Key(PathBuf),
    #[error("--tls-key-file {}: it is not the key of the first certificate in --tls-cert-file", .0.display())]
    Mismatch(PathBuf),
    #[error("--tls-client-ca-file: {}: {}", .0.display(), NotCertificates)]
    Authorities(PathBuf),
    #[error("--tls-client-crl-file {}: {}", .0.display(), .1)]
    Lists(PathBuf, String),
    #[error("--tls-cert-file and --tls-key-file cannot be used: {0}")]
    Unusable(rustls::Error),
}

impl Files {
    pub(super) fn read(&self) -> Result<Pair, Error> {
        let (chain, key) = (read_pem(&self.chain)?, read_pem(&self.key)?);
        let expiry = Expiry::of_pem(&chain).map_err(|_| Error::Chain(self.chain.clone()))?;
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<_, _>>();
        let chain = chain.map_err(|_| Error::Chain(self.chain.clone()))?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| Error::Key(self.key.clone()))?;
        match CertifiedKey::from_der(chain, key, &rustls::crypto::aws_lc_rs::default_provider()) {
            Ok(key) => Ok(Pair { key: Arc::new(key), expiry }),
            Err(rustls::Error::InconsistentKeys(_)) => Err(Error::Mismatch(self.key.clone())),
            Err(error) => Err(Error::Unusable(error)),
        }
    }
}

pub fn read_pem(path: &Path) -> Result<Zeroizing<String>, text_file::Error> {
    read_pem_up_to(path, 1)
}

/// A block that is indented, or that kept its byte-order mark when files were joined, would be passed over in silence.
pub(super) fn read_pem_up_to(path: &Path, max_mib: usize) -> Result<Zeroizing<String>, text_file::Error> {
    let text = text_file::read_up_to(path, max_mib)?;
    let lines = text.lines().map(|line| line.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}'));
    Ok(Zeroizing::new(lines.collect::<Vec<_>>().join("\n")))
}
