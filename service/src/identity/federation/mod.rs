//! Trusting a tenant's upstream providers.

mod documents;
mod fields;
mod identity;
mod providers;
mod tokens;

use std::sync::Arc;

use quorate_domain::model::{Federate, Provider, User, command};
use quorate_raft::Consistency;

use self::documents::Documents;
use super::users::{changed, is_user_id};
use crate::base::{Call, Error, Secret, random};
use crate::infra::Outbound;
use crate::state::{Proposal, Purpose, Reader, Store};
use crate::tenancy::AuthenticatedClient;

pub(crate) use self::documents::Endpoint;
pub use self::fields::{ProviderFields, ProviderInfo};
pub(crate) use self::identity::{LEEWAY_S, UpstreamIdentity};
pub use self::providers::{LinkInfo, NewLink, Providers};
pub(crate) use self::tokens::UpstreamTokens;

pub(crate) const CALLBACK_PATH: &str = "/oauth/callback";
const SIGN_OUT_CALLBACK_PATH: &str = "/oauth/logout/callback";

/// A provider with its secrets opened, for calls that outlast one version of the state.
pub(crate) struct Upstream {
    pub provider: Provider,
    client_secret: Option<Secret>,
    validation_secret: Option<Secret>,
}

impl Upstream {
    pub fn open(reader: &Reader<'_>, provider: &Provider) -> Result<Self, Error> {
        let open = |purpose, sealed: &[u8]| {
            (!sealed.is_empty()).then(|| reader.data_key()?.open_text(purpose, &owner(provider), sealed)).transpose()
        };
        Ok(Self {
            client_secret: open(Purpose::PROVIDER_SECRET, &provider.sealed_client_secret)?,
            validation_secret: open(Purpose::VALIDATION_SECRET, &provider.sealed_validation_secret)?,
            provider: provider.clone(),
        })
    }
}

/// Speaks to upstream providers, and finds the users whom they sign in.
#[derive(Clone)]
pub(crate) struct Federation {
    store: Store,
    outbound: Arc<Outbound>,
    documents: Arc<Documents>,
}

impl Federation {
    pub fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), outbound: outbound.clone(), documents: Arc::default() }
    }

    /// The user whom the provider's subject is, who is linked or made if need be. A sign-in that changes nothing about
    /// the link costs no write of its own.
    pub async fn federate(&self, call: &Call, upstream: &Upstream, identity: &UpstreamIdentity) -> Result<User, Error> {
        let Upstream { provider, .. } = upstream;
        let UpstreamIdentity { subject, profile, .. } = identity;
        let username = if provider.keeps_usernames { identity.username.as_str() } else { "" };
        let unchanged = |reader: &Reader<'_>| {
            let same = reader.tenant(&provider.tenant)?.provider(&provider.id) == Some(provider);
            same.then_some(()).ok_or(Error::InvalidGrant("the provider was changed during the sign-in; try again"))
        };
        let linked = self.store.read(Consistency::Default, |reader| {
            unchanged(reader)?;
            let tenant = reader.tenant(&provider.tenant)?;
            let link = tenant.link(&provider.id, subject).filter(|link| {
                link.email == profile.email && link.groups == profile.groups && link.username == username
            });
            let user = link.and_then(|link| tenant.user(&link.user_id));
            Ok(user.filter(|user| !(user.email_unproven && profile.email_verified && user.password.is_none())).cloned())
        });
        if let Some(user) = linked.await? {
            return Ok(user);
        }
        let written = self.store.write(call, |reader| {
            unchanged(reader)?;
            let tenant = reader.tenant(&provider.tenant)?;
            let keeps_subject = provider.subject_as_id && is_user_id(subject) && tenant.user(subject).is_none();
            let command = Federate {
                provider: provider.id.clone(),
                tenant_version: tenant.fence,
                subject: subject.clone(),
                profile: Some(profile.clone()),
                new_user_id: if keeps_subject { subject.clone() } else { random::uuid()? },
                username: username.to_owned(),
                max_users: reader.settings.max_users_per_tenant,
            };
            Ok(Proposal {
                caller: AuthenticatedClient::built_in(tenant)?.caller(),
                command: command::Kind::Federate(command),
                keep: (),
            })
        });
        changed(written.await?.0.map_err(|refused| Error::refused(refused, "provider"))?)
    }
}

/// What the provider's sealed values are bound to.
fn owner(provider: &Provider) -> String {
    format!("{}/{} {}", provider.tenant, provider.id, provider.issuer)
}
