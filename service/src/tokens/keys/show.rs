//! Listing and showing keys, never with private material.

use quorate_domain::Resource;
use quorate_domain::model::{Key, KeyChange, ShareKind};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Keys;
use crate::base::Error;
use crate::base::time::rfc3339_ms;
use crate::infra::{Page, PageRequest};
use crate::state::Reader;
use crate::state::keys::public_pem;
use crate::tenancy::{AuthenticatedOperator, SharedWith};

#[derive(Debug, Serialize, ToSchema)]
pub struct KeyInfo {
    pub kid: String,
    pub alg: &'static str,
    /// `next`, `active`, `retired` or `invalidated`.
    pub state: String,
    /// The tenant that an imported key belongs to.
    pub tenant_id: Option<String>,
    /// The other tenants that it is good for, if it is shared.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenants: Option<SharedWith>,
    pub imported: bool,
    pub created_at: String,
    pub activated_at: Option<String>,
    pub rotated_out_at: Option<String>,
    pub invalidated_at: Option<String>,
    /// When its last token has expired, after which it is removed.
    pub expires_at: Option<String>,
    /// Null for HS256.
    pub public_pem: Option<String>,
    /// For `If-Match`.
    pub etag: String,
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
                page.take(reader.settings.page_sizes(), keys.into_iter(), position, |key| KeyInfo::new(reader, key))
            })
            .await
    }

    pub async fn show(&self, _: &AuthenticatedOperator, kid: &str) -> Result<KeyInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                reader.records()?.get(kid).map(|key| KeyInfo::new(reader, key)).ok_or(Error::NotFound("key"))
            })
            .await
    }

    pub(super) fn describe_change(&self, change: &KeyChange) -> Result<KeyInfo, Error> {
        let key = change.key.as_ref().ok_or(Error::WRONG_OUTCOME)?;
        Ok(self.store.peek(|reader| KeyInfo::new(reader, key)))
    }
}

impl KeyInfo {
    fn new(reader: &Reader<'_>, key: &Key) -> Self {
        let share = reader.view.share(ShareKind::Key, &key.kid);
        Self {
            tenants: share.map(SharedWith::of),
            etag: Resource::Key(key, share).entity_tag(),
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
