//! An operator who is asking. The types here prove that a token was checked: only this module can make them.

use std::ops::Deref;

use quorate_domain::model::{Caller, OperatorCaller, OperatorRole, OperatorSession, caller};
use quorate_raft::Consistency;

use crate::base::{Call, Error, Secret};
use crate::state::{Actor, AuditTrail, Purpose, Reader, Store};

#[derive(Debug, Clone)]
pub struct AuthenticatedOperator {
    username: String,
    role: OperatorRole,
    in_person: bool,
    token_mac: Vec<u8>,
}

impl AuthenticatedOperator {
    pub fn username(&self) -> &str {
        &self.username
    }

    pub fn is_super(&self) -> bool {
        self.role == OperatorRole::Super
    }

    pub(crate) fn role(&self) -> OperatorRole {
        self.role
    }

    pub(crate) fn holds(&self, session: &OperatorSession) -> bool {
        self.token_mac == session.token_mac
    }

    /// Refuses an API token.
    pub(crate) fn in_person(&self) -> Result<(), Error> {
        self.in_person.then_some(()).ok_or(Error::Forbidden("this needs an operator's session, not an API token"))
    }
}

impl Actor for AuthenticatedOperator {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        reader.view.signed_in_operator(&self.token_mac, reader.now).ok_or(Error::InvalidOperator)?;
        Ok(Some(Caller { kind: Some(caller::Kind::Operator(OperatorCaller { token_mac: self.token_mac.clone() })) }))
    }
}

#[derive(Debug, Clone)]
pub struct SuperOperator(AuthenticatedOperator);

impl Deref for SuperOperator {
    type Target = AuthenticatedOperator;

    fn deref(&self) -> &AuthenticatedOperator {
        &self.0
    }
}

impl Actor for SuperOperator {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        self.0.caller(reader)
    }
}

/// A `super`, or an API token that is only for backups.
#[derive(Debug, Clone)]
pub struct BackupOperator(AuthenticatedOperator);

impl Actor for BackupOperator {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        self.0.caller(reader)
    }
}

/// Checks an operator's token.
#[derive(Clone)]
pub struct OperatorAuth {
    store: Store,
    trail: AuditTrail,
}

impl OperatorAuth {
    pub(crate) fn new(store: &Store, trail: &AuditTrail) -> Self {
        Self { store: store.clone(), trail: trail.clone() }
    }

    /// Refuses a token that is only for backups.
    pub async fn authenticate(&self, token: &Secret) -> Result<AuthenticatedOperator, Error> {
        let operator = Some(self.identify(token).await?).filter(|operator| operator.role != OperatorRole::Backup);
        operator.ok_or(Error::Forbidden("this API token is only for backups"))
    }

    /// `attempt` is as for [`Self::require_super`].
    pub async fn authenticate_for_backups(
        &self,
        call: &Call,
        token: &Secret,
        attempt: &str,
    ) -> Result<BackupOperator, Error> {
        match self.identify(token).await? {
            operator if operator.role == OperatorRole::Backup => Ok(BackupOperator(operator)),
            operator => self.require_super(call, operator, attempt).await.map(|it| BackupOperator(it.0)),
        }
    }

    async fn identify(&self, token: &Secret) -> Result<AuthenticatedOperator, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let token_mac = reader.data_key()?.fingerprint(Purpose::OPERATOR_TOKEN, token);
                let signed_in = reader.view.signed_in_operator(&token_mac, reader.now).ok_or(Error::InvalidOperator)?;
                let (username, role, in_person) =
                    (signed_in.operator.username.clone(), signed_in.role, signed_in.session.is_some());
                Ok(AuthenticatedOperator { username, role, in_person, token_mac })
            })
            .await
    }

    /// `attempt` says, for the audit trail, what a lesser operator tried to do.
    pub async fn require_super(
        &self,
        call: &Call,
        operator: AuthenticatedOperator,
        attempt: &str,
    ) -> Result<SuperOperator, Error> {
        if operator.is_super() {
            return Ok(SuperOperator(operator));
        }
        self.trail.note(call, &operator, "operator.denied", attempt, "forbidden").await?;
        Err(Error::Forbidden("this needs an operator with the role \"super\""))
    }
}
