//! Refreshing and ending the session that a sign-in gave.

use quorate_domain::model::SessionKind;
use quorate_domain::{Session, SessionId};
use quorate_raft::Consistency;

use super::Delivery;
use crate::base::{Call, Error};
use crate::state::{Reader, Store};
use crate::tenancy::AuthenticatedClient;
use crate::tenancy::origins::admit_origin;
use crate::tokens::refresh::UNKNOWN_REFRESH_TOKEN;
use crate::tokens::{
    PossessedToken, RefreshRequest, RefreshToken, Refresher, Sessions, Tokens, UserCredential, Validator,
};

const NOT_BY_ACCESS_TOKEN: Error = Error::InvalidGrant("this token's sign-in did not ask to refresh by access token");
const NOT_BUILT_IN: Error = Error::Forbidden("the token is another client's, which revokes it at /oauth/revoke");

enum EitherToken {
    Refresh(RefreshToken),
    Access(PossessedToken),
}

/// Refreshes and ends the sessions of a tenant's built-in client.
#[derive(Clone)]
pub struct LoginSessions {
    store: Store,
    validator: Validator,
    sessions: Sessions,
    refresher: Refresher,
}

impl LoginSessions {
    pub(crate) fn new(store: &Store, validator: &Validator, sessions: &Sessions, refresher: &Refresher) -> Self {
        Self {
            store: store.clone(),
            validator: validator.clone(),
            sessions: sessions.clone(),
            refresher: refresher.clone(),
        }
    }

    pub async fn refresh(&self, call: &Call, request: &RefreshRequest, delivery: &Delivery) -> Result<Tokens, Error> {
        self.refresher.refresh(call, request, |reader| built_in_client_of(reader, request, delivery)).await
    }

    /// Refreshes as if with the refresh token of the same generation, so that this neither revives a session nor
    /// outlasts it, and an earlier access token is a replay.
    pub async fn refresh_by_access_token(&self, call: &Call, mut request: RefreshRequest) -> Result<Tokens, Error> {
        if RefreshToken::parse(request.refresh_token.expose()).is_none() {
            let refresh_token =
                self.validator.validate_own(call, request.refresh_token.expose(), None, |reader, token| {
                    let (id, generation) = SessionId::of_jti(&token.claim("jti")).ok_or(NOT_BY_ACCESS_TOKEN)?;
                    let session = token.own_session(reader).filter(|session| session.id == id);
                    let salt = session
                        .filter(|session| session.details().refreshes_by_access_token)
                        .map(|session| session.salt);
                    Ok(RefreshToken::encode(reader.data_key()?, id, salt.ok_or(NOT_BY_ACCESS_TOKEN)?, generation))
                });
            request.refresh_token = refresh_token.await?;
        }
        self.refresh(call, &request, &Delivery::Body).await
    }

    /// Takes either token of the session, even one that is spent or has expired.
    pub async fn log_out(&self, call: &Call, credential: &UserCredential) -> Result<(), Error> {
        let token = match RefreshToken::parse(credential.token.expose()) {
            Some(refresh) => EitherToken::Refresh(refresh),
            None => EitherToken::Access(self.validator.prove_possession(call, credential.token.expose(), None).await?),
        };
        let session = self.store.read(Consistency::Default, |reader| {
            let session = match &token {
                EitherToken::Refresh(refresh) => refresh.session(reader)?,
                EitherToken::Access(access) => {
                    access.session().ok_or(NOT_BUILT_IN)?;
                    access.own_session(reader)
                }
            };
            session.map(|session| may_log_out(reader, &session, credential).map(|()| session.id)).transpose()
        });
        match session.await? {
            Some(id) => self.sessions.sign_out(call, &[id]).await.map(drop),
            None => Ok(()),
        }
    }
}

fn built_in_client_of<'a>(
    reader: &Reader<'a>,
    request: &RefreshRequest,
    delivery: &Delivery,
) -> Result<AuthenticatedClient<'a>, Error> {
    let token = RefreshToken::parse(request.refresh_token.expose()).ok_or(UNKNOWN_REFRESH_TOKEN)?;
    let session = token.session(reader)?.filter(|session| session.kind == SessionKind::Login);
    let tenant = session.ok_or(UNKNOWN_REFRESH_TOKEN)?.details().tenant;
    let tenant = reader.view.tenant(&tenant).ok_or(Error::SESSION_ENDED)?;
    admit_origin(tenant, delivery.foreign_origin())?;
    AuthenticatedClient::built_in(tenant)
}

fn may_log_out(reader: &Reader<'_>, session: &Session, credential: &UserCredential) -> Result<(), Error> {
    if !matches!(session.kind, SessionKind::Login | SessionKind::Impersonation) {
        return Err(NOT_BUILT_IN);
    }
    let tenant = reader.view.tenant(&session.details().tenant);
    tenant.map_or(Ok(()), |tenant| admit_origin(tenant, credential.foreign_origin.as_deref()))
}
