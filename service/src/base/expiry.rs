//! When the certificates in a file run out.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use quorate_domain::Timestamp;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::time::rfc3339;

const NOTICE: Duration = Duration::from_secs(14 * 86_400);

/// When the first certificate, or revocation list, of a file expires.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Expiry {
    pub(crate) unix_seconds: u64,
    /// How long before that it should have been replaced.
    pub(crate) notice: Duration,
}

#[derive(Debug, thiserror::Error)]
#[error("it does not hold well-formed certificates in PEM")]
pub struct NotCertificates;

impl Expiry {
    pub fn of_pem(pem: &str) -> Result<Self, NotCertificates> {
        let expiry = |der: CertificateDer<'_>| {
            let (_, certificate) = x509_parser::parse_x509_certificate(&der).ok()?;
            Some(Self {
                unix_seconds: certificate.validity().not_after.timestamp().try_into().unwrap_or(0),
                notice: NOTICE,
            })
        };
        let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem.as_bytes()).map(|der| expiry(der.ok()?)).collect();
        all.into_iter().flatten().min().ok_or(NotCertificates)
    }

    /// Of a revocation list, from its two times in Unix seconds. One may last only a day, so it is due in its last quarter.
    pub fn of_list(made: i64, due: i64) -> Self {
        let life = Duration::from_secs(due.saturating_sub(made).try_into().unwrap_or(0));
        Self { unix_seconds: due.try_into().unwrap_or(0), notice: NOTICE.min(life / 4) }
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
