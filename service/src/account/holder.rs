//! Who holds an access token. Their rights come from the records behind it, and never from its claims.

use std::sync::Arc;

use quorate_domain::model::{Caller, User, caller};
use quorate_domain::{ClientFilter, Origin, Person, TenantView};
use quorate_raft::Consistency;

use crate::callers::Actor;
use crate::consensus::Reader;
use crate::limits::Limit;
use crate::{Call, Error, Rejection, Secret, Service, Verified};

/// A token as a person presented it. It has not been checked.
#[derive(Debug, Default)]
pub struct UserCredential {
    /// Empty if there was none.
    pub token: Secret,
    /// If the token came in a cookie, on a request that a page of another origin made: that origin.
    pub foreign_origin: Option<String>,
}

/// The holder of an access token that was valid a moment ago.
#[derive(Debug, Clone)]
pub struct AuthenticatedUser {
    verified: Arc<Verified>,
    /// Absent for a token without a session.
    person: Option<Person>,
}

impl Service {
    pub async fn authenticate_user(
        &self,
        call: &Call,
        credential: &UserCredential,
    ) -> Result<AuthenticatedUser, Error> {
        match self.holder_of(call, credential).await {
            Ok(holder) => {
                self.limit_account(call, Limit::Request, &holder.verified.tenant, &holder.label()).await?;
                Ok(holder)
            }
            // What a token says counts for nothing until it is verified.
            Err(error @ Error::Token(_)) => self.limit_address(call, Limit::Request).await.and(Err(error)),
            Err(error) => Err(error),
        }
    }

    /// Whether one of `whose` lets pages of this origin call Quorate.
    pub async fn knows_origin(&self, origin: &str, whose: ClientFilter<'_>) -> Result<bool, Error> {
        self.read(Consistency::Default, |reader| Ok(reader.view.knows_origin(origin, whose))).await
    }

    async fn holder_of(&self, call: &Call, credential: &UserCredential) -> Result<AuthenticatedUser, Error> {
        if credential.token.expose().is_empty() {
            return Err(Rejection::Malformed("an access token is needed, as a Bearer header").into());
        }
        let verified = self.verify(credential.token.expose(), Consistency::Default).await??;
        self.check_binding(call, &verified, call.thumbprint())?;
        let person = self.read(Consistency::Default, |reader| {
            reader.check(&verified)?;
            if credential.foreign_origin.is_some() {
                reader.admit_origin(reader.tenant(&verified.tenant)?, credential.foreign_origin.as_deref())?;
            }
            let Origin::Session(id) = verified.token.origin else { return Ok(None) };
            let person = reader.view.person(id, reader.now).ok_or(Rejection::Expired)?;
            // Whoever shares a tenant's imported key could name the session of another tenant's admin.
            if person.tenant == verified.tenant { Ok(Some(person)) } else { Err(Rejection::WrongTenant.into()) }
        });
        Ok(AuthenticatedUser { person: person.await?, verified })
    }
}

impl Reader<'_> {
    /// A browser sends cookies whichever page asks it to, so only pages that the tenant has named may use them.
    pub fn admit_origin(&self, tenant: TenantView<'_, '_>, foreign: Option<&str>) -> Result<(), Error> {
        let named = |origin| {
            tenant.built_in_client().is_some_and(|client| client.allowed_origins.iter().any(|own| own == origin))
        };
        foreign.is_none_or(named).then_some(()).ok_or(Error::Denied {
            code: "cross_origin",
            detail: "a page of another origin may use cookies only if the built-in client's allowed_origins names it",
        })
    }
}

impl AuthenticatedUser {
    pub fn client_id(&self) -> String {
        self.claim("client_id")
    }

    pub(crate) fn verified(&self) -> &Verified {
        &self.verified
    }

    pub(crate) fn claim(&self, name: &str) -> String {
        self.verified.claim(name)
    }

    pub(crate) fn person(&self) -> Result<&Person, Error> {
        self.person.as_ref().ok_or(Self::NOT_SIGNED_IN)
    }

    /// Refuses a session that a client opened, an impersonation, and a third party's token.
    pub(crate) fn genuine(&self) -> Result<&Person, Error> {
        self.person.as_ref().filter(|person| person.genuine).ok_or(Self::NOT_SIGNED_IN)
    }

    pub(crate) fn in_person(&self) -> Result<&User, Error> {
        let user = self.person.as_ref().and_then(Person::in_person);
        user.ok_or(Error::Forbidden("this needs a local user's own token from /v1/auth/login"))
    }

    /// As [`Self::in_person`], as the record is now.
    pub(crate) fn current<'a>(&self, reader: &Reader<'a>) -> Result<&'a User, Error> {
        let user = self.in_person()?;
        let current = reader.view.tenant(&user.tenant).and_then(|tenant| tenant.user(&user.id));
        current.ok_or(Rejection::Revoked.into())
    }

    pub(crate) fn label(&self) -> String {
        match &self.person {
            Some(person) => format!("user:{}", person.subject),
            None => format!("client:{}", self.client_id()),
        }
    }

    const NOT_SIGNED_IN: Error = Error::Forbidden("this needs the own token of a person whom Quorate signed in");
}

impl Actor for Person {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        reader.view.person(self.session, reader.now).ok_or(Rejection::Revoked)?;
        Ok(Some(Caller { kind: Some(caller::Kind::Person(self.session.0.to_vec())) }))
    }
}

impl Actor for AuthenticatedUser {
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error> {
        self.person()?.caller(reader)
    }
}
