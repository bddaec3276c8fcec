//! API tokens, for automation.

use quorate_domain::model::{ApiToken, CreateApiToken, OperatorRole, RevokeApiToken, command, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::time::rfc3339_ms;
use crate::base::{Call, Error, Secret, random};
use crate::infra::{Page, PageRequest};
use crate::settings::MAX_LIFETIME;
use crate::state::{Purpose, Store};
use crate::tenancy::AuthenticatedOperator;

const PREFIX: &str = "qat_";
const ID_BYTES: usize = 8;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewApiToken {
    pub name: String,
    /// The owner's if absent.
    role: Option<TokenRole>,
    /// Seconds. If absent, the token lasts until it is revoked.
    pub expires_in: Option<u64>,
}

#[derive(Debug, Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum TokenRole {
    Staff,
    Super,
    /// It can take and list backups, and do nothing else. Only a `super` can make one.
    Backup,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ApiTokenInfo {
    pub id: String,
    /// Shown only in the reply that creates it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Secret>,
    pub name: String,
    pub operator: String,
    pub role: String,
    pub created_at: String,
    pub expires_at: Option<String>,
}

/// Manages operators' API tokens.
#[derive(Clone)]
pub struct ApiTokens {
    store: Store,
}

impl ApiTokens {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    pub async fn create(
        &self,
        call: &Call,
        owner: &AuthenticatedOperator,
        new: NewApiToken,
    ) -> Result<ApiTokenInfo, Error> {
        owner.in_person()?;
        if new.name.trim().is_empty() || new.name.len() > 200 || new.name.contains(char::is_control) {
            return Err(Error::Invalid("name: it must have 1 to 200 bytes and no control characters".into()));
        }
        if new.expires_in.is_some_and(|seconds| !(1..=MAX_LIFETIME.as_secs()).contains(&seconds)) {
            return Err(Error::Invalid("expires_in: it must be between one second and ten years".into()));
        }
        let role = match new.role {
            None => owner.role(),
            Some(TokenRole::Staff) => OperatorRole::Staff,
            Some(TokenRole::Super) => OperatorRole::Super,
            Some(TokenRole::Backup) => OperatorRole::Backup,
        };
        let (id, secret) = (hex::encode(random::bytes::<ID_BYTES>()?), random::secret(PREFIX)?);
        let outcome = self.store.act(call, owner, "operator", |reader| {
            let token_mac = reader.data_key()?.fingerprint(Purpose::OPERATOR_TOKEN, &secret);
            let token = ApiToken {
                id: id.clone(),
                name: new.name.clone(),
                token_mac,
                role: role.into(),
                ..ApiToken::default()
            };
            Ok(command::Kind::CreateApiToken(CreateApiToken {
                token: Some(token),
                ttl_ms: new.expires_in.map(|s| s * 1000),
            }))
        });
        let outcome::Kind::ApiToken(token) = outcome.await? else { return Err(Error::WRONG_OUTCOME) };
        Ok(ApiTokenInfo { token: Some(secret), ..describe((owner.username(), &token)) })
    }

    /// The tokens that are in force: the operator's own, or for a `super` everyone's.
    pub async fn list(&self, by: &AuthenticatedOperator, page: &PageRequest) -> Result<Page<ApiTokenInfo>, Error> {
        let position = |(_, token): (&str, &ApiToken)| format!("{:020}{}", token.created_at_ms, token.id);
        let after: String = page.after()?;
        self.store
            .read(Consistency::Default, |reader| {
                let owners = reader.view.operators("").filter(|owner| by.is_super() || owner.username == by.username());
                let tokens =
                    owners.flat_map(|owner| owner.api_tokens.iter().map(|token| (owner.username.as_str(), token)));
                let live = tokens.filter(|(_, token)| token.expires_at_ms.is_none_or(|at| reader.now.0 < at));
                let mut tokens: Vec<_> = live.filter(|token| position(*token) > after).collect();
                tokens.sort_by_cached_key(|token| position(*token));
                page.take(reader.settings.page_sizes(), tokens.into_iter(), position, describe)
            })
            .await
    }

    pub async fn revoke(&self, call: &Call, by: &AuthenticatedOperator, id: &str) -> Result<(), Error> {
        if id.starts_with(PREFIX) {
            return Err(Error::Invalid("this is a token; give its id, which the list of tokens shows".into()));
        }
        // Other text must not reach the log or the audit trail either: it may be a secret in the wrong place.
        if hex::decode(id).is_err() || id.len() != 2 * ID_BYTES {
            return Err(Error::NotFound("API token"));
        }
        let revoked = self
            .store
            .act(call, by, "API token", |_| Ok(command::Kind::RevokeApiToken(RevokeApiToken { id: id.into() })));
        revoked.await.map(drop)
    }
}

fn describe((operator, token): (&str, &ApiToken)) -> ApiTokenInfo {
    ApiTokenInfo {
        id: token.id.clone(),
        token: None,
        name: token.name.clone(),
        operator: operator.to_owned(),
        role: token.role().label(),
        created_at: rfc3339_ms(token.created_at_ms),
        expires_at: token.expires_at_ms.map(rfc3339_ms),
    }
}
