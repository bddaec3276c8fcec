//! Who may manage a tenant: a `super` operator, or one of its own admins.

use quorate_domain::model::change_user::Change;
use quorate_domain::model::{Caller, ChangeUser, caller, command};
use quorate_domain::{Person, ROLE_ADMIN};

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

    /// The user's session, or `None` for an operator.
    pub fn session_id(&self) -> Option<String> {
        self.user().map(|user| user.session.to_string())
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

    /// The only admin cannot stop being one, by a change to their roles or to the tenant's `admin_role`. An operator
    /// can take the role from anyone, since they can also give it back.
    fn vet(&self, reader: &Reader<'_>, command: &command::Kind) -> Result<(), Error> {
        let Some(person) = self.user() else { return Ok(()) };
        let tenant = reader.tenant(&self.tenant)?;
        let Some(user) = tenant.user(&person.subject) else { return Ok(()) };
        let (profile, settings) = match command {
            command::Kind::ChangeUser(ChangeUser { id, change: Some(Change::Edit(edit)), .. }) if *id == user.id => {
                (edit.profile.as_ref(), Some(tenant.settings()))
            }
            command::Kind::PutTenant(put) => (Some(user.profile()), put.settings.as_ref()),
            _ => return Ok(()),
        };
        let is_held = |role: &str| {
            profile.is_some_and(|own| own.roles.iter().any(|own| own == role)) || tenant.has_other_with_role(role, user)
        };
        if is_held(ROLE_ADMIN) || settings.is_some_and(|settings| is_held(&settings.admin_role)) {
            return Ok(());
        }
        Err(Error::conflict("protected", "this would leave the tenant with no admin; make someone else an admin first"))
    }
}

impl Actor for Person {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        reader.view.person(self.session, reader.now).ok_or(Rejection::Revoked)?;
        Ok(Some(Caller { kind: Some(caller::Kind::Person(self.session.0.to_vec())) }))
    }
}
