//! Finding the user whom a provider's subject is.

use quorate_domain::model::{Federate, Profile, Provider, User, command};
use quorate_domain::{GROUPS_IN_RELEASE_1, TenantView, fold};
use quorate_raft::{Consistency, Unavailable};

use super::{Federation, Upstream, UpstreamIdentity};
use crate::base::{Call, Error, random};
use crate::identity::users::{changed, is_user_id};
use crate::state::{Proposal, Reader};
use crate::tenancy::AuthenticatedClient;

impl Federation {
    /// The user, who is linked or made if need be. A sign-in that changes nothing costs no write of its own.
    pub async fn federate(&self, call: &Call, upstream: &Upstream, identity: &UpstreamIdentity) -> Result<User, Error> {
        let provider = &upstream.provider;
        let (user, is_cut) = match self.link(call, provider, identity, true).await {
            // Nobody waits for an upgrade to sign in. Their name and further groups follow once it is over.
            Err(Error::Unavailable(Unavailable::UpgradePending)) => {
                (self.link(call, provider, identity, false).await?, identity.profile.groups.len() > GROUPS_IN_RELEASE_1)
            }
            user => (user?, false),
        };
        if identity.groups_omitted || is_cut {
            let (tenant, provider, correlation_id) = (&provider.tenant, &provider.id, &call.correlation_id);
            tracing::warn!(
                tenant,
                provider,
                subject = user.id,
                correlation_id,
                "not all of a person's groups could be had"
            );
        }
        Ok(user)
    }

    async fn link(
        &self,
        call: &Call,
        provider: &Provider,
        identity: &UpstreamIdentity,
        may_follow: bool,
    ) -> Result<User, Error> {
        let prepare = |reader: &Reader<'_>| {
            let tenant = reader.tenant(&provider.tenant)?;
            if tenant.provider(&provider.id) != Some(provider) {
                return Err(Error::InvalidGrant("the provider was changed during the sign-in; try again"));
            }
            let mut command = command_for(tenant, provider, identity)?;
            if let Some(profile) = command.profile.as_mut().filter(|_| !may_follow) {
                profile.groups.truncate(GROUPS_IN_RELEASE_1);
            }
            command.follows = may_follow && tenant.needs_following(&command);
            command.groups_omitted &= command.follows;
            Ok(command)
        };
        let settled = self.store.read(Consistency::Default, |reader| {
            Ok(reader.tenant(&provider.tenant)?.settled(&prepare(reader)?).cloned())
        });
        if let Some(user) = settled.await? {
            return Ok(user);
        }
        let written = self.store.write(call, |reader| {
            let (tenant, subject) = (reader.tenant(&provider.tenant)?, &identity.subject);
            let keeps_subject = provider.subject_as_id && is_user_id(subject) && tenant.user(subject).is_none();
            let command = Federate {
                new_user_id: if keeps_subject { subject.clone() } else { random::uuid()? },
                max_users: reader.settings.max_users_per_tenant,
                ..prepare(reader)?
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

fn command_for(
    tenant: TenantView<'_, '_>,
    provider: &Provider,
    identity: &UpstreamIdentity,
) -> Result<Federate, Error> {
    let own = tenant.link(&provider.id, &identity.subject).map(|link| &link.user_id);
    let holders = |name: &str| {
        let mut holders = match tenant.user_named(name) {
            Some(user) => vec![user],
            None => tenant.users_spelled(name),
        };
        holders.sort_by_key(|user| Some(&user.id) != own);
        holders
    };
    let mut profile = identity.profile.clone();
    // The rules know a name only as it is stored.
    let respell = |name: &mut String, stored: fn(&Profile) -> &String| {
        let holders = if name.is_empty() { Vec::new() } else { holders(name) };
        if let Some(stored) = holders.first().map(|user| stored(user.profile())).filter(|it| fold(it) != fold(name)) {
            name.clone_from(stored);
        }
        holders.len()
    };
    respell(&mut profile.username, |stored| &stored.username);
    if respell(&mut profile.email, |stored| &stored.email) > 1 && own.is_none() {
        // Release 1 let several users have one address, and only an admin can say which of them this is.
        return Err(Error::NOT_LINKED);
    }
    Ok(Federate {
        provider: provider.id.clone(),
        tenant_version: tenant.fence,
        subject: identity.subject.clone(),
        profile: Some(profile),
        username: if provider.keeps_usernames { identity.username.clone() } else { String::new() },
        groups_omitted: identity.groups_omitted,
        ..Federate::default()
    })
}
