//! A tenant's upstream providers, and the links that say which user each of their subjects is.

mod following;

use std::ops::Bound;
use std::sync::Arc;

use imbl::OrdMap;

use self::following::{Renewed, renewed, said};
use crate::apply::{DONE, Ruling, Step};
use crate::model::{
    DeleteLink, DeleteProvider, Federate, Link, Profile, Provider, PutLink, PutProvider, Refusal, Refused, User,
    outcome,
};
use crate::tenants::Realm;
use crate::{State, fold};

const MAX_PROVIDERS: usize = 50;

/// A provider and its links. A user has at most one of them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Upstream {
    pub provider: Arc<Provider>,
    by_subject: OrdMap<String, Arc<Link>>,
    by_user: OrdMap<String, Arc<Link>>,
}

impl Upstream {
    pub fn link(&self, subject: &str) -> Option<&Link> {
        self.by_subject.get(subject).map(AsRef::as_ref)
    }

    pub fn link_of(&self, user_id: &str) -> Option<&Link> {
        self.by_user.get(user_id).map(AsRef::as_ref)
    }

    pub fn links_after(&self, subject: &str) -> impl Iterator<Item = &Link> + use<'_> {
        self.by_subject.range((Bound::Excluded(subject.to_owned()), Bound::Unbounded)).map(|(_, link)| link.as_ref())
    }

    /// Whether a new subject with the user's address may be taken for a sign that their own subject is gone.
    fn may_have_recreated(&self, user: &User) -> bool {
        let same_address = |link: &Link| fold(&link.email) == fold(&user.profile().email);
        self.provider.admits_recreated_users && self.link_of(&user.id).is_some_and(same_address)
    }

    /// Whether such a subject becomes a new user, to whom this one gives up their address. It inherits nothing, so the
    /// address need not be verified.
    fn gives_way(&self, user: &User) -> bool {
        self.may_have_recreated(user) && user.password.is_none()
    }

    pub fn put(&mut self, link: Link) {
        self.remove(&link.user_id);
        let link = Arc::new(link);
        self.by_user.insert(link.user_id.clone(), link.clone());
        self.by_subject.insert(link.subject.clone(), link);
    }

    fn remove(&mut self, user_id: &str) {
        self.by_user.remove(user_id).iter().for_each(|link| drop(self.by_subject.remove(&link.subject)));
    }
}

impl Realm {
    pub fn put_provider(&mut self, provider: Provider) {
        let upstream = self.providers.entry(provider.id.clone()).or_default();
        upstream.provider = Arc::new(provider);
    }

    pub fn upstream_mut(&mut self, id: &str) -> Result<&mut Upstream, Refused> {
        self.providers.get_mut(id).ok_or_else(|| Refusal::NotFound.about(id))
    }

    pub fn unlink_user(&mut self, user_id: &str) {
        let linked = self.providers.iter().filter(|(_, upstream)| upstream.link_of(user_id).is_some());
        for id in linked.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            self.providers.get_mut(&id).into_iter().for_each(|upstream| upstream.remove(user_id));
        }
    }

    /// Stores a link. Its groups are in its user's claims, so that is a change to the user.
    fn store_link(&mut self, link: Link, user: User, step: &mut Step) -> Result<User, Refused> {
        self.upstream_mut(&link.provider)?.put(link);
        Ok(self.store_user(user, step))
    }

    /// The user whom an unknown subject may be linked to, or `None` if it is to be a new one.
    fn linkable(&self, upstream: &Upstream, claimed: &Profile) -> Result<Option<&User>, Refused> {
        let provider = &upstream.provider;
        if !provider.auto_link {
            return Err(Refusal::NotLinked.into());
        }
        let Some(user) = self.users.named(&claimed.email) else { return Ok(None) };
        if upstream.gives_way(user) {
            return Ok(None);
        }
        let vouched = claimed.email_verified || provider.link_unverified_email;
        // A link would be a way around the user's second factor, or into an account that a stranger had set up.
        let unclaimed = upstream.link_of(&user.id).is_none() || upstream.may_have_recreated(user);
        let safe = !self.is_guarded(user) && !user.email_unproven && unclaimed;
        if vouched && safe { Ok(Some(user)) } else { Err(Refusal::NotLinked.into()) }
    }
}

impl State {
    pub(crate) fn put_provider(&mut self, command: PutProvider, step: &mut Step) -> Ruling {
        let mut provider = command.provider.ok_or(Refusal::Malformed)?;
        step.require_admin(&provider.tenant)?;
        step.audit(if command.create { "provider.create" } else { "provider.change" }, &provider.id);
        let realm = self.tenants.realm(&provider.tenant)?;
        if realm.tenant.fence != command.tenant_version {
            return Err(Refusal::Stale.into());
        }
        if command.create {
            if realm.providers.contains_key(&provider.id) {
                return Err(Refusal::Exists.about(provider.id));
            }
            if realm.providers.values().any(|other| other.provider.issuer == provider.issuer) {
                return Err(Refusal::Exists.about(provider.issuer));
            }
            if realm.providers.len() >= MAX_PROVIDERS {
                return Err(Refusal::TenantFull.about("providers"));
            }
            provider.created_at_ms = step.now.0;
        }
        let switched = realm.providers.get(&provider.id).is_some_and(|old| old.provider.enabled != provider.enabled);
        provider.updated_at_ms = step.now.0;
        self.tenants.realm_mut(&provider.tenant)?.put_provider(provider.clone());
        self.update_tenant(&provider.tenant, step, |_| ())?;
        if switched {
            self.publish_regrouping(&provider.tenant, "", step);
        }
        Ok(outcome::Kind::Provider(provider))
    }

