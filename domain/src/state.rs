//! The state itself. Each table keeps its own indexes, and each capability adds its rules in its own module.

use std::sync::Arc;

use imbl::OrdMap;

use crate::api_keys::ApiKeys;
use crate::audit::Audit;
use crate::clients::Clients;
use crate::expiring::Expiring;
use crate::ids::{SessionId, Timestamp};
use crate::journal::Journal;
use crate::keys::KeyRing;
use crate::model::{BackupLog, DeviceGrant, Spend, Webhook};
use crate::operators::Operators;
use crate::sessions::Sessions;
use crate::shares::Shares;
use crate::tenants::Tenants;
use crate::tokens::RevokedTokens;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct State {
    pub(crate) key_ring: Arc<KeyRing>,
    pub(crate) tenants: Tenants,
    pub(crate) clients: Clients,
    pub(crate) shares: Shares,
    pub(crate) operators: Operators,
    pub(crate) sessions: Sessions,
    pub(crate) revoked_tokens: RevokedTokens,
    pub(crate) api_keys: ApiKeys,
    pub(crate) devices: Expiring<DeviceGrant>,
    pub(crate) spent: Expiring<Spend>,
    pub(crate) audit: Audit,
    pub(crate) journal: Journal,
    /// By client id. They are in no realm, since one must outlast its client and its tenant.
    pub(crate) logout_channels: OrdMap<String, Webhook>,
    /// Records that expire at or before this time may have been removed.
    pub(crate) sweep_mark: Timestamp,
    /// Where the search for sessions of deleted clients has got to.
    pub(crate) orphan_cursor: Option<SessionId>,
    /// By tenant, the number up to which its sessions are revoked, until that search has ended.
    pub(crate) cutoffs: OrdMap<String, u64>,
    pub(crate) last_fence: u64,
    /// The last fenced write that removed a record. Finding nothing reveals it.
    pub(crate) last_erasure: u64,
    pub(crate) preferred_region: Option<Arc<str>>,
    pub(crate) backups: Option<Arc<BackupLog>>,
    /// See [`State::format`].
    pub(crate) lasting_format: u32,
}

impl State {
    /// The key ring. A change to it always makes a new allocation while a clone of this `Arc` is held.
    pub fn key_ring(&self) -> &Arc<KeyRing> {
        &self.key_ring
    }

    /// Sessions that have been neither ended nor swept.
    pub fn live_sessions(&self) -> usize {
        self.sessions.live()
    }

    /// How many events the audit trail holds.
    pub fn audit_events(&self) -> usize {
        self.audit.len()
    }

    /// What is held in memory until it expires: sessions, ended ones included, revoked tokens, API keys, waiting devices
    /// and whatever has been spent.
    pub fn expiring_records(&self) -> usize {
        self.sessions.len()
            + self.revoked_tokens.len()
            + self.api_keys.all.len()
            + self.devices.len()
            + self.spent.len()
    }
}
