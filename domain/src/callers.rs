//! Who a command is from, and what that lets it do. Rights come from the records as they are now, never from claims.

use std::sync::Arc;

use crate::apply::Step;
use crate::ids::{SessionId, Timestamp};
use crate::model::{self, Client, OperatorRole, Refusal, Refused, SessionKind, User, caller};
use crate::sessions::{Session, SessionStatus};
use crate::{SignedIn, State};

pub(crate) enum Caller {
    System,
    Client(Arc<Client>),
    Operator(SignedIn),
    Person(Person),
}

/// Someone whom Quorate signed in, as one of their sessions presents them.
#[derive(Debug, Clone)]
pub struct Person {
    pub tenant: String,
    pub subject: String,
    pub session: SessionId,
    pub kind: SessionKind,
    /// Absent if the tenant's backend checked them.
    pub user: Option<Arc<User>>,
    /// Whether they may see and end their sessions. A client that needs their consent may not do that for them.
    pub genuine: bool,
    is_admin: bool,
}

impl Person {
    /// The user, if they signed in to Quorate itself and not to some client.
    pub fn in_person(&self) -> Option<&User> {
        self.user.as_deref().filter(|_| self.kind == SessionKind::Login)
    }

    pub fn is_admin_of(&self, tenant: &str) -> bool {
        self.tenant == tenant && self.in_person().is_some() && self.is_admin
    }
}

impl State {
    /// A credential that changed after the node checked it makes the command stale. Otherwise a request could outlive
    /// the change of secret that it raced.
    pub(crate) fn identify(&self, caller: Option<model::Caller>, now: Timestamp) -> Result<Caller, Refused> {
        let current = match caller.map(|caller| caller.kind) {
            None => Some(Caller::System),
            Some(None) => return Err(Refusal::Malformed.into()),
            Some(Some(caller::Kind::Client(checked))) => {
                let client = self.clients.get(&checked.id).filter(|client| client.is_in_service());
                client.filter(|client| client.fence == checked.version).cloned().map(Caller::Client)
            }
            Some(Some(caller::Kind::Operator(checked))) => {
                self.operators.signed_in(&checked.token_mac, now).map(Caller::Operator)
            }
            Some(Some(caller::Kind::Person(id))) => {
                let session = SessionId::from_bytes(&id).and_then(|id| self.sessions.get(id));
                let active = session.filter(|session| self.session_status(session, now) == SessionStatus::Active);
                active.map(|session| Caller::Person(self.person_of(&session)))
            }
        };
        current.ok_or(Refusal::Stale.into())
    }

    pub(crate) fn person_of(&self, session: &Session) -> Person {
        let details = session.details();
        let realm = self.tenants.get(&details.tenant).filter(|_| details.of_user);
        let user = realm.and_then(|realm| realm.users.get(&details.subject)).cloned();
        let genuine = match session.kind {
            SessionKind::Login | SessionKind::Browser | SessionKind::Exchange => true,
            SessionKind::Code | SessionKind::Device => {
                self.clients.incarnation(session.client).is_some_and(|client| client.skip_consent)
            }
            SessionKind::Client | SessionKind::Impersonation | SessionKind::Gateway => false,
        };
        Person {
            genuine,
            is_admin: user.as_ref().is_some_and(|user| self.is_admin(user)),
            kind: details.kind(),
            tenant: details.tenant,
            subject: details.subject,
            session: session.id,
            user,
        }
    }
}

impl Caller {
    pub fn client(&self) -> Result<Arc<Client>, Refused> {
        match self {
            Self::Client(client) => Ok(client.clone()),
            _ => Err(Refusal::Forbidden.into()),
        }
    }

    /// A token that is only for backups changes nothing.
    pub fn operator(&self) -> Result<SignedIn, Refused> {
        match self {
            Self::Operator(signed_in) if signed_in.role != OperatorRole::Backup => Ok(signed_in.clone()),
            _ => Err(Refusal::Forbidden.into()),
        }
    }

    pub fn person(&self) -> Result<&Person, Refused> {
        match self {
            Self::Person(person) => Ok(person),
            _ => Err(Refusal::Forbidden.into()),
        }
    }

    pub fn require_super(&self) -> Result<(), Refused> {
        self.operator()?.is_super().then_some(()).ok_or(Refusal::Forbidden.into())
    }

    /// How records name this caller.
    pub fn label(&self) -> String {
        match self {
            Self::System => "system".to_owned(),
            Self::Client(client) => format!("client:{}", client.id),
            Self::Operator(signed_in) => format!("operator:{}", signed_in.operator.username),
            Self::Person(person) => format!("user:{}", person.subject),
        }
    }
}

impl Step {
    /// Admits a `super` or one of the tenant's admins, and files the act under that tenant.
    pub fn require_admin(&mut self, tenant: &str) -> Result<(), Refused> {
        if !self.caller.person().is_ok_and(|person| person.is_admin_of(tenant)) {
            self.caller.require_super()?;
        }
        tenant.clone_into(&mut self.tenant);
        Ok(())
    }
}
