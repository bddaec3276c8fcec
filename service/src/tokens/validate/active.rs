//! What a validation gives, and what can be asked of it.

use std::sync::Arc;

use quorate_domain::model::Client;
use quorate_domain::{Grantee, Origin, Premise, Session, SessionId, bearer_of};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::base::Rejection;
use crate::state::Reader;
use crate::tokens::verify::Verified;

/// An access token or an API key that has passed a full validation: its signature, key, expiry, revocation and binding,
/// and the tenant and audience that its validator asked for.
#[derive(Debug, Clone)]
pub struct ActiveToken(pub(super) Arc<Verified>);

/// An access token that its caller may present: it is signed, and came with whatever it is bound to. It
/// may have expired or been revoked, so it is good for nothing but ending its own session.
pub(crate) struct PossessedToken(pub(super) Arc<Verified>);

impl ActiveToken {
    /// The claims, exactly as they were signed.
    pub fn claims(&self) -> &RawValue {
        self.0.claims()
    }

    pub fn client_id(&self) -> &str {
        &self.0.client_id
    }

    pub fn tenant(&self) -> &str {
        &self.0.tenant
    }

    /// A claim that is a string, or else nothing.
    pub(crate) fn claim(&self, name: &str) -> String {
        self.0.claim(name)
    }

    pub(crate) fn session(&self) -> Option<SessionId> {
        self.0.session()
    }

    /// The session that it stands for, even if it is delegated. Its `sid` need not be that.
    pub fn session_id(&self) -> Option<String> {
        if let Origin::Session(id) = self.0.root() { Some(id.to_string()) } else { None }
    }

    /// The API key that it is, or was delegated from.
    pub(crate) fn api_key_id(&self) -> Option<String> {
        if let Origin::ApiKey(id) = self.0.root() { Some(id.to_string()) } else { None }
    }

    pub fn is_delegated(&self) -> bool {
        !self.0.ancestors.is_empty()
    }

    /// The clients that it has been delegated to, the latest first.
    pub fn delegates(&self) -> Vec<String> {
        self.actors().into_iter().take(self.0.ancestors.len()).collect()
    }

    /// The admin who is acting as its subject.
    pub fn impersonator(&self) -> Option<String> {
        self.actors().into_iter().nth(self.0.ancestors.len())
    }

    /// The id of the user, or whatever else a client vouched for, that it stands for. A client's own token has none.
    pub(crate) fn subject(&self, reader: &Reader<'_>) -> Option<String> {
        match self.0.root() {
            Origin::Session(id) => Some(self.0.session_of_tenant(reader, id)?.details().subject),
            Origin::ApiKey(id) => {
                let key = reader.view.api_key(id).filter(|key| key.tenant == self.tenant())?;
                if let Grantee::User(id) = bearer_of(key) { Some(id.to_owned()) } else { None }
            }
            Origin::Client(_) => None,
        }
    }

    /// The client that it stands for, if it stands for no subject.
    pub(crate) fn subject_client<'a>(&self, reader: &Reader<'a>) -> Option<&'a Client> {
        let id = match self.0.root() {
            Origin::Client(id) => id,
            Origin::ApiKey(id) if reader.view.api_key(id)?.user_id.is_empty() => id,
            Origin::ApiKey(_) | Origin::Session(_) => return None,
        };
        // Whoever holds an imported key could name another tenant's.
        reader.view.client_of(id.incarnation()).filter(|client| reader.view.serves(client, self.tenant()))
    }

    /// The same, if it is that client's own token or API key, and has not been delegated.
    pub(crate) fn own_client<'a>(&self, reader: &Reader<'a>) -> Option<&'a Client> {
        self.subject_client(reader).filter(|_| !self.is_delegated())
    }

    pub(crate) fn own_session<'a>(&self, reader: &Reader<'a>) -> Option<Session<'a>> {
        self.0.own_session(reader)
    }

    pub(crate) fn expires_at_ms(&self) -> u64 {
        self.0.token.expires_at.0
    }

    /// What its validity rests on, beside the time. `None` if some of that has already gone.
    pub(crate) fn premises(&self, reader: &Reader<'_>) -> Option<Vec<Premise>> {
        self.0.premises(reader)
    }

    /// For a later read, whose state may have a revocation that the validation's had not.
    pub(crate) fn still_active(&self, reader: &Reader<'_>) -> Result<(), Rejection> {
        self.0.standing(reader)
    }

    pub(in crate::tokens) fn verified(&self) -> &Verified {
        &self.0
    }

    /// Each `sub` within `act`, from the outside in (RFC 8693 §4.1).
    fn actors(&self) -> Vec<String> {
        let act: Value = self.0.read_claim("act");
        let nested = std::iter::successors(Some(&act), |act| act.get("act"));
        nested.map_while(|act| act["sub"].as_str()).map(str::to_owned).collect()
    }
}

impl PossessedToken {
    /// The rest of a full validation.
    pub fn active(&self, reader: &Reader<'_>) -> Result<ActiveToken, Rejection> {
        self.0.standing(reader).map(|()| ActiveToken(self.0.clone()))
    }

    pub fn session(&self) -> Option<SessionId> {
        self.0.session()
    }

    pub fn own_session<'a>(&self, reader: &Reader<'a>) -> Option<Session<'a>> {
        self.0.own_session(reader)
    }
}
