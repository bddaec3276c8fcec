//! Queries. A view notes what its answers rest on, so that the read path knows what to wait for.

use std::cell::Cell;

use crate::ids::{Incarnation, SessionId, Timestamp};
use crate::keys::KeyRing;
use crate::model::{AuditEvent, Client, EndReason, Key, KeyState, Operator};
use crate::sessions::{Naming, Session, SessionStatus, TokenDigest};
use crate::{AuditQuery, BUILT_IN_PREFIX, Person, SignedIn, State};

/// Which clients' origins count.
#[derive(Debug, Clone, Copy)]
pub enum ClientFilter<'a> {
    Any,
    BuiltIn,
    One(&'a str),
}

pub struct View<'a> {
    pub(crate) state: &'a State,
    fence: Cell<u64>,
    missing: Cell<bool>,
}

impl<'a> View<'a> {
    pub fn new(state: &'a State) -> Self {
        Self { state, fence: Cell::new(0), missing: Cell::new(false) }
    }

    /// The latest fenced write that the queries so far have revealed.
    pub fn fence(&self) -> u64 {
        self.fence.get()
    }

    /// Whether an answer so far could be changed by a write that is not fenced, such as a new session. It then holds
    /// only on state that has passed a barrier.
    pub fn missing(&self) -> bool {
        self.missing.get()
    }

    /// Says that the answer depends on the latest writes, fenced or not.
    pub fn needs_latest(&self) {
        self.missing.set(true);
        self.reveal(self.state.last_fence);
    }

    pub fn key_ring(&self) -> Option<&'a KeyRing> {
        let ring = self.found(self.state.is_bootstrapped().then_some(&*self.state.key_ring))?;
        self.reveal(ring.fence);
        Some(ring)
    }

    /// A key that may verify tokens. Finding a generated one reveals nothing: it is published before it signs.
    pub fn verifying_key(&self, kid: &str) -> Option<&'a Key> {
        let ring = &self.state.key_ring;
        let key = ring.get(kid).filter(|key| key.state() != KeyState::Invalidated);
        if key.is_none_or(|key| !key.tenant.is_empty()) {
            self.reveal(ring.fence);
        }
        self.found(key)
    }

    /// Whether one of `whose` lets pages of this origin call Quorate.
    pub fn knows_origin(&self, origin: &str, whose: ClientFilter<'_>) -> bool {
        let naming = |first| self.state.clients.naming_origin(origin, first);
        let known = match whose {
            ClientFilter::Any => naming(""),
            ClientFilter::BuiltIn => naming(BUILT_IN_PREFIX).filter(|id| id.starts_with(BUILT_IN_PREFIX)),
            // The records of a metadata document are next to each other, and all have its origins.
            ClientFilter::One(own) => naming(own).filter(|id| Client::public_id_of(id) == own),
        };
        self.found(known).is_some()
    }

    /// Whether any client names this origin, which has no port, at some port.
    pub fn knows_any_port(&self, origin: &str) -> bool {
        self.found(self.state.clients.names_any_port(origin).then_some(())).is_some()
    }

    pub fn client(&self, id: &str) -> Option<&'a Client> {
        let client = self.found(self.state.clients.get(id))?;
        self.reveal(client.fence);
        Some(client)
    }

    /// The client whose tokens have this incarnation.
    pub fn client_of(&self, incarnation: Incarnation) -> Option<&'a Client> {
        self.found(self.state.clients.incarnation(incarnation)).map(AsRef::as_ref)
    }

    /// The tenant's registered clients whose ids come after `after`.
    pub fn clients(&self, tenant: &str, after: &str) -> impl Iterator<Item = &'a Client> + use<'a> {
        self.needs_latest();
        self.state
            .clients
            .of_tenant(tenant, after)
            .map(AsRef::as_ref)
            .filter(|client| !client.id.starts_with(BUILT_IN_PREFIX))
    }

    pub fn operator(&self, username: &str) -> Option<&'a Operator> {
        let operator = self.found(self.state.operators.get(username))?;
        self.reveal(operator.fence);
        Some(operator)
    }

    /// The operators whose names come after `after`.
    pub fn operators(&self, after: &str) -> impl Iterator<Item = &'a Operator> + use<'a> {
        self.needs_latest();
        self.state.operators.after(after).map(AsRef::as_ref)
    }

    /// Who holds the session token or API token with this MAC, if it is in force.
    pub fn signed_in_operator(&self, token_mac: &[u8], now: Timestamp) -> Option<SignedIn> {
        let signed_in = self.found(self.state.operators.signed_in(token_mac, now))?;
        self.reveal(signed_in.operator.fence);
        Some(signed_in)
    }

    /// The audit events that `query` selects, newest first.
    pub fn audit(&self, query: AuditQuery) -> impl Iterator<Item = &'a AuditEvent> + use<'a> {
        self.needs_latest();
        self.state.audit.search(query)
    }

    pub fn session(&self, id: SessionId) -> Option<Session<'a>> {
        let session = self.found(self.state.sessions.get(id))?;
        self.reveal(session.ending.as_ref().map_or(0, |ending| ending.fence));
        Some(session)
    }

    /// That of the session's latest access token. It says nothing of the session's standing, so it reveals no write.
    pub fn token_digest(&self, id: SessionId) -> Option<TokenDigest> {
        self.state.sessions.get(id)?.token_digest
    }

    pub fn session_status(&self, session: &Session, now: Timestamp) -> SessionStatus {
        self.needs_latest();
        self.state.session_status(session, now)
    }

    /// Why a revoked session was ended. Until a sweep gets to it, that of a deleted client has no record that says so.
    pub fn end_reason(&self, session: &Session) -> EndReason {
        session.ending.as_ref().map_or_else(|| self.state.orphan_reason(session), |ending| ending.reason())
    }

    /// Who holds the session, if it is active.
    pub fn person(&self, id: SessionId, now: Timestamp) -> Option<Person> {
        let session = self.session(id)?;
        let person = self.state.person_of(&session);
        self.reveal(self.state.clients.incarnation(session.client).map_or(0, |client| client.fence));
        self.reveal(person.user.as_ref().map_or(0, |user| user.fence));
        // Its settings say who is an admin.
        self.reveal(self.state.tenants.get(&person.tenant).map_or(0, |realm| realm.tenant.fence));
        self.found((self.state.session_status(&session, now) == SessionStatus::Active).then_some(person))
    }

    /// The subject's active sessions that are numbered above `after`, oldest first; with `only`, those of one client.
    /// With `by_name`, a user's id or address finds the sessions under all their names.
    pub fn active_sessions(
        &self,
        tenant: &str,
        subject: &str,
        only: Option<Incarnation>,
        by_name: bool,
        after: u64,
        now: Timestamp,
    ) -> impl Iterator<Item = Session<'a>> + use<'a> {
        self.needs_latest();
        let (state, naming) = (self.state, if by_name { Naming::Any } else { Naming::Exact });
        state.sessions_of(tenant, subject, naming, after).into_iter().filter(move |session| {
            only.is_none_or(|client| session.client == client)
                && state.session_status(session, now) == SessionStatus::Active
        })
    }

    pub(crate) fn reveal(&self, fence: u64) {
        self.fence.set(self.fence.get().max(fence));
    }

    /// A record that is absent may be too new for this state, or may have been removed by a fenced write.
    pub(crate) fn found<T>(&self, record: Option<T>) -> Option<T> {
        if record.is_none() {
            self.missing.set(true);
            self.reveal(self.state.last_erasure);
        }
        record
    }
}
