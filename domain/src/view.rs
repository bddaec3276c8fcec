//! Queries. A view notes what its answers rest on, so that the read path knows what to wait for.

use std::cell::Cell;

use crate::State;
use crate::ids::{Incarnation, SessionId, Timestamp};
use crate::keys::KeyRing;
use crate::model::{Client, Key, Operator, Tenant};
use crate::sessions::{Session, SessionStatus, SubjectKey};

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

    /// A key that may verify tokens. Finding it reveals nothing: a key is published before it signs.
    pub fn verifying_key(&self, kid: &str) -> Option<&'a Key> {
        self.found(self.state.key_ring.get(kid))
    }

    pub fn tenant(&self, id: &str) -> Option<&'a Tenant> {
        self.found(self.state.tenants.get(id))
    }

    pub fn client(&self, id: &str) -> Option<&'a Client> {
        let client = self.found(self.state.clients.get(id))?;
        self.reveal(client.fence);
        Some(client)
    }

    /// The tenant's clients whose ids come after `after`.
    pub fn clients(&self, tenant: &str, after: &str) -> impl Iterator<Item = &'a Client> + use<'a> {
        self.needs_latest();
        self.state.clients.of_tenant(tenant, after).map(AsRef::as_ref)
    }

    pub fn operator(&self, username: &str) -> Option<&'a Operator> {
        let operator = self.found(self.state.operators.get(username))?;
        self.reveal(operator.fence);
        Some(operator)
    }

    /// The operator whose unexpired session has the token with this MAC.
    pub fn signed_in_operator(&self, token_mac: &[u8], now: Timestamp) -> Option<&'a Operator> {
        let operator = self.found(self.state.operators.signed_in(token_mac, now))?;
        self.reveal(operator.fence);
        Some(operator)
    }

    pub fn session(&self, id: SessionId) -> Option<&'a Session> {
        let session = self.found(self.state.sessions.get(id))?;
        self.reveal(session.ending.as_ref().map_or(0, |ending| ending.fence));
        Some(session)
    }

    pub fn session_status(&self, session: &Session, now: Timestamp) -> SessionStatus {
        self.needs_latest();
        self.state.session_status(session, now)
    }

    /// The subject's active sessions that are numbered above `after`, oldest first; with `only`, those of one client.
    pub fn active_sessions(
        &self,
        tenant: &str,
        subject: &str,
        only: Option<Incarnation>,
        after: u64,
        now: Timestamp,
    ) -> impl Iterator<Item = &'a Session> + use<'a> {
        self.needs_latest();
        let state = self.state;
        state.sessions.of_subject(SubjectKey::new(tenant, subject), after).filter(move |session| {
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
