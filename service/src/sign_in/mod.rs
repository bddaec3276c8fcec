//! Signing in through an application's own form, which gives a session of the tenant's built-in client.

mod backend;
mod check;
mod links;
mod open;
mod register;

use quorate_domain::model::SessionKind;
use quorate_domain::{Origin, Session};
use quorate_raft::Consistency;

use crate::consensus::Reader;
use crate::refresh_token::RefreshToken;
use crate::{Call, Error, RefreshRequest, Rejection, Secret, Service, Tokens, UserCredential, refresh};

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

/// How the tokens of a sign-in reach their holder.
#[derive(Debug, Clone)]
pub enum Delivery {
    Body,
    /// With the origin of the page that asked, if that is not Quorate's own.
    Cookies {
        foreign_origin: Option<String>,
    },
}

impl Service {
    pub async fn log_in(&self, call: &Call, credentials: &Credentials, delivery: &Delivery) -> Result<Tokens, Error> {
        self.limit_sign_in(call, &credentials.tenant, &credentials.identity).await?;
        for _ in 0..CHECKS {
            let (checked, additional) = self.check_person(call, credentials, delivery.foreign_origin()).await?;
            match self.open_login(call, &checked, credentials.otp.as_ref(), delivery).await {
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

    /// Takes either token of the session, even one that is spent or has expired.
    pub async fn log_out(&self, call: &Call, credential: &UserCredential) -> Result<(), Error> {
        let token = credential.token.expose();
        let refresh = RefreshToken::parse(token);
        let access = match refresh {
            Some(_) => None,
            None => Some(self.verify(token, Consistency::Default).await??),
        };
        let session = self.read(Consistency::Default, |reader| {
            let session = match (&refresh, &access) {
                (Some(token), _) => token.session(reader)?,
                (_, Some(verified)) if reader.trusts(verified) => match verified.token.origin {
                    Origin::Session(id) => {
                        reader.view.session(id).filter(|session| session.details().tenant == verified.tenant)
                    }
                    Origin::Client(_) => return Err(NOT_BUILT_IN),
                },
                _ => return Err(Rejection::UnknownKey.into()),
            };
            session.map(|session| may_log_out(reader, &session, credential).map(|()| session.id)).transpose()
        });
        match session.await? {
            Some(id) => self.sign_out_of(call, &[id]).await,
            None => Ok(()),
        }
    }
}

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
