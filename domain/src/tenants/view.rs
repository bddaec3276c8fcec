//! Queries on one tenant. This is the only way to its users, providers and consents.

use std::collections::BTreeSet;
use std::ops::Deref;

use super::{Realm, permission_levels};
use crate::model::{Basis, Client, Event, Link, Provider, Tenant, User, Webhook};
use crate::policies::plain_group;
use crate::{Session, View, built_in_client_id};

#[derive(Clone, Copy)]
pub struct TenantView<'v, 'a> {
    pub(crate) view: &'v View<'a>,
    pub(crate) realm: &'a Realm,
}

impl<'a> View<'a> {
    pub fn tenant(&self, id: &str) -> Option<TenantView<'_, 'a>> {
        let realm = self.found(self.state.tenants.get(id))?;
        self.reveal(realm.tenant.fence);
        Some(TenantView { view: self, realm })
    }

    /// The tenant to which an operator has assigned this domain.
    pub fn tenant_of_domain(&self, domain: &str) -> Option<TenantView<'_, 'a>> {
        self.tenant(self.found(self.state.tenants.of_domain(domain))?)
    }

    /// The tenants whose ids come after `after`.
    pub fn tenants(&self, after: &str) -> impl Iterator<Item = &'a Tenant> + use<'a> {
        self.needs_latest();
        self.state.tenants.after(after).map(|realm| &*realm.tenant)
    }
}

impl Deref for TenantView<'_, '_> {
    type Target = Tenant;

    fn deref(&self) -> &Tenant {
        &self.realm.tenant
    }
}

