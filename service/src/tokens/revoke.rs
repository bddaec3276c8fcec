//! Token revocation (RFC 7009). Either token of a session ends the session, even an expired or a spent one.
//! A delegated token ends alone, with whatever was delegated from it.

use quorate_domain::Origin;
use quorate_domain::model::{EndSession, Occasion, Refusal, RevokeApiKey, RevokeToken, command};
use quorate_raft::Consistency;

use super::refresh_token::RefreshToken;
use super::validate::Validator;
use crate::base::{Call, Error};
use crate::state::{Proposal, Reader, Store};
use crate::tenancy::{Assertions, ClientAuth, ClientCredentials};

const NO_SUCH_TOKEN: Error = Error::NotFound("token");

/// Revokes a token for the client that it was issued to.
#[derive(Clone)]
pub struct Revoker {
    store: Store,
    client_auth: ClientAuth,
    assertions: Assertions,
    validator: Validator,
}

impl Revoker {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, assertions: &Assertions, validator: &Validator) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            assertions: assertions.clone(),
            validator: validator.clone(),
        }
    }

    /// When this returns, no node accepts the token. That includes a token that never was valid (RFC 7009 §2.2).
    pub async fn revoke(&self, call: &Call, credentials: &ClientCredentials, token: &str) -> Result<(), Error> {
        let recorded = match credentials.names_document() {
            true => match Box::pin(self.tenant_of(token)).await? {
                Some(tenant) => Some(credentials.clone().recorded_in(&tenant)),
                None => return Ok(()),
            },
            false => None,
        };
        let credentials =
            &*self.assertions.check_for(Occasion::Revocation, call, recorded.as_ref().unwrap_or(credentials)).await?;
        // Only a failure on state that has passed the barrier is returned, so a node that lags cannot miss the token.
        let written = self.store.write(call, |reader| self.prepare(reader, credentials, token));
        let origin = match written.await {
            Err(error) if error == NO_SUCH_TOKEN => return Ok(()),
            Err(error) => return Err(error),
            Ok((Err(refused), _)) if refused.reason() == Refusal::NotFound => return Ok(()),
            Ok((Err(refused), _)) => return Err(Error::refused(refused, "token")),
            Ok((Ok(_), origin)) => origin,
        };
        let (by, correlation_id) = (format!("client:{}", credentials.id), &call.correlation_id);
        match origin {
            Origin::Session(id) => tracing::info!(session_id = %id, by, correlation_id, "session revoked"),
            Origin::Client(id) => tracing::info!(jti = %id, by, correlation_id, "token revoked"),
            Origin::ApiKey(id) => tracing::info!(api_key_id = %id, by, correlation_id, "API key revoked"),
        }
        Ok(())
    }

    /// Only that says which record a metadata document means.
    async fn tenant_of(&self, token: &str) -> Result<Option<String>, Error> {
        let query = |reader: &Reader<'_>| {
            Ok(match RefreshToken::parse(token) {
                Some(refresh) => refresh.session(reader)?.map(|session| session.details().tenant),
                None => self.validator.recognise(reader, token)?.ok().map(|access| access.tenant.clone()),
            })
        };
        self.store.read(Consistency::Default, query).await
    }

    fn prepare(
        &self,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        token: &str,
    ) -> Result<Proposal<Origin>, Error> {
        let client = self.client_auth.identify(reader, credentials)?;
        let (origin, expires_at_ms, tenant) = match RefreshToken::parse(token) {
            Some(refresh) => (Origin::Session(refresh.session(reader)?.ok_or(NO_SUCH_TOKEN)?.id), 0, None),
            None => {
                let access = self.validator.recognise(reader, token)?.map_err(|_| NO_SUCH_TOKEN)?;
                let guest = access.tenant != client.tenant && reader.view.serves(&client, &access.tenant);
                (access.token.origin, access.token.expires_at.0, guest.then(|| access.tenant.clone()))
            }
        };
        let (owner, command) = match origin {
            Origin::Session(id) => (
                reader.view.session(id).ok_or(NO_SUCH_TOKEN)?.client,
                command::Kind::EndSession(EndSession {
                    tenant: client.tenant.to_owned(),
                    session_id: id.0.to_vec(),
                    names_subject: false,
                }),
            ),
            Origin::Client(id) => {
                let command = RevokeToken { id: id.0.to_vec(), expires_at_ms, tenant: tenant.unwrap_or_default() };
                (id.incarnation(), command::Kind::RevokeToken(command))
            }
            // A user's key is the built-in client's, as which nobody can authenticate.
            Origin::ApiKey(id) => (
                id.incarnation(),
                command::Kind::RevokeApiKey(RevokeApiKey { tenant: client.tenant.to_owned(), id: id.0.to_vec() }),
            ),
        };
        // RFC 7009 §2.1. Answering "done" would tell the caller that a token is dead while it lives.
        if owner != client.incarnation() {
            return Err(Error::Forbidden("the token was issued to another client"));
        }
        Ok(Proposal { caller: client.caller(), command, keep: origin })
    }
}
