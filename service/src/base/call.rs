//! What every use case is told about its request, whichever edge took it.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

use quorate_domain::model::Spend;

use super::certificate::ClientCertificate;
use super::error::Error;
use super::input::require;

const MAX_IF_MATCH_BYTES: usize = 1000;

/// Where a request came from.
#[derive(Debug, Clone, Default)]
pub struct Call {
    pub correlation_id: String,
    /// Absent for the cluster's own work.
    pub address: Option<IpAddr>,
    pub certificate: Option<Arc<ClientCertificate>>,
    /// The request's `If-Match`, as it came.
    pub if_match: Option<Box<str>>,
    /// What the write that it makes spends, if that succeeds. A use case sets this, for one write.
    pub once: Option<Arc<Spend>>,
    /// These two are set only on the routes that people use.
    pub user_agent: Option<String>,
    pub meter: Option<Meter>,
}

/// Where a caller stands against a limit.
#[derive(Debug, Clone, Copy)]
pub struct Quota {
    pub limit: u32,
    pub remaining: u32,
    /// In Unix time.
    pub resets_at_s: u64,
}

/// Carries the tightest quota that a request was counted against back to its edge.
#[derive(Debug, Clone, Default)]
pub struct Meter(Arc<Mutex<Option<Quota>>>);

impl Call {
    /// Of the certificate on this connection.
    pub fn thumbprint(&self) -> Option<&str> {
        self.certificate.as_ref().map(|certificate| certificate.thumbprint.as_str())
    }

    /// The entity tags of which a change's resource must have one. None at all if there is no condition.
    pub(crate) fn entity_tags(&self) -> Result<Vec<String>, Error> {
        let Some(header) = &self.if_match else { return Ok(Vec::new()) };
        require("If-Match", header.len() <= MAX_IF_MATCH_BYTES, "have at most 1,000 bytes")?;
        // Shells eat quotes. A weak tag, or an empty one, stays and matches nothing (RFC 9110 §13.1.1).
        let quoted = |tag: &str| if tag == "*" || tag.contains('"') { tag.to_owned() } else { format!("\"{tag}\"") };
        Ok(header.split(',').map(str::trim).map(quoted).collect())
    }

    pub(crate) fn job(name: &str) -> Self {
        Self { correlation_id: name.to_owned(), ..Self::default() }
    }
}

impl Meter {
    pub fn quota(&self) -> Option<Quota> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn note(&self, quota: Quota) {
        let mut tightest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *tightest = Some(tightest.filter(|other| other.remaining < quota.remaining).unwrap_or(quota));
    }
}
