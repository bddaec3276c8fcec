//! Signing in through an application's own form, which gives a session of the tenant's built-in client.

mod backend;
mod check;
mod links;
mod open;
mod register;

use quorate_domain::model::SessionKind;
use quorate_domain::{Origin, Session, SessionId};
use quorate_raft::Consistency;

use crate::consensus::Reader;
use crate::refresh_token::RefreshToken;
use crate::{Call, Error, RefreshRequest, Secret, Service, Tokens, UserCredential, refresh};

pub(crate) use check::{Checked, Proof};
pub(crate) use links::MailedLink;
pub use links::{AccountName, LinkAndPassword, VerifiedEmail};
use open::RECHECK;
pub use register::Registration;

/// How often a sign-in starts over because the user changed while their password was being checked.
const CHECKS: usize = 4;

/// What a person typed. It has not been checked.
#[derive(Debug)]
pub struct Credentials {
    pub tenant: String,
    pub identity: String,
    pub password: Secret,
    pub otp: Option<Secret>,
}

/// What is settled for the life of a sign-in's session.
#[derive(Debug, Clone, Default)]
pub struct Terms {
    pub delivery: Delivery,
    /// No grace applies to a spent refresh token, not even that of cookies.
    pub strict_refresh: bool,
    /// The latest access token, while it is valid, can stand in for the refresh token.
    pub refresh_by_access_token: bool,
    /// The claims are those of the token profile `{"sub": "email", "role": true}`.
    pub email_and_role: bool,
}

/// How the tokens of a sign-in reach their holder.
#[derive(Debug, Clone, Default)]
pub enum Delivery {
    #[default]
    Body,
    /// With the origin of the page that asked, if that is not Quorate's own.
    Cookies { foreign_origin: Option<String> },
}

impl Service {
    pub async fn log_in(&self, call: &Call, credentials: &Credentials, terms: &Terms) -> Result<Tokens, Error> {
        self.limit_sign_in(call, &credentials.tenant, &credentials.identity).await?;
        for _ in 0..CHECKS {
            let (checked, additional) = self.check_person(call, credentials, terms.delivery.foreign_origin()).await?;
            match self.open_login(call, &checked, credentials.otp.as_ref(), terms).await {
                Err(error) if error == RECHECK => {}
                opened => return opened.map(|tokens| Tokens { additional, ..tokens }),
            }
        }
        Err(Error::Busy)
    }

    pub async fn refresh_login(
        &self,
        call: &Call,
        request: &RefreshRequest,
        delivery: &Delivery,
    ) -> Result<Tokens, Error> {
        self.refresh_as(call, request, |reader| {
            let session =
                RefreshToken::parse(request.refresh_token.expose()).map(|token| token.session(reader)).transpose()?;
            let session =
                session.flatten().filter(|session| session.kind == SessionKind::Login).ok_or(refresh::UNKNOWN)?;
            let tenant = reader.view.tenant(&session.details().tenant).ok_or(Error::SESSION_ENDED)?;
            reader.admit_origin(tenant, delivery.foreign_origin())?;
            reader.built_in(tenant)
        })
        .await
    }

    /// Refreshes as if with the refresh token of the same generation, so that this neither revives a session nor
    /// outlasts it, and an earlier access token is a replay.
    pub async fn refresh_by_access_token(&self, call: &Call, mut request: RefreshRequest) -> Result<Tokens, Error> {
        if RefreshToken::parse(request.refresh_token.expose()).is_none() {
            let verified = self.verify(request.refresh_token.expose(), Consistency::Default).await??;
            let refresh_token = self.read(Consistency::Default, |reader| {
                reader.check(&verified)?;
                let (id, generation) = SessionId::of_jti(&verified.claim("jti")).ok_or(NOT_BY_ACCESS_TOKEN)?;
                let session = reader.view.session(id).filter(|session| {
                    let details = session.details();
                    details.refreshes_by_access_token && details.tenant == verified.tenant
                });
                let salt = session.filter(|_| verified.token.origin == Origin::Session(id)).map(|session| session.salt);
                Ok(RefreshToken::encode(reader.data_key()?, id, salt.ok_or(NOT_BY_ACCESS_TOKEN)?, generation))
            });
            request.refresh_token = refresh_token.await?;
        }
        self.refresh_login(call, &request, &Delivery::Body).await
    }

    /// Takes either token of the session, even one that is spent or has expired.
    pub async fn log_out(&self, call: &Call, credential: &UserCredential) -> Result<(), Error> {
        let token = credential.token.expose();
        let session = self.read(Consistency::Default, |reader| {
            let session = match RefreshToken::parse(token) {
                Some(refresh) => refresh.session(reader)?,
                None => {
                    let verified = reader.recognise(token)??;
                    let Origin::Session(id) = verified.token.origin else { return Err(NOT_BUILT_IN) };
                    reader.view.session(id).filter(|session| session.details().tenant == verified.tenant)
                }
            };
            session.map(|session| may_log_out(reader, &session, credential).map(|()| session.id)).transpose()
        });
        match session.await? {
            Some(id) => self.sign_out_of(call, &[id]).await.map(drop),
            None => Ok(()),
        }
    }
}

const NOT_BY_ACCESS_TOKEN: Error = Error::InvalidGrant("this token's sign-in did not ask to refresh by access token");
const NOT_BUILT_IN: Error = Error::Forbidden("the token is another client's, which revokes it at /oauth/revoke");

fn may_log_out(reader: &Reader<'_>, session: &Session, credential: &UserCredential) -> Result<(), Error> {
    if !matches!(session.kind, SessionKind::Login | SessionKind::Impersonation) {
        return Err(NOT_BUILT_IN);
    }
    let tenant = reader.view.tenant(&session.details().tenant);
    tenant.map_or(Ok(()), |tenant| reader.admit_origin(tenant, credential.foreign_origin.as_deref()))
}

impl Delivery {
    fn foreign_origin(&self) -> Option<&str> {
        if let Self::Cookies { foreign_origin } = self { foreign_origin.as_deref() } else { None }
    }
}
