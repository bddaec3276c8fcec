//! Who may manage a tenant: a `super` operator, or one of its own admins.

use quorate_domain::Person;
use quorate_domain::model::{Caller, SessionKind};

use crate::callers::Actor;
use crate::consensus::Reader;
use crate::{AuthenticatedUser, Call, Error, Service, SuperOperator, UserCredential};

/// Proves the right to manage one tenant, and is the only way to name a tenant to the use cases that do.
#[derive(Debug, Clone)]
pub struct TenantAdmin {
    tenant: String,
    who: Who,
}

#[derive(Debug, Clone)]
enum Who {
    Operator(SuperOperator),
    User(AuthenticatedUser),
}

impl SuperOperator {
    pub fn managing(self, tenant: String) -> TenantAdmin {
        TenantAdmin { tenant, who: Who::Operator(self) }
    }
}

impl Service {
    /// With no `tenant`, it is the user's own.
    pub async fn authenticate_admin(
        &self,
        call: &Call,
        credential: &UserCredential,
        tenant: Option<String>,
    ) -> Result<TenantAdmin, Error> {
        let user = self.authenticate_user(call, credential).await?;
        let tenant = tenant.unwrap_or_else(|| user.verified().tenant.clone());
        if !user.signed_in()?.is_admin_of(&tenant) {
            return Err(Error::Forbidden(
                "this needs a super operator, or an admin of this tenant from /v1/auth/login",
            ));
        }
        Ok(TenantAdmin { tenant, who: Who::User(user) })
    }
}

impl AuthenticatedUser {
    /// Why an access token will not do where only a `super` may act on tenants.
    pub fn not_super(&self) -> Error {
        self.signed_in().err().unwrap_or(Error::Forbidden("this needs a super operator"))
    }

    /// A token that rests on a client's word alone is no credential for these routes.
    fn signed_in(&self) -> Result<&Person, Error> {
        self.person().ok().filter(|person| person.kind != SessionKind::Client).ok_or(Error::InvalidOperator)
    }
}

impl TenantAdmin {
    pub fn tenant(&self) -> &str {
        &self.tenant
    }

    /// `None` for an operator.
    pub(crate) fn user(&self) -> Option<&AuthenticatedUser> {
        if let Who::User(user) = &self.who { Some(user) } else { None }
    }

    /// How a log line names them.
    pub(crate) fn label(&self) -> String {
        match &self.who {
            Who::Operator(operator) => format!("operator:{}", operator.username()),
            Who::User(user) => user.label(),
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
