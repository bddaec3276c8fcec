//! Listing and showing keys, never with private material.

use quorate_domain::model::{Key, KeyChange};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Keys;
use crate::base::Error;
use crate::base::time::rfc3339_ms;
use crate::infra::{Page, PageRequest};
use crate::state::keys::public_pem;
use crate::tenancy::AuthenticatedOperator;

#[derive(Debug, Serialize, ToSchema)]
pub struct KeyInfo {
    pub kid: String,
    pub alg: &'static str,
    /// `next`, `active`, `retired` or `invalidated`.
    pub state: String,
    /// The tenant that an imported key is bound to.
    pub tenant_id: Option<String>,
    pub imported: bool,
    pub created_at: String,
    pub activated_at: Option<String>,
    pub rotated_out_at: Option<String>,
    pub invalidated_at: Option<String>,
    /// When its last token has expired, after which it is removed.
    pub expires_at: Option<String>,
    /// Null for HS256.
    pub public_pem: Option<String>,
}

impl Keys {
    /// Oldest first.
    pub async fn list(&self, _: &AuthenticatedOperator, page: &PageRequest) -> Result<Page<KeyInfo>, Error> {
        let position = |key: &Key| format!("{:020}{}", key.created_at_ms, key.kid);
        let after: String = page.after()?;
        self.store
            .read(Consistency::Default, |reader| {
                let mut keys: Vec<_> = reader.records()?.keys().filter(|key| position(key) > after).collect();
                keys.sort_by_key(|key| position(key));
                page.take(reader.settings.page_sizes(), keys.into_iter(), position, KeyInfo::new)
            })
            .await
    }

    pub async fn show(&self, _: &AuthenticatedOperator, kid: &str) -> Result<KeyInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                reader.records()?.get(kid).map(KeyInfo::new).ok_or(Error::NotFound("key"))
            })
            .await
    }
}

impl KeyInfo {
    pub(super) fn of_change(change: &KeyChange) -> Result<Self, Error> {
        change.key.as_ref().map(Self::new).ok_or(Error::WRONG_OUTCOME)
    }

    fn new(key: &Key) -> Self {
        Self {
            kid: key.kid.clone(),
            alg: key.algorithm().name(),
            state: key.state().label(),
            tenant_id: Some(key.tenant.clone()).filter(|tenant| !tenant.is_empty()),
            imported: !key.tenant.is_empty(),
            created_at: rfc3339_ms(key.created_at_ms),
            activated_at: key.activated_at_ms.map(rfc3339_ms),
            rotated_out_at: key.rotated_out_at_ms.map(rfc3339_ms),
            invalidated_at: key.invalidated_at_ms.map(rfc3339_ms),
            expires_at: key.expires_at_ms.map(rfc3339_ms),
            public_pem: public_pem(key),
        }
    }
}
