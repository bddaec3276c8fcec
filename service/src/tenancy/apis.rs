//! Shared APIs: the audiences and issuers that other tenants than their owner may name.

use quorate_domain::model::{PutShare, Share, ShareKind, command, outcome};
use quorate_domain::{BUILT_IN_PREFIX, Resource};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::operator::SuperOperator;
use super::sharing::SharedWith;
use crate::base::input::{given, is_line, require};
use crate::base::time::rfc3339_ms;
use crate::base::{Call, Declared, Error, Fields};
use crate::infra::{Page, PageRequest};
use crate::state::{Reader, Store};

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApiSharing {
    pub tenants: SharedWith,
    /// For a name that no tenant's client has yet; `default` if absent.
    pub owner: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ApiInfo {
    /// Or the issuer.
    pub audience: String,
    /// The one tenant whose tokens pass a verifier that names no tenant. Null once it has been deleted.
    pub owner: Option<String>,
    pub tenants: SharedWith,
    pub created_at: String,
    pub updated_at: String,
    /// For `If-Match`.
    pub etag: String,
}

/// Shares audiences and issuers.
#[derive(Clone)]
pub struct Apis {
    store: Store,
}

impl Apis {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    /// Replaces whom it is shared with. When this returns, no node accepts a token for it of a tenant that was left out.
    pub async fn put(&self, call: &Call, by: &SuperOperator, name: &str, asked: &ApiSharing) -> Result<ApiInfo, Error> {
        let outcome = self.store.act(call, by, "API", |reader| sharing(reader, name, asked));
        let outcome::Kind::Share(share) = outcome.await? else { return Err(Error::WRONG_OUTCOME) };
        Ok(describe(&share))
    }

    /// Takes it from every tenant but its owner.
    pub async fn delete(&self, call: &Call, by: &SuperOperator, name: &str) -> Result<(), Error> {
        let make = |reader: &Reader<'_>| find(reader, name).map(|_| command::Kind::PutShare(about(name)));
        self.store.act(call, by, "API", make).await.map(drop)
    }

    pub async fn show(&self, _: &SuperOperator, name: &str) -> Result<ApiInfo, Error> {
        self.store.read(Consistency::Default, |reader| find(reader, name).map(describe)).await
    }

    pub async fn list(&self, _: &SuperOperator, page: &PageRequest) -> Result<Page<ApiInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let shares = reader.view.shares(ShareKind::Name, &page.after::<String>()?).filter(|it| !it.retired);
                page.take(reader.settings.page_sizes(), shares, |share| share.name.clone(), describe)
            })
            .await
    }
}

fn sharing(reader: &Reader<'_>, name: &str, asked: &ApiSharing) -> Result<command::Kind, Error> {
    let nameable = is_line(name, 255) && name == name.trim() && !name.starts_with(BUILT_IN_PREFIX);
    require("audience", nameable, "have 1 to 255 bytes, no space at either end, and not start with quorate:")?;
    if let Some(unknown) = asked.owner.as_ref().filter(|id| reader.view.tenant(id).is_none()) {
        return Err(Error::NoSuchTenant(unknown.clone()));
    }
    let (sharing, owner) = (Some(asked.tenants.to_record(reader)?), asked.owner.clone().unwrap_or_default());
    Ok(command::Kind::PutShare(PutShare { sharing, owner, ..about(name) }))
}

/// The command that shares it as `fields` say. Whose it would be by default depends on what else has been made so far.
pub(crate) fn declare(reader: &Reader<'_>, name: &str, fields: Fields) -> Result<command::Kind, Error> {
    let asked: ApiSharing = fields.parse()?;
    require("owner", asked.owner.is_some() || find(reader, name).is_ok(), "name the tenant that a new API belongs to")?;
    sharing(reader, name, &asked)
}

pub(crate) fn declared(share: &Share) -> Declared {
    Declared::new(describe(share), (), &["audience"])
}

/// The command that takes it from every tenant but its owner.
pub(crate) fn about(name: &str) -> PutShare {
    PutShare { kind: ShareKind::Name.into(), name: name.to_owned(), ..PutShare::default() }
}

fn find<'a>(reader: &Reader<'a>, name: &str) -> Result<&'a Share, Error> {
    reader.view.share(ShareKind::Name, name).filter(|share| !share.retired).ok_or(Error::NotFound("shared API"))
}

fn describe(share: &Share) -> ApiInfo {
    ApiInfo {
        audience: share.name.clone(),
        owner: given(&share.owner),
        tenants: SharedWith::of(share),
        created_at: rfc3339_ms(share.created_at_ms),
        updated_at: rfc3339_ms(share.updated_at_ms),
        etag: Resource::Api(share).entity_tag(),
    }
}
