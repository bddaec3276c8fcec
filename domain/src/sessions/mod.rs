//! Sessions. A session is its refresh family: one generation counter, however many tokens it has issued.

mod cutoff;
mod end;
mod family;
mod import;
mod names;
mod open;
mod packed;
mod pages;
mod phrases;
mod preambles;
mod quota;
mod refresh;
mod table;

use prost::Message;

use self::packed::Details;
use crate::State;
use crate::ids::{Incarnation, Salt, SessionId, Timestamp};
use crate::model::{self, EndReason, Ending, Generations, SessionDetails, SessionKind};

pub(crate) use import::SessionImporter;
pub(crate) use names::Naming;
pub(crate) use table::{Sessions, SubjectKey};

/// Stands for an access token that the cluster has issued, so that whoever meets it need not check its signature.
pub type TokenDigest = [u8; 16];

/// One session, as read from the table.
#[derive(Debug, Clone, PartialEq)]
pub struct Session<'a> {
    pub id: SessionId,
    /// Its place in the order in which sessions were opened, from 1.
    pub number: u64,
    pub client: Incarnation,
    pub salt: Salt,
    /// The generation of the one refresh token that has not been spent.
    pub generation: u64,
    pub created_at: Timestamp,
    pub refreshed_at: Timestamp,
    pub refresh_expires_at: Timestamp,
    /// No refresh extends the session past this time.
    pub ends_at: Timestamp,
    /// When its last token of either kind expires. The record is kept until then.
    pub expires_at: Timestamp,
    pub ending: Option<Box<Ending>>,
    /// When the access token of the current generation expires, and those before it that may still be live.
    access_expires_at: Timestamp,
    earlier: Option<Box<Generations>>,
    retry_mac: Option<[u8; 16]>,
    pub(crate) token_digest: Option<TokenDigest>,
    pub kind: SessionKind,
    /// Whether its details list any share.
    rests_on_shares: bool,
    details: Details<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SessionStatus {
    Active,
    Revoked,
    Expired,
}

impl State {
    pub(crate) fn session_status(&self, session: &Session, now: Timestamp) -> SessionStatus {
        if session.ending.is_some() || self.is_orphan(session) {
            SessionStatus::Revoked
        } else if session.expires_at <= now.max(self.sweep_mark) {
            SessionStatus::Expired
        } else {
            SessionStatus::Active
        }
    }

    /// Whether it is cut off, or its client's incarnation is gone, or a share that it rests on.
    pub(crate) fn is_orphan(&self, session: &Session) -> bool {
        let unshared = || {
            let details = session.details();
            !self.all_stand(&details.shares, &details.tenant)
        };
        self.clients.incarnation(session.client).is_none()
            || (session.rests_on_shares && unshared())
            || self.is_cut_off(session)
    }

    /// Why an orphan has ended.
    pub(crate) fn orphan_reason(&self, session: &Session) -> EndReason {
        let details = session.details();
        if self.is_cut_off(session) {
            return EndReason::TenantRevoked;
        }
        if self.clients.incarnation(session.client).is_some() {
            let suspended = self.tenants.get(&details.tenant).is_some_and(|realm| realm.tenant.suspended);
            return if suspended { EndReason::TenantSuspended } else { EndReason::ShareRemoved };
        }
        let client = self.clients.get(&details.client_id).filter(|client| client.first_incarnation.is_some());
        match client.filter(|client| client.created_at_ms <= session.created_at.0) {
            Some(client) if client.revoked_at_ms >= Some(session.created_at.0) => EndReason::ClientRevoked,
            Some(_) => EndReason::TenantSuspended,
            None => EndReason::ClientDeleted,
        }
    }
}

impl Session<'_> {
    pub fn details(&self) -> SessionDetails {
        // These bytes were encoded here, or decoded once when their snapshot was read.
        SessionDetails::decode(&*self.details.encoded()).unwrap_or_default()
    }

    pub(crate) fn subject(&self) -> SubjectKey {
        let details = self.details();
        SubjectKey::new(&details.tenant, &details.subject)
    }

    pub(crate) fn to_record(&self) -> model::Session {
        model::Session {
            id: self.id.0.to_vec(),
            number: self.number,
            client_incarnation: self.client.0,
            salt: self.salt.0.to_vec(),
            generation: self.generation,
            created_at_ms: self.created_at.0,
            refreshed_at_ms: self.refreshed_at.0,
            refresh_expires_at_ms: self.refresh_expires_at.0,
            ends_at_ms: self.ends_at.0,
            expires_at_ms: self.expires_at.0,
            retry_mac: self.retry_mac.map(Vec::from).unwrap_or_default(),
            ending: self.ending.as_deref().cloned(),
            details: self.details.encoded(),
            access_expires_at_ms: Some(self.access_expires_at.0),
            earlier: self.earlier.as_deref().cloned(),
            token_digest: self.token_digest.map(Vec::from).unwrap_or_default(),
        }
    }
}
