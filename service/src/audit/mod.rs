//! Searching what has happened: the replicated trail of changes, and each node's own log of activity.
//!
//! It records only what services report. Changes add to the trail as they are applied, and other use cases write to
//! `infra::Activity` themselves.

mod impersonations;
mod meaning;
mod report;
mod search;
mod trail;

use crate::infra::Activity;
use crate::state::Store;
use crate::tenancy::ClientAuth;

pub(crate) use self::impersonations::{impersonation, impersonation_id};
pub use self::report::Report;
pub use self::search::TenantAudit;
pub use self::trail::AuditFilter;

/// Searches the audit, and takes services' reports for it.
#[derive(Clone)]
pub struct Audit {
    store: Store,
    client_auth: ClientAuth,
    activity: Activity,
}

impl Audit {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, activity: &Activity) -> Self {
        Self { store: store.clone(), client_auth: client_auth.clone(), activity: activity.clone() }
    }
}
