//! How much of the cluster one tenant may use.

use quorate_domain::model::Allotment;
use serde::Serialize;
use utoipa::ToSchema;

/// Each is null where none is set.
#[derive(Debug, Clone, Copy, Default, Serialize, ToSchema)]
pub struct Quotas {
    pub sessions: Option<u32>,
    pub clients: Option<u32>,
    /// On each node, as is the next.
    pub writes_per_second: Option<u32>,
    pub audit_events_per_second: Option<u32>,
}

impl Quotas {
    /// These, but where a tenant has been given its own.
    pub(crate) fn overridden_by(self, own: &Allotment) -> Self {
        Self {
            sessions: own.sessions.or(self.sessions),
            clients: own.clients.or(self.clients),
            writes_per_second: own.writes_per_second.or(self.writes_per_second),
            audit_events_per_second: own.audit_events_per_second.or(self.audit_events_per_second),
        }
    }
}
