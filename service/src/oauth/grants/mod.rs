//! The token endpoint (RFC 6749 §3.2), with a file for each grant.
//!
//! To add one:
//!
//! 1. Name it in `proto/src/grant_type.rs`. Clients can then be registered for it, and discovery lists it.
//! 2. The compiler asks whether a public client may have it (`tenancy/clients/checks.rs`), and how its form is read
//!    into a [`Grant`] (`api/src/routes/oauth.rs`).
//! 3. Write its handler in a file here, as `client_credentials.rs` does, add it to [`TokenEndpoint`], export its request
//!    from `oauth/mod.rs`, and wire it in `service.rs`. The handler must authenticate the client and call `with_grant`
//!    itself, on the state that it acts on.
//! 4. If it opens a session, the state machine checks the grant again, by the session's kind
//!    (`domain/src/sessions/open.rs`). A new `SessionKind` is a new stored value: see "Add a stored field" in
//!    CONTRIBUTING.md.
//! 5. Nothing asks for these: its own error codes in `as_oauth` (`api/src/problem.rs`); any new endpoint in
//!    `api/src/routes/discovery.rs`; its fields in `TokenForm`; its name in the lists for people, which a search for
//!    `token-exchange` finds; and its tests, in `tests/rules/oauth/`.

mod authorization_code;
mod client_credentials;
mod refresh_token;
mod token_exchange;

use crate::base::{Call, Error};
use crate::tenancy::ClientCredentials;
use crate::tokens::{RefreshRequest, Tokens};

pub(crate) use self::authorization_code::AuthorizationCodeHandler;
pub use self::authorization_code::CodeGrant;
pub use self::client_credentials::ClientCredentialsGrant;
pub(crate) use self::client_credentials::ClientCredentialsHandler;
pub(crate) use self::refresh_token::RefreshTokenHandler;
pub use self::token_exchange::Exchange;
pub(crate) use self::token_exchange::TokenExchangeHandler;

/// A request for a token.
#[derive(Debug)]
pub enum Grant {
    AuthorizationCode(CodeGrant),
    ClientCredentials(ClientCredentialsGrant),
    RefreshToken(RefreshRequest),
    TokenExchange(Exchange),
}

/// Hands each request to the handler of its grant.
#[derive(Clone)]
pub struct TokenEndpoint {
    authorization_code: AuthorizationCodeHandler,
    client_credentials: ClientCredentialsHandler,
    refresh_token: RefreshTokenHandler,
    token_exchange: TokenExchangeHandler,
}

impl TokenEndpoint {
    pub(crate) fn new(
        authorization_code: &AuthorizationCodeHandler,
        client_credentials: &ClientCredentialsHandler,
        refresh_token: &RefreshTokenHandler,
        token_exchange: &TokenExchangeHandler,
    ) -> Self {
        Self {
            authorization_code: authorization_code.clone(),
            client_credentials: client_credentials.clone(),
            refresh_token: refresh_token.clone(),
            token_exchange: token_exchange.clone(),
        }
    }

    pub async fn grant(&self, call: &Call, credentials: &ClientCredentials, grant: &Grant) -> Result<Tokens, Error> {
        match grant {
            Grant::AuthorizationCode(grant) => self.authorization_code.grant(call, credentials, grant).await,
            Grant::ClientCredentials(grant) => self.client_credentials.grant(credentials, grant).await,
            Grant::RefreshToken(grant) => self.refresh_token.grant(call, credentials, grant).await,
            // Boxed, so that the other grants do not carry the room for its outbound calls.
            Grant::TokenExchange(grant) => Box::pin(self.token_exchange.grant(call, credentials, grant)).await,
        }
    }
}
