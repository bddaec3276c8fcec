//! Entity tags, by which a change says which version of a resource it was meant for (RFC 9110 §13.1.1).
//!
//! A tag is a hash of what an admin can change, and of when the resource was made. A record's `fence` would not do: a
//! sign-in moves a user's, and a new provider a tenant's, which is no reason to refuse an admin.

use aws_lc_rs::digest;
use prost::Message;

use crate::model::command::Kind;
use crate::model::{
    Client, Key, Operator, Otp, Policy, Provider, Refusal, Refused, Share, ShareKind, Tenant, User, Webhook,
};
use crate::{Held, State};

/// Something that an admin can change.
#[derive(Clone, Copy)]
pub enum Resource<'a> {
    /// With its preferred region.
    Cluster(Option<&'a str>),
    Operator(&'a Operator),
    Key(&'a Key, Option<&'a Share>),
    Tenant(&'a Tenant),
    Api(&'a Share),
    Client(&'a Client, Option<&'a Share>),
    User(&'a User),
    Provider(&'a Provider),
    Policy(Held<'a>),
    Webhook(&'a Webhook),
}

/// What a command changes, by name.
enum Target<'a> {
    Cluster,
    Operator(&'a str),
    Key(&'a str),
    Tenant(&'a str),
    Api(&'a str),
    Client(&'a str),
    User { tenant: &'a str, id: &'a str },
    Provider { tenant: &'a str, id: &'a str },
    Policy { tenant: &'a str, grantee: &'a str, id: &'a str },
    Webhook { tenant: &'a str, id: &'a str },
}

impl Resource<'_> {
    /// In quotes, as the header has it.
    pub fn entity_tag(self) -> String {
        let hash = digest::digest(&digest::SHA256, &self.essence());
        format!("\"{}\"", hex::encode(hash.as_ref().get(..12).unwrap_or_default()))
    }

    fn essence(self) -> Vec<u8> {
        let with_share =
            |own: Vec<u8>, share: Option<&Share>| [own, share.map(essence_of_share).unwrap_or_default()].concat();
        match self {
            Self::Cluster(region) => region.unwrap_or_default().into(),
            Self::Operator(&Operator { ref username, role, state, .. }) => {
                Operator { username: username.clone(), role, state, ..Operator::default() }.encode_to_vec()
            }
            Self::Key(key, share) => {
                with_share(Key { kid: key.kid.clone(), state: key.state, ..Key::default() }.encode_to_vec(), share)
            }
            Self::Tenant(tenant) => {
                Tenant { updated_at_ms: 0, fence: 0, longest_lifetime_s: 0, ..tenant.clone() }.encode_to_vec()
            }
            Self::Api(share) => essence_of_share(share),
            Self::Client(client, share) => {
                let own = Client {
                    incarnation: client.identity(),
                    first_incarnation: None,
                    suspended: false,
                    registration: None,
                    previous_secret_used_at_ms: None,
                    updated_at_ms: 0,
                    fence: 0,
                    ..client.clone()
                };
                with_share(own.encode_to_vec(), share)
            }
            // A new password moves `credentials_version`, and a better hash of the old one does not.
            Self::User(user) => {
                let otp = user.confirmed_otp().map(|_| Otp::default());
                User { password: None, otp, updated_at_ms: 0, fence: 0, ..user.clone() }.encode_to_vec()
            }
            Self::Provider(provider) => Provider { updated_at_ms: 0, ..provider.clone() }.encode_to_vec(),
            Self::Policy(Held { policy, entitlement }) => {
                Policy { entitlement: Some(entitlement.clone()), updated_at_ms: 0, ..policy.clone() }.encode_to_vec()
            }
            Self::Webhook(webhook) => {
                let Webhook { id, url, sealed_secret, kinds, disabled, created_at_ms, .. } = webhook.clone();
                Webhook { id, url, sealed_secret, kinds, disabled, created_at_ms, ..Webhook::default() }.encode_to_vec()
            }
        }
    }
}

fn essence_of_share(share: &Share) -> Vec<u8> {
    Share { updated_at_ms: 0, fence: 0, journal_start: 0, ..share.clone() }.encode_to_vec()
}

/// Whether the command changes one resource that has an entity tag.
pub fn takes_entity_tag(command: &Kind) -> bool {
    target_of(command).is_some()
}

fn target_of(command: &Kind) -> Option<Target<'_>> {
    Some(match command {
        Kind::PreferRegion(_) => Target::Cluster,
        Kind::ChangeOperator(it) => Target::Operator(&it.username),
        Kind::SetPassword(it) => Target::Operator(&it.username),
        Kind::InvalidateKey(it) => Target::Key(&it.kid),
        Kind::ReplaceLeakedKey(it) => Target::Key(&it.kid),
        Kind::PutShare(it) if it.kind() == ShareKind::Key => Target::Key(&it.name),
        Kind::PutShare(it) => Target::Api(&it.name),
        Kind::PutTenant(it) if it.replaces != 0 => Target::Tenant(&it.id),
        Kind::SuspendTenant(it) => Target::Tenant(&it.id),
        Kind::DeleteTenant(it) => Target::Tenant(&it.id),
        Kind::EndTenantSessions(it) => Target::Tenant(&it.tenant),
        Kind::PutClient(it) if it.replaces != 0 => Target::Client(&it.client.as_ref()?.id),
        Kind::RevokeClient(it) => Target::Client(&it.id),
        Kind::DeleteClient(it) => Target::Client(&it.id),
        Kind::ChangeUser(it) => Target::User { tenant: &it.tenant, id: &it.id },
        Kind::PutProvider(it) if !it.create => {
            it.provider.as_ref().map(|it| Target::Provider { tenant: &it.tenant, id: &it.id })?
        }
        Kind::DeleteProvider(it) => Target::Provider { tenant: &it.tenant, id: &it.id },
        Kind::PutPolicy(it) if !it.create => Target::Policy { tenant: &it.tenant, grantee: &it.grantee, id: &it.id },
        Kind::DeletePolicy(it) => Target::Policy { tenant: &it.tenant, grantee: &it.grantee, id: &it.id },
        Kind::AssignPolicy(it) => match &it.user_ids[..] {
            [user] => Target::Policy { tenant: &it.tenant, grantee: user, id: &it.id },
            _ => return None,
        },
        Kind::ChangeWebhook(it) => Target::Webhook { tenant: &it.tenant, id: &it.id },
        Kind::ReplaceWebhookSecret(it) => Target::Webhook { tenant: &it.tenant, id: &it.id },
        Kind::DeleteWebhook(it) => Target::Webhook { tenant: &it.tenant, id: &it.id },
        _ => return None,
    })
}

impl State {
    /// A resource that does not exist has no tag, so not even `*` matches it.
    pub(crate) fn check_entity_tag(&self, command: &Kind, if_match: &[String]) -> Result<(), Refused> {
        if if_match.is_empty() {
            return Ok(());
        }
        let current = target_of(command).and_then(|target| self.resource(target)).map(Resource::entity_tag);
        let matches = current.is_some_and(|current| if_match.iter().any(|tag| tag == "*" || *tag == current));
        matches.then_some(()).ok_or(Refusal::Changed.into())
    }

    fn resource(&self, target: Target<'_>) -> Option<Resource<'_>> {
        let share = |kind, name| self.shares.get(kind, name).map(AsRef::as_ref);
        Some(match target {
            Target::Cluster => Resource::Cluster(self.preferred_region()),
            Target::Operator(name) => Resource::Operator(self.operators.get(name)?),
            Target::Key(kid) => Resource::Key(self.key_ring.get(kid)?, share(ShareKind::Key, kid)),
            Target::Tenant(id) => Resource::Tenant(&self.tenants.get(id)?.tenant),
            Target::Api(name) => Resource::Api(share(ShareKind::Name, name).filter(|share| !share.retired)?),
            Target::Client(id) => Resource::Client(self.clients.get(id)?, share(ShareKind::Client, id)),
            Target::User { tenant, id } => Resource::User(self.tenants.get(tenant)?.users.get(id)?),
            Target::Provider { tenant, id } => {
                Resource::Provider(&self.tenants.get(tenant)?.providers.get(id)?.provider)
            }
            Target::Policy { tenant, grantee, id } => {
                Resource::Policy(self.tenants.get(tenant)?.policies.get(grantee, id)?)
            }
            Target::Webhook { tenant, id } => Resource::Webhook(self.tenants.get(tenant)?.webhooks.get(id)?),
        })
    }
}
