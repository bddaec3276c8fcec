//! Who bears an access token, on Quorate's own routes. Their rights come from its records, never from its claims.

use quorate_domain::Person;
use quorate_domain::model::{Caller, SessionKind, User};

use super::dpop::{Dpop, DpopProof};
use super::validate::{ActiveToken, Validator};
use crate::base::{Call, Error, Rejection, Secret};
use crate::infra::Limit;
use crate::state::{Actor, Reader};
use crate::tenancy::origins::admit_origin;
use crate::tenancy::user_id::{current_user, in_person};
use crate::tenancy::{Limits, TenantAdmin};

/// A token as a person presented it. It has not been checked.
#[derive(Debug, Default)]
pub struct UserCredential {
    /// Empty if there was none.
    pub token: Secret,
    /// If the token came in a cookie, on a request that a page of another origin made: that origin.
    pub foreign_origin: Option<String>,
    /// If the token came under the scheme `DPoP`.
    pub proof: Option<DpopProof>,
}

impl UserCredential {
    pub fn bearer(token: Secret) -> Self {
        Self { token, foreign_origin: None, proof: None }
    }

    pub fn dpop(&self) -> Option<Dpop<'_>> {
        self.proof.as_ref().map(Dpop::Proof)
    }
}

/// The bearer of an access token that was valid a moment ago.
#[derive(Debug, Clone)]
pub struct AuthenticatedUser {
    token: ActiveToken,
    /// Absent for a token without a session of its own, such as a delegated one or an API key.
    person: Option<Person>,
}

/// Checks the access token with which someone calls Quorate's own routes.
#[derive(Clone)]
pub struct UserAuth {
    limits: Limits,
    validator: Validator,
}

impl UserAuth {
    pub(crate) fn new(limits: &Limits, validator: &Validator) -> Self {
        Self { limits: limits.clone(), validator: validator.clone() }
    }

    pub async fn authenticate(&self, call: &Call, credential: &UserCredential) -> Result<AuthenticatedUser, Error> {
        match self.bearer_of(call, credential).await {
            Ok(bearer) => {
                self.limits.limit_account(call, Limit::Request, bearer.token.tenant(), &bearer.label()).await?;
                Ok(bearer)
            }
            // What a token says counts for nothing until it is verified.
            Err(error @ Error::Token(_)) => self.limits.limit_address(call, Limit::Request).await.and(Err(error)),
            Err(error) => Err(error),
        }
    }

    /// With no `tenant`, it is the user's own.
    #[expect(clippy::disallowed_methods, reason = "the person comes from a full validation")]
    pub async fn authenticate_admin(
        &self,
        call: &Call,
        credential: &UserCredential,
        tenant: Option<String>,
    ) -> Result<TenantAdmin, Error> {
        let user = self.authenticate(call, credential).await?;
        TenantAdmin::of(user.signed_in()?.clone(), tenant.unwrap_or_else(|| user.token.tenant().to_owned()))
    }

    async fn bearer_of(&self, call: &Call, credential: &UserCredential) -> Result<AuthenticatedUser, Error> {
        if credential.token.expose().is_empty() {
            return Err(Rejection::Absent("an access token is needed, as a Bearer header").into());
        }
        let identified =
            self.validator.validate_own(call, credential.token.expose(), credential.dpop(), |reader, token| {
                if credential.foreign_origin.is_some() {
                    admit_origin(reader.tenant(token.tenant())?, credential.foreign_origin.as_deref())?;
                }
                let person = token
                    .session()
                    .map(|id| reader.view.person(id, reader.now).ok_or(Rejection::Expired))
                    .transpose()?;
                // Whoever shares a tenant's imported key could name the session of another tenant's admin.
                if person.as_ref().is_some_and(|person| person.tenant != token.tenant()) {
                    return Err(Rejection::WrongTenant.into());
                }
                Ok(AuthenticatedUser { token, person })
            });
        identified.await
    }
}

impl AuthenticatedUser {
    pub fn token(&self) -> &ActiveToken {
        &self.token
    }

    /// Why an access token will not do where only a `super` may act on tenants.
    pub fn not_super(&self) -> Error {
        self.signed_in().err().unwrap_or(Error::Forbidden("this needs a super operator"))
    }

    pub(crate) fn person(&self) -> Result<&Person, Error> {
        self.person.as_ref().ok_or(Self::NOT_SIGNED_IN)
    }

    /// Refuses a session that a client opened, an impersonation, and a third party's token.
    pub(crate) fn genuine(&self) -> Result<&Person, Error> {
        self.person.as_ref().filter(|person| person.genuine).ok_or(Self::NOT_SIGNED_IN)
    }

    pub(crate) fn in_person(&self) -> Result<&User, Error> {
        in_person(self.person.as_ref())
    }

    /// As [`Self::in_person`], as the record is now.
    pub(crate) fn current<'a>(&self, reader: &Reader<'a>) -> Result<&'a User, Error> {
        current_user(reader, self.in_person()?)
    }

    /// A token that rests on a client's word alone is no credential for managing a tenant.
    fn signed_in(&self) -> Result<&Person, Error> {
        self.person.as_ref().filter(|person| person.kind != SessionKind::Client).ok_or(Error::InvalidOperator)
    }

    pub(crate) fn label(&self) -> String {
        match &self.person {
            Some(person) => format!("user:{}", person.subject),
            None => match self.token.api_key_id() {
                Some(id) => format!("api_key:{id}"),
                None => format!("client:{}", self.token.client_id()),
            },
        }
    }

    const NOT_SIGNED_IN: Error = Error::Forbidden("this needs the own token of a person whom Quorate signed in");
}

impl Actor for AuthenticatedUser {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        self.person()?.caller(reader)
    }
}
