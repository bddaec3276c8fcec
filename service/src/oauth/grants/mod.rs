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
//! 5. Nothing asks for these: its own error codes, as `Error::Protocol`; any new endpoint in
//!    `api/src/routes/discovery.rs`; its fields in `TokenForm`; its name in the lists for people, which a search for
//!    `token-exchange` finds; and its tests, in `tests/rules/oauth/`.

mod authorization_code;
mod client_credentials;
mod delegation;
mod device_code;
mod refresh_token;
mod sign_in;
mod token_exchange;

use std::borrow::Cow;

use quorate_domain::DEFAULT_TENANT;
use quorate_domain::model::{Caller, Occasion};
use quorate_raft::Consistency;

use crate::base::{Call, Error, Secret};
use crate::oidc::Code;
use crate::state::{Reader, Store};
use crate::tenancy::{Assertions, ClientAuth, ClientCredentials};
use crate::tokens::refresh::{UNKNOWN_REFRESH_TOKEN, check_standing};
use crate::tokens::{DpopProof, Proofs, RefreshRequest, RefreshToken, Tokens};

pub(crate) use self::authorization_code::AuthorizationCodeHandler;
pub use self::authorization_code::CodeGrant;
pub use self::client_credentials::ClientCredentialsGrant;
pub(crate) use self::client_credentials::ClientCredentialsHandler;
pub(crate) use self::delegation::DelegationHandler;
pub(crate) use self::device_code::DeviceCodeHandler;
pub(crate) use self::refresh_token::RefreshTokenHandler;
pub use self::token_exchange::Exchange;
pub(crate) use self::token_exchange::TokenExchangeHandler;

/// A request for a token.
#[derive(Debug)]
pub enum Grant {
    AuthorizationCode(CodeGrant),
    ClientCredentials(ClientCredentialsGrant),
    DeviceCode(Secret),
    RefreshToken(RefreshRequest),
    TokenExchange(Box<Exchange>),
}

#[derive(Clone)]
pub(crate) struct Handlers {
    pub authorization_code: AuthorizationCodeHandler,
    pub client_credentials: ClientCredentialsHandler,
    pub delegation: DelegationHandler,
    pub device_code: DeviceCodeHandler,
    pub refresh_token: RefreshTokenHandler,
    pub token_exchange: TokenExchangeHandler,
}

/// Checks whatever any request may come with, an assertion or a proof, and hands it to the handler of its grant.
#[derive(Clone)]
pub struct TokenEndpoint {
    store: Store,
    client_auth: ClientAuth,
    assertions: Assertions,
    proofs: Proofs,
    handlers: Handlers,
}

impl TokenEndpoint {
    pub(crate) fn new(
        store: &Store,
        client_auth: &ClientAuth,
        assertions: &Assertions,
        proofs: &Proofs,
        handlers: Handlers,
    ) -> Self {
        let (store, client_auth) = (store.clone(), client_auth.clone());
        Self { store, client_auth, assertions: assertions.clone(), proofs: proofs.clone(), handlers }
    }

    pub async fn grant(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        grant: &Grant,
        proof: Option<&DpopProof>,
    ) -> Result<Tokens, Error> {
        let is_plain = proof.is_none() && credentials.assertion().is_none() && !credentials.names_document();
        // What is boxed here is so that the busiest grants do not carry the room for it.
        let credentials = &*match is_plain && !matches!(grant, Grant::DeviceCode(_)) {
            true => Cow::Borrowed(credentials),
            false => Cow::Owned(Box::pin(self.admit(call, credentials, grant, proof)).await?),
        };
        let Handlers { authorization_code, client_credentials, device_code, refresh_token, .. } = &self.handlers;
        match grant {
            Grant::AuthorizationCode(grant) => authorization_code.grant(call, credentials, grant).await,
            Grant::ClientCredentials(grant) => client_credentials.grant(credentials, grant).await,
            Grant::DeviceCode(code) => Box::pin(device_code.grant(call, credentials, code)).await,
            Grant::RefreshToken(grant) => refresh_token.grant(call, credentials, grant).await,
            Grant::TokenExchange(grant) => Box::pin(self.exchange(call, credentials, grant)).await,
        }
    }

    async fn exchange(&self, call: &Call, credentials: &ClientCredentials, grant: &Exchange) -> Result<Tokens, Error> {
        match self.handlers.delegation.takes(credentials, grant).await? {
            true => self.handlers.delegation.grant(call, credentials, grant).await,
            false => self.handlers.token_exchange.grant(call, credentials, grant).await,
        }
    }

    /// The nonce is asked for before the assertion is spent, so that the retry may repeat that. The proof is spent last,
    /// so that neither a stranger nor a device that must wait costs a write, and still before the grant is.
    async fn admit(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        grant: &Grant,
        proof: Option<&DpopProof>,
    ) -> Result<ClientCredentials, Error> {
        let (proof, mut credentials) = (self.proofs.check_for_binding(proof)?, credentials.clone());
        if credentials.names_document() {
            let tenant = self.store.read(Consistency::Default, |reader| tenant_of(reader, grant)).await?;
            credentials = credentials.recorded_in(&tenant);
        }
        // A code or a refresh is counted itself, unless it is a replay.
        let may_be_replay = matches!(grant, Grant::AuthorizationCode(_) | Grant::RefreshToken(_));
        let occasion = if may_be_replay { Occasion::PossibleEnding } else { Occasion::Other };
        let credentials = self.assertions.check_for(occasion, call, &credentials).await?.into_owned();
        if let Grant::DeviceCode(code) = grant {
            self.handlers.device_code.await_approval(&credentials, code).await?;
        }
        let Some(proof) = proof else { return Ok(credentials) };
        let credentials = credentials.holding_key(proof.thumbprint().to_owned());
        self.proofs.spend(call, &proof, occasion, |reader| self.vouched_for(reader, &credentials, grant)).await?;
        Ok(credentials)
    }

    /// The caller, if it has shown something that not anyone could.
    fn vouched_for(
        &self,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        grant: &Grant,
    ) -> Result<Option<Caller>, Error> {
        let client = self.client_auth.identify(reader, credentials)?;
        match grant {
            Grant::AuthorizationCode(grant) => drop(authorization_code::check(reader, &client, grant)?),
            Grant::RefreshToken(grant) => {
                let token = RefreshToken::parse(grant.refresh_token.expose()).ok_or(UNKNOWN_REFRESH_TOKEN)?;
                check_standing(&token.own_session(reader, client)?.ok_or(UNKNOWN_REFRESH_TOKEN)?, client)?;
            }
            Grant::ClientCredentials(_) | Grant::TokenExchange(_) => {
                self.client_auth.authenticate(reader, credentials)?;
            }
            Grant::DeviceCode(_) => {}
        }
        Ok(client.caller())
    }
}

/// Which tenant's record a client means that goes by a metadata document. Only its grant can say.
fn tenant_of(reader: &Reader<'_>, grant: &Grant) -> Result<String, Error> {
    Ok(match grant {
        Grant::AuthorizationCode(grant) => Code::tenant_of(&grant.code).unwrap_or(DEFAULT_TENANT).to_owned(),
        Grant::RefreshToken(grant) => {
            let token = RefreshToken::parse(grant.refresh_token.expose()).ok_or(UNKNOWN_REFRESH_TOKEN)?;
            token.session(reader)?.ok_or(UNKNOWN_REFRESH_TOKEN)?.details().tenant
        }
        Grant::ClientCredentials(_) | Grant::DeviceCode(_) | Grant::TokenExchange(_) => DEFAULT_TENANT.to_owned(),
    })
}