    pub(crate) fn delete_provider(&mut self, command: DeleteProvider, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("provider.delete", &command.id);
        self.tenants.realm_mut(&command.tenant)?.providers.remove(&command.id).ok_or(Refusal::NotFound)?;
        self.update_tenant(&command.tenant, step, |_| ())?;
        self.publish_regrouping(&command.tenant, "", step);
        DONE
    }

    /// The tenant is that of the calling client, so no link can cross to another.
    pub(crate) fn federate(&mut self, command: Federate, step: &mut Step) -> Ruling {
        let tenant = step.caller.client()?.tenant.clone();
        let claimed = command.profile.clone().ok_or(Refusal::Malformed)?;
        let realm = self.tenants.realm_mut(&tenant)?;
        let upstream = realm.providers.get(&command.provider).filter(|_| realm.tenant.fence == command.tenant_version);
        let upstream = upstream.filter(|upstream| upstream.provider.enabled).ok_or(Refusal::Stale)?;

        let existing = upstream.link(&command.subject);
        let created_at_ms = existing.map_or(step.now.0, |link| link.created_at_ms);
        let found = match existing {
            Some(link) => realm.users.get(&link.user_id).map(AsRef::as_ref),
            None => realm.linkable(upstream, &claimed)?,
        };
        if found.is_some_and(|user| user.locked) {
            return Err(Refusal::Locked.into());
        }
        let regrouped = existing.is_some_and(|link| link.groups != claimed.groups);
        let (email, groups) = (claimed.email.clone(), claimed.groups.clone());
        let mut said = said(&command, None, "").filter(|_| command.follows);
        let user = match found {
            Some(user) => match existing {
                Some(link) => {
                    let Renewed { user, link, readdressed } = renewed(realm, user, link, &command, command.follows);
                    said = link.said;
                    if readdressed { User { credentials_version: step.index, ..user } } else { user }
                }
                None => {
                    step.tenant.clone_from(&tenant);
                    step.audit("link.create", &user.id);
                    user.clone()
                }
            },
            None if realm.users.get(&command.new_user_id).is_some() => return Err(Refusal::Stale.into()),
            None if realm.users.len() >= command.max_users as usize => return Err(Refusal::TenantFull.about("users")),
            None => {
                let provider = upstream.provider.clone();
                if let Some(former) = realm.users.named(&claimed.email).map(|user| User::clone(user)) {
                    step.tenant.clone_from(&tenant);
                    step.audit("user.superseded", &former.id);
                    realm.store_user(superseded(former, &claimed, step), step);
                }
                let user = provisioned(realm, &provider, command.new_user_id, claimed);
                realm.add_user(user, step)
            }
        };
        let (provider, subject, user_id) = (command.provider, command.subject, user.id.clone());
        let link =
            Link { tenant, provider, subject, user_id, email, groups, created_at_ms, username: command.username, said };
        let user = realm.store_link(link, user, step)?;
        if regrouped {
            self.publish_regrouping(&user.tenant, &user.id, step);
        }
        // The user may have given up an address.
        self.last_erasure = user.fence;
        Ok(outcome::Kind::User(user))
    }

    pub(crate) fn put_link(&mut self, command: PutLink, step: &mut Step) -> Ruling {
        let link = Link { created_at_ms: step.now.0, ..command.link.ok_or(Refusal::Malformed)? };
        step.require_admin(&link.tenant)?;
        step.audit("link.create", &link.user_id);
        let realm = self.tenants.realm_mut(&link.tenant)?;
        let user = User::clone(realm.users.get(&link.user_id).ok_or(Refusal::Stale)?);
        let upstream = realm.providers.get(&link.provider).ok_or(Refusal::Stale)?;
        if let Some(other) = upstream.link(&link.subject).or(upstream.link_of(&user.id)) {
            return Err(Refusal::Exists.about(format!("the link of {} to {}", other.subject, other.user_id)));
        }
        realm.store_link(link.clone(), user, step)?;
        Ok(outcome::Kind::Link(link))
    }

    pub(crate) fn delete_link(&mut self, command: DeleteLink, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        let realm = self.tenants.realm_mut(&command.tenant)?;
        let upstream = realm.upstream_mut(&command.provider)?;
        let user_id = upstream.link(&command.subject).ok_or(Refusal::NotFound)?.user_id.clone();
        step.audit("link.delete", &user_id);
        upstream.remove(&user_id);
        if let Some(user) = realm.users.get(&user_id).map(|user| User::clone(user)) {
            realm.store_user(user, step);
        }
        self.publish_regrouping(&command.tenant, &user_id, step);
        self.last_erasure = step.fence();
        DONE
    }
}

fn provisioned(realm: &Realm, provider: &Provider, id: String, claimed: Profile) -> User {
    let username = Some(claimed.username).filter(|name| realm.users.named(name).is_none()).unwrap_or_default();
    let roles = Some(provider.default_role.clone()).filter(|role| !role.is_empty()).into_iter().collect();
    let email_unproven = !claimed.email_verified;
    let profile = Profile { username, roles, groups: Vec::new(), ..claimed };
    User { id, profile: Some(profile), email_unproven, ..User::default() }
}

fn superseded(mut user: User, heir: &Profile, step: &Step) -> User {
    let profile = user.profile.get_or_insert_default();
    (profile.email, profile.email_verified) = (String::new(), false);
    if fold(&profile.username) == fold(&heir.username) {
        profile.username.clear();
    }
    User { credentials_version: step.index, ..user }
}
