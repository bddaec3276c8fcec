//! Who may manage a tenant: a `super` operator, or one of its own admins.

use quorate_domain::Person;
use quorate_domain::model::{Caller, caller};

use super::operator::SuperOperator;
use crate::base::{Error, Rejection};
use crate::state::{Actor, Reader};

/// Proves the right to manage one tenant, and is the only way to name a tenant to the use cases that do.
#[derive(Debug, Clone)]
pub struct TenantAdmin {
    tenant: String,
    who: Who,
}

#[derive(Debug, Clone)]
enum Who {
    Operator(SuperOperator),
    User(Person),
}

impl SuperOperator {
    pub fn managing(self, tenant: String) -> TenantAdmin {
        TenantAdmin { tenant, who: Who::Operator(self) }
    }
}

impl TenantAdmin {
    /// For the person behind a token that has passed a full validation. That is done a folder above, so no type here
    /// can demand it: `clippy.toml` refuses every call but the one in `tokens::UserAuth`.
    pub(crate) fn of(person: Person, tenant: String) -> Result<Self, Error> {
        if !person.is_admin_of(&tenant) {
            return Err(Error::Forbidden(
                "this needs a super operator, or an admin of this tenant from /v1/auth/login",
            ));
        }
        Ok(Self { tenant, who: Who::User(person) })
    }

    pub fn tenant(&self) -> &str {
        &self.tenant
    }

    /// `None` for an operator.
    pub(crate) fn user(&self) -> Option<&Person> {
        if let Who::User(user) = &self.who { Some(user) } else { None }
    }

    /// How a log line names them.
    pub(crate) fn label(&self) -> String {
        match &self.who {
            Who::Operator(operator) => format!("operator:{}", operator.username()),
            Who::User(user) => format!("user:{}", user.subject),
        }
    }
}

impl Actor for TenantAdmin {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        match &self.who {
            Who::Operator(operator) => operator.caller(reader),
            Who::User(user) => user.caller(reader),
        }
    }
}

impl Actor for Person {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        reader.view.person(self.session, reader.now).ok_or(Rejection::Revoked)?;
        Ok(Some(Caller { kind: Some(caller::Kind::Person(self.session.0.to_vec())) }))
    }
}
