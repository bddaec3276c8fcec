//! The check of when the certificates that an operator has supplied run out.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use quorate_domain::Timestamp;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::Serialize;
use utoipa::ToSchema;

use super::Condition;
use crate::Service;
use crate::time::rfc3339;

const NOTICE: Duration = Duration::from_secs(14 * 86_400);

/// When the first certificate of a file expires.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Expiry {
    pub(super) unix_seconds: u64,
}

#[derive(Debug, thiserror::Error)]
#[error("it does not hold well-formed certificates in PEM")]
pub struct NotCertificates;

#[derive(Debug, Serialize, ToSchema)]
pub struct CertificatesCheck {
    pub status: Condition,
    pub items: Vec<CertificateCheck>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct CertificateCheck {
    /// `public`, `client_ca`, `peer` or `peer_ca`.
    pub name: &'static str,
    pub status: Condition,
    #[schema(format = DateTime)]
    pub expires_at: String,
    #[serde(skip)]
    pub(super) expiry: Expiry,
}

#[derive(Default)]
pub(super) struct Expiries(Mutex<BTreeMap<&'static str, Expiry>>);

impl Service {
    /// Has the health report cover the certificate `name`, in place of any earlier one of that name.
    pub fn watch_certificate(&self, name: &'static str, expiry: Expiry) {
        self.watch.expiries.0.lock().unwrap_or_else(PoisonError::into_inner).insert(name, expiry);
    }
}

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

    fn condition(self, now: SystemTime) -> Condition {
        if self.has_passed(now) {
            Condition::Unhealthy
        } else if self.has_passed(now + NOTICE) {
            Condition::Degraded
        } else {
            Condition::Healthy
        }
    }
}

impl std::fmt::Display for Expiry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&rfc3339(Timestamp(self.unix_seconds.saturating_mul(1000))))
    }
}

impl Expiries {
    pub fn check(&self, now: SystemTime) -> CertificatesCheck {
        let check = |(&name, &expiry): (_, &Expiry)| CertificateCheck {
            name,
            status: expiry.condition(now),
            expires_at: expiry.to_string(),
            expiry,
        };
        let items: Vec<_> = self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().map(check).collect();
        CertificatesCheck { status: items.iter().map(|item| item.status).fold(Condition::Healthy, Ord::max), items }
    }
}
