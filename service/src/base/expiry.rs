//! When the certificates in a file run out.

use std::time::{SystemTime, UNIX_EPOCH};

use quorate_domain::Timestamp;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::time::rfc3339;

/// When the first certificate of a file expires.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Expiry {
    pub(crate) unix_seconds: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("it does not hold well-formed certificates in PEM")]
pub struct NotCertificates;

impl Expiry {
    pub fn of_pem(pem: &str) -> Result<Self, NotCertificates> {
        let expiry = |der: CertificateDer<'_>| {
            let (_, certificate) = x509_parser::parse_x509_certificate(&der).ok()?;
            Some(Self { unix_seconds: certificate.validity().not_after.timestamp().try_into().unwrap_or(0) })
        };
        let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem.as_bytes()).map(|der| expiry(der.ok()?)).collect();
        all.into_iter().flatten().min().ok_or(NotCertificates)
    }

    pub fn has_passed(self, now: SystemTime) -> bool {
        now.duration_since(UNIX_EPOCH).is_ok_and(|now| now.as_secs() > self.unix_seconds)
    }
}

impl std::fmt::Display for Expiry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&rfc3339(Timestamp(self.unix_seconds.saturating_mul(1000))))
    }
}
