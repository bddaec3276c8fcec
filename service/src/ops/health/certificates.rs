//! The check of when the certificates that an operator has supplied run out.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Condition, HealthChecks};
use crate::base::Expiry;

#[derive(Debug, Serialize, ToSchema)]
pub struct CertificatesCheck {
    pub status: Condition,
    pub items: Vec<CertificateCheck>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct CertificateCheck {
    /// `public`, `client_ca`, `client_crl`, `peer` or `peer_ca`.
    pub name: &'static str,
    pub status: Condition,
    #[schema(format = DateTime)]
    pub expires_at: String,
    #[serde(skip)]
    pub(super) expiry: Expiry,
}

#[derive(Default)]
pub(super) struct Expiries(Mutex<BTreeMap<&'static str, Expiry>>);

impl HealthChecks {
    /// Has the health report cover the certificate `name`, in place of any earlier one of that name.
    pub fn watch_certificate(&self, name: &'static str, expiry: Expiry) {
        self.watch.expiries.0.lock().unwrap_or_else(PoisonError::into_inner).insert(name, expiry);
    }
}

impl Expiries {
    pub fn check(&self, now: SystemTime) -> CertificatesCheck {
        let check = |(&name, &expiry): (_, &Expiry)| CertificateCheck {
            name,
            status: condition(expiry, now),
            expires_at: expiry.to_string(),
            expiry,
        };
        let items: Vec<_> = self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().map(check).collect();
        CertificatesCheck { status: items.iter().map(|item| item.status).fold(Condition::Healthy, Ord::max), items }
    }
}

fn condition(expiry: Expiry, now: SystemTime) -> Condition {
    if expiry.has_passed(now) {
        Condition::Unhealthy
    } else if expiry.has_passed(now + expiry.notice) {
        Condition::Degraded
    } else {
        Condition::Healthy
    }
}
