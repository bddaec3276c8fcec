//! The token endpoint (RFC 6749 §3.2), with a file for each grant.
//!
//! To add a grant, add its name to [`GrantType`](quorate_domain::model::GrantType). The compiler then asks for the
//! rest: whether a public client may have it, and how the edge reads its form into a [`Grant`], whose new variant leads
//! here to a new file.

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
