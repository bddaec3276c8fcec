//! Tokens without a session: client credentials and service tokens. Each costs a consistent read and no log write.

use quorate_domain::{GRANT_CLIENT_CREDENTIALS, TokenId};
use quorate_raft::Consistency;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::callers::AuthenticatedClient;
use crate::issue::{Draft, choose_audience, choose_scope};
use crate::{ClientCredentials, Error, Service, Tokens, random};

/// The start of a service token's subject, which no session's subject may have.
pub(crate) const SERVICE_PREFIX: &str = "service:";

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ServiceTokenRequest {
    /// The id of a client of the same tenant.
    pub target_service: String,
    /// If given, it must be the id of the client that is calling.
    pub calling_service: Option<String>,
}

impl Service {
    /// RFC 6749 §4.4
    pub async fn client_credentials(
        &self,
        credentials: &ClientCredentials,
        scope: Option<&str>,
        audience: &[String],
    ) -> Result<Tokens, Error> {
        self.await_turn_to_sign(credentials).await?;
        self.read(Consistency::Default, |reader| {
            let client = reader.authenticate(credentials)?.with_grant(GRANT_CLIENT_CREDENTIALS)?;
            let issued = reader.issue(Draft {
                client,
                subject: &client.id,
                audience: &choose_audience(&client, audience)?,
                scope: &choose_scope(&client.scopes, scope)?,
                jti: new_jti(client)?,
                sid: None,
                lifetime: reader.settings.access_ttl(&client),
                extends_key: false,
                claims: text_claims([("grant_type", GRANT_CLIENT_CREDENTIALS)]),
            })?;
            Ok(issued.tokens)
        })
        .await
    }

    /// A short-lived token with which the calling client proves itself to one other.
    pub async fn service_token(
        &self,
        credentials: &ClientCredentials,
        request: &ServiceTokenRequest,
    ) -> Result<Tokens, Error> {
        self.await_turn_to_sign(credentials).await?;
        self.read(Consistency::Default, |reader| {
            request.calling_service.iter().try_for_each(|name| check_service_name("calling_service", name))?;
            let (client, target) = (reader.authenticate(credentials)?, &request.target_service);
            if request.calling_service.as_ref().is_some_and(|named| *named != client.id) {
                return Err(Error::Forbidden("calling_service must be the client that authenticated"));
            }
            check_service_name("the calling client's id", &client.id)?;
            check_service_name("target_service", target)?;
            if reader.view.client(target).is_none_or(|target| target.tenant != client.tenant) {
                return Err(Error::Invalid(format!("target_service: no client {target:?} is registered")));
            }
            let issued = reader.issue(Draft {
                client,
                subject: &format!("{SERVICE_PREFIX}{}", client.id),
                audience: std::slice::from_ref(target),
                scope: "",
                jti: new_jti(client)?,
                sid: None,
                lifetime: reader.settings.service_token_ttl,
                extends_key: false,
                claims: text_claims([("type", "service"), ("calling_service", &client.id), ("target_service", target)]),
            })?;
            Ok(issued.tokens)
        })
        .await
    }
}

fn new_jti(client: AuthenticatedClient<'_>) -> Result<String, Error> {
    Ok(TokenId::new(client.incarnation(), random::bytes()?).to_string())
}

fn text_claims<const N: usize>(claims: [(&str, &str); N]) -> Map<String, Value> {
    claims.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
}

pub fn is_service_name(name: &str) -> bool {
    (1..=50).contains(&name.len()) && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'))
}

fn check_service_name(what: &str, name: &str) -> Result<(), Error> {
    if is_service_name(name) {
        return Ok(());
    }
    Err(Error::Invalid(format!("{what} must match ^[a-z0-9_-]{{1,50}}$ to name a service")))
}
