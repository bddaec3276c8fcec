//! The refresh token grant (RFC 6749 §6). Rotation and reuse detection are in `tokens`, for sign-ins to use too.

use quorate_domain::SessionId;
use quorate_raft::Consistency;

use crate::base::input::has_word;
use crate::base::{Call, Error, Secret};
use crate::oidc::id_token::id_token;
use crate::state::{Reader, Store};
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::{RefreshRequest, Refresher, Tokens};

/// Refreshes a client's session.
#[derive(Clone)]
pub(crate) struct RefreshTokenHandler {
    store: Store,
    client_auth: ClientAuth,
    refresher: Refresher,
}

impl RefreshTokenHandler {
    pub fn new(store: &Store, client_auth: &ClientAuth, refresher: &Refresher) -> Self {
        Self { store: store.clone(), client_auth: client_auth.clone(), refresher: refresher.clone() }
    }

    pub async fn grant(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        request: &RefreshRequest,
    ) -> Result<Tokens, Error> {
        let mut tokens =
            self.refresher.refresh(call, request, |reader| self.client_auth.identify(reader, credentials)).await?;
        if tokens.scope.as_ref().is_some_and(|scope| has_word(scope, "openid")) {
            // The refresh token is spent by now, so a failure here must not lose its successor.
            match self.store.read(Consistency::Default, |reader| renewed_id_token(reader, &tokens)).await {
                Ok(token) => tokens.id_token = token,
                Err(error) => tracing::warn!(%error, correlation_id = call.correlation_id, "a refresh has no ID token"),
            }
        }
        Ok(tokens)
    }
}

/// OpenID Connect Core §12.2. It is signed on consistent state, since the command does not vouch for its key.
fn renewed_id_token(reader: &Reader<'_>, tokens: &Tokens) -> Result<Option<Secret>, Error> {
    let session = tokens.session_id.as_deref().and_then(SessionId::parse).and_then(|id| reader.view.session(id));
    let session = session.filter(|session| session.kind.is_from_browser() && session.ending.is_none());
    let Some((client, session)) = session.and_then(|it| Some((reader.view.client_of(it.client)?, it))) else {
        return Ok(None);
    };
    id_token(reader, client, &session.details(), tokens, None).map(|(token, _)| Some(token))
}
