//! Policies: what each user, role, group and client may do, and the templates that users can follow.

mod decide;
mod grantee;
mod rules;

use std::iter;
use std::ops::Bound;
use std::sync::Arc;

use imbl::OrdMap;
use prost::Message;

use crate::TenantView;
use crate::model::{Entitlement, Policy, User};

pub use decide::{Asker, Decision, Request};
pub use grantee::{Grantee, plain_group};

/// Each is the bit of its place here.
pub const ACTIONS: [&str; 12] = [
    "read", "write", "delete", "approve", "reject", "execute", "assign", "manage", "export", "import", "activate",
    "archive",
];

/// By their grantee's key and then by id.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Policies {
    all: OrdMap<(String, String), Arc<Policy>>,
    /// The sum of their encoded sizes.
    bytes: usize,
}

/// A policy that is in force, with what it grants, which may be its template's.
#[derive(Debug, Clone, Copy)]
pub struct Held<'a> {
    pub policy: &'a Policy,
    pub entitlement: &'a Entitlement,
}

pub fn action_bit(name: &str) -> Option<u32> {
    ACTIONS.iter().position(|action| *action == name).map(|place| 1 << place)
}

/// Those that have bits, and then the others.
pub fn actions_of(entitlement: &Entitlement) -> impl Iterator<Item = &str> {
    let usual = ACTIONS.into_iter().enumerate().filter(|(place, _)| entitlement.actions >> place & 1 == 1);
    usual.map(|(_, name)| name).chain(entitlement.custom_actions.iter().map(String::as_str))
}

/// Whether nothing but its categories, if it has any, limits the entitlement.
pub fn is_unconditional(entitlement: &Entitlement) -> bool {
    entitlement.attributes.is_empty() && entitlement.start_ms.is_none() && entitlement.end_ms.is_none()
}

impl Policies {
    pub fn get(&self, grantee: &str, id: &str) -> Option<Held<'_>> {
        self.resolve(self.all.get(&(grantee.to_owned(), id.to_owned()))?)
    }

    /// Every record after this one, including those whose template has gone.
    pub fn after(&self, grantee: &str, id: &str) -> impl Iterator<Item = &Policy> + use<'_> {
        self.all
            .range((Bound::Excluded((grantee.to_owned(), id.to_owned())), Bound::Unbounded))
            .map(|(_, policy)| policy.as_ref())
    }

    pub fn of(&self, grantee: &str, after: &str) -> impl Iterator<Item = Held<'_>> + use<'_> {
        let owner = grantee.to_owned();
        self.after(grantee, after)
            .take_while(move |policy| policy.grantee == owner)
            .filter_map(|policy| self.resolve(policy))
    }

    /// Whether any role, or any group, has a policy. `first` has an empty name.
    pub fn has_any_like(&self, first: Grantee<'_>) -> bool {
        self.after(&first.key(), "").next().is_some_and(|policy| first.is_like(Grantee::parse(&policy.grantee)))
    }

    pub fn put(&mut self, policy: Policy) {
        self.remove(policy.grantee.clone(), policy.id.clone());
        self.bytes += policy.encoded_len();
        self.all.insert((policy.grantee.clone(), policy.id.clone()), Arc::new(policy));
    }

    /// Removes the grantee's records that are not `kept`.
    pub fn retain(&mut self, grantee: &str, kept: impl Fn(&Self, &Policy) -> bool) {
        let own = self.after(grantee, "").take_while(|policy| policy.grantee == grantee);
        let ids: Vec<_> = own.filter(|policy| !kept(self, policy)).map(|policy| policy.id.clone()).collect();
        ids.into_iter().for_each(|id| self.remove(grantee.to_owned(), id));
    }

    fn remove(&mut self, grantee: String, id: String) {
        self.bytes -= self.all.remove(&(grantee, id)).map_or(0, |policy| policy.encoded_len());
    }

    /// A template can have too many followers to visit when it is deleted, so their records stay and resolve to nothing.
    fn resolve<'a>(&'a self, policy: &'a Policy) -> Option<Held<'a>> {
        let template = || {
            self.all
                .get(&(String::new(), policy.id.clone()))
                .filter(|template| template.template_version == policy.template_version)
        };
        Some(Held { policy, entitlement: policy.entitlement.as_ref().or_else(|| template()?.entitlement.as_ref())? })
    }
}

impl<'a> TenantView<'_, 'a> {
    pub fn policy(self, grantee: Grantee<'_>, id: &str) -> Option<Held<'a>> {
        self.realm.policies.get(&grantee.key(), id)
    }

    /// The grantee's own policies whose ids come after `after`.
    pub fn policies(self, grantee: Grantee<'_>, after: &str) -> impl Iterator<Item = Held<'a>> + use<'a> {
        self.realm.policies.of(&grantee.key(), after)
    }

    /// The user's own policies, and then those of their roles and of their groups.
    pub fn policies_in_force(self, user: &'a User) -> impl Iterator<Item = Held<'a>> + use<'a> {
        let policies = &self.realm.policies;
        let roles = user.profile().roles.iter().map(|role| Grantee::Role(role));
        let groups = if policies.has_any_like(Grantee::Group("")) { self.groups_of(user) } else { Vec::new() };
        let grantees = iter::once(Grantee::User(&user.id)).chain(roles).chain(groups.into_iter().map(Grantee::Group));
        grantees.flat_map(|grantee| policies.of(&grantee.key(), ""))
    }

    /// The policies of every grantee of this one's kind, after its policy `id`.
    pub fn policies_after<'g>(self, first: Grantee<'g>, id: &str) -> impl Iterator<Item = Held<'a>> + use<'a, 'g> {
        self.view.needs_latest();
        let (policies, alike) =
            (&self.realm.policies, move |policy: &&Policy| first.is_like(Grantee::parse(&policy.grantee)));
        // Only users' keys lie on both sides of others.
        let records =
            policies.after(&first.key(), id).take_while(move |it| matches!(first, Grantee::User(_)) || alike(it));
        records.filter(alike).filter_map(|policy| policies.resolve(policy))
    }
}
