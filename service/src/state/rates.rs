//! The quotas that are rates. Each node counts for itself, so that what is refused costs the others nothing.

use std::time::{Duration, Instant};

use super::reader::Reader;
use crate::infra::Windows;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Rate {
    Writes,
    AuditEvents,
}

pub(super) struct Rates(Windows<(Rate, String)>);

impl Rate {
    pub fn quota(self) -> &'static str {
        match self {
            Self::Writes => "writes_per_second",
            Self::AuditEvents => "audit_events_per_second",
        }
    }
}

impl Rates {
    pub fn new() -> Self {
        Self(Windows::new(Duration::from_secs(1)))
    }

    /// Counts one more for the tenant, and says whether that is within its quota.
    pub fn admit(&self, reader: &Reader<'_>, rate: Rate, tenant: &str, now: impl FnOnce() -> Instant) -> bool {
        let Some(quotas) = reader.view.tenant(tenant).map(|it| reader.settings.quotas.overridden_by(it.allotment()))
        else {
            return true;
        };
        let most = match rate {
            Rate::Writes => quotas.writes_per_second,
            Rate::AuditEvents => quotas.audit_events_per_second,
        };
        most.is_none_or(|most| self.0.count((rate, tenant.to_owned()), now()).0 <= most)
    }
}
