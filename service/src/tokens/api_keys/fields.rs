//! An API key's fields as callers give and see them.

use quorate_domain::model::ApiKey;
use quorate_domain::{Grantee, bearer_of};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::Secret;
use crate::base::input::given;
use crate::base::time::rfc3339_ms;
use crate::state::Reader;
use crate::tenancy::UserId;
use crate::tokens::Audience;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewApiKey {
    /// What it is for.
    pub name: String,
    /// Whom it stands for. An admin gives one of these two, and a person neither.
    pub user_id: Option<UserId>,
    pub client_id: Option<String>,
    /// Space-separated. By default that of its owner's tokens.
    pub scope: Option<String>,
    /// By default that of its owner's tokens.
    pub audience: Option<Audience>,
    /// Seconds. 90 days if absent.
    pub expires_in: Option<u64>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ApiKeyInfo {
    pub id: String,
    /// Shown only in the reply that makes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Secret>,
    pub name: String,
    pub tenant_id: String,
    /// One of these two is null.
    pub user_id: Option<String>,
    pub client_id: Option<String>,
    pub scope: String,
    pub audience: Vec<String>,
    /// `active`; `expired`, for two weeks; or `revoked`, if a share that it rested on has been taken away.
    pub status: &'static str,
    pub created_at: String,
    /// `operator:NAME` or `user:ID`.
    pub created_by: String,
    pub expires_at: String,
    /// Up to 15 minutes behind.
    pub last_used_at: Option<String>,
}

impl ApiKeyInfo {
    pub(crate) fn new(reader: &Reader<'_>, key: &ApiKey) -> Self {
        let status = match reader.view.keeps_its_shares(key) {
            true if reader.now.0 < key.expires_at_ms => "active",
            true => "expired",
            false => "revoked",
        };
        Self { status, ..Self::of_new(key) }
    }

    pub(super) fn of_new(key: &ApiKey) -> Self {
        Self {
            id: hex::encode(&key.id),
            key: None,
            name: key.name.clone(),
            tenant_id: key.tenant.clone(),
            user_id: given(&key.user_id),
            client_id: matches!(bearer_of(key), Grantee::Client(_)).then(|| key.client_id.clone()),
            scope: key.scope.clone(),
            audience: key.audience.clone(),
            status: "active",
            created_at: rfc3339_ms(key.created_at_ms),
            created_by: key.created_by.clone(),
            expires_at: rfc3339_ms(key.expires_at_ms),
            last_used_at: key.last_used_at_ms.map(rfc3339_ms),
        }
    }
}