impl<'v, 'a> TenantView<'v, 'a> {
    pub fn record(self) -> &'a Tenant {
        &self.realm.tenant
    }

    pub fn built_in_client(self) -> Option<&'a Client> {
        self.view.client(&built_in_client_id(&self.id))
    }

    pub fn user(self, id: &str) -> Option<&'a User> {
        self.revealing(self.realm.users.get(id).map(AsRef::as_ref))
    }

    /// The user with this address or username, or else the only one who has it in another spelling.
    pub fn user_named(self, identity: &str) -> Option<&'a User> {
        let respelled = || <[_; 1]>::try_from(self.users_spelled(identity)).ok().map(|[only]| only);
        self.revealing(self.realm.users.named(identity).map(AsRef::as_ref).or_else(respelled))
    }

    /// Everyone with this address or username in any spelling. Release 1 let there be several.
    pub fn users_spelled(self, identity: &str) -> Vec<&'a User> {
        self.view.needs_latest();
        self.realm.users.spelled(identity).into_iter().map(AsRef::as_ref).collect()
    }

    /// The users whose ids come after `after`.
    pub fn users(self, after: &str) -> impl Iterator<Item = &'a User> + use<'a> {
        self.view.needs_latest();
        self.realm.users.after(after).map(AsRef::as_ref)
    }

    /// The user's own groups, and then those that enabled providers gave.
    pub fn groups_of(self, user: &'a User) -> Vec<&'a str> {
        let linked = self
            .realm
            .providers
            .values()
            .filter(|upstream| upstream.provider.enabled)
            .filter_map(|upstream| upstream.link_of(&user.id));
        let mut seen = BTreeSet::new();
        let all = user.profile().groups.iter().chain(linked.flat_map(|link| &link.groups));
        all.map(String::as_str).filter(|group| seen.insert(*group)).collect()
    }

    /// The user's own, unless an enabled provider that keeps usernames has given another.
    pub fn username_of(self, user: &'a User) -> &'a str {
        let keeping = self.realm.providers.values().filter(|it| it.provider.enabled && it.provider.keeps_usernames);
        let mut given = keeping.filter_map(|upstream| Some(upstream.link_of(&user.id)?.username.as_str()));
        given.find(|name| !name.is_empty()).unwrap_or(&user.profile().username)
    }

    pub fn is_linked(self, user: &User) -> bool {
        self.providers_of(user).next().is_some()
    }

    /// Those that the user is linked to.
    pub fn providers_of(self, user: &User) -> impl Iterator<Item = &'a Provider> {
        let linked = self.realm.providers.values().filter(|upstream| upstream.link_of(&user.id).is_some());
        linked.map(|upstream| &*upstream.provider)
    }

    pub fn permission_level(self, groups: &[&str]) -> String {
        let table = permission_levels(&self);
        let same = |a: &str, b: &str| plain_group(a) == plain_group(b);
        let row = table.rows.into_iter().find(|row| groups.iter().any(|group| same(group, &row.group)));
        row.map_or(table.otherwise, |row| row.level)
    }

    /// What a command must name, so that it is stale if the tenant or the user has changed.
    pub fn basis(self, user: Option<&User>) -> Basis {
        Basis { tenant: self.fence, user: user.map_or(0, |user| user.fence) }
    }

    pub fn provider(self, id: &str) -> Option<&'a Provider> {
        self.realm.providers.get(id).map(|upstream| &*upstream.provider)
    }

    /// In order of id.
    pub fn providers(self) -> impl Iterator<Item = &'a Provider> + use<'a> {
        self.realm.providers.values().map(|upstream| &*upstream.provider)
    }

    pub fn link(self, provider: &str, subject: &str) -> Option<&'a Link> {
        self.view.found(self.realm.providers.get(provider).and_then(|upstream| upstream.link(subject)))
    }

    /// The provider's links whose subjects come after `after`.
    pub fn links(self, provider: &str, after: &str) -> impl Iterator<Item = &'a Link> + use<'a> {
        self.view.needs_latest();
        self.realm.providers.get(provider).map(|upstream| upstream.links_after(after)).into_iter().flatten()
    }

    /// Whether the user has an authenticator or a passkey.
    pub fn has_factor(self, user: &User) -> bool {
        self.realm.has_factor(user)
    }

    pub fn has_consent(self, subject: &str, client: &Client, scopes: &[&str]) -> bool {
        let consent = self.realm.consents.get(subject, client);
        let covers = |given: &[String]| scopes.iter().all(|scope| given.iter().any(|own| own == scope));
        self.view.found(consent.filter(|consent| covers(&consent.scopes))).is_some()
    }

    /// Whether the session is this tenant's, and not one of an earlier tenant of the same id.
    pub fn owns(self, session: &Session) -> bool {
        self.realm.owns(session)
    }

    /// How many sessions count against its quota.
    pub fn live_sessions(self) -> u64 {
        self.view.needs_latest();
        self.view.state.sessions.live_in(&self.id)
    }

    /// The impersonations that are numbered above `after`, oldest first.
    pub fn impersonations(self, after: u64) -> impl Iterator<Item = Session<'a>> + use<'a> {
        self.view.needs_latest();
        let realm = self.realm;
        self.view.state.sessions.impersonations(&self.id, after).filter(move |session| realm.owns(session))
    }

    /// The events of the journal that concern the tenant. Each that is taken is revealed.
    pub fn events(self, after: u64) -> impl Iterator<Item = &'a Event> + use<'v, 'a> {
        self.view.state.journal.of_tenant(&self.realm.tenant, after).inspect(move |event| self.view.reveal(event.fence))
    }

    /// In order of id.
    pub fn webhooks(self) -> impl Iterator<Item = &'a Webhook> + use<'a> {
        self.view.needs_latest();
        self.realm.webhooks.values()
    }

    fn revealing(self, user: Option<&'a User>) -> Option<&'a User> {
        self.view.found(user).inspect(|user| self.view.reveal(user.fence))
    }
}

impl Realm {
    pub fn owns(&self, session: &Session) -> bool {
        self.existed_for(session) && session.details().tenant == self.tenant.id
    }

    pub fn existed_for(&self, session: &Session) -> bool {
        session.created_at.0 >= self.tenant.created_at_ms
    }
}
