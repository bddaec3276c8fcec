//! Policies: what each user may do, and the templates that users can follow.

mod decide;
mod rules;

use std::ops::Bound;
use std::sync::Arc;

use imbl::OrdMap;
use prost::Message;

use crate::TenantView;
use crate::model::{Entitlement, Policy, User};

pub use decide::{Decision, Request};

/// Each is the bit of its place here.
pub const ACTIONS: [&str; 12] = [
    "read", "write", "delete", "approve", "reject", "execute", "assign", "manage", "export", "import", "activate",
    "archive",
];

/// By user and then by id. Templates are those of no user.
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

/// Whether nothing but its categories, if it has any, limits the entitlement.
pub fn is_unconditional(entitlement: &Entitlement) -> bool {
    entitlement.attributes.is_empty() && entitlement.start_ms.is_none() && entitlement.end_ms.is_none()
}

impl Policies {
    pub fn get(&self, user_id: &str, id: &str) -> Option<Held<'_>> {
        self.resolve(self.all.get(&(user_id.to_owned(), id.to_owned()))?)
    }

    /// Every record after this one, including those whose template has gone.
    pub fn after(&self, user_id: &str, id: &str) -> impl Iterator<Item = &Policy> + use<'_> {
        self.all
            .range((Bound::Excluded((user_id.to_owned(), id.to_owned())), Bound::Unbounded))
            .map(|(_, policy)| policy.as_ref())
    }

    pub fn of(&self, user_id: &str, after: &str) -> impl Iterator<Item = Held<'_>> + use<'_> {
        let owner = user_id.to_owned();
        self.after(user_id, after)
            .take_while(move |policy| policy.user_id == owner)
            .filter_map(|policy| self.resolve(policy))
    }

    pub fn put(&mut self, policy: Policy) {
        self.remove(policy.user_id.clone(), policy.id.clone());
        self.bytes += policy.encoded_len();
        self.all.insert((policy.user_id.clone(), policy.id.clone()), Arc::new(policy));
    }

    /// Removes the user's records that are not `kept`.
    pub fn retain(&mut self, user_id: &str, kept: impl Fn(&Self, &Policy) -> bool) {
        let own = self.after(user_id, "").take_while(|policy| policy.user_id == user_id);
        let ids: Vec<_> = own.filter(|policy| !kept(self, policy)).map(|policy| policy.id.clone()).collect();
        ids.into_iter().for_each(|id| self.remove(user_id.to_owned(), id));
    }

    fn remove(&mut self, user_id: String, id: String) {
        self.bytes -= self.all.remove(&(user_id, id)).map_or(0, |policy| policy.encoded_len());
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
    /// A user's policy, or with no user a template.
    pub fn policy(self, user: Option<&User>, id: &str) -> Option<Held<'a>> {
        self.realm.policies.get(user.map_or("", |user| &user.id), id)
    }

    /// A user's policies, or with no user the templates, whose ids come after `after`.
    pub fn policies(self, user: Option<&User>, after: &str) -> impl Iterator<Item = Held<'a>> + use<'a> {
        self.realm.policies.of(user.map_or("", |user| &user.id), after)
    }

    /// The policies of every user, after the one with this user and id.
    pub fn user_policies(self, user_id: &str, id: &str) -> impl Iterator<Item = Held<'a>> + use<'a> {
        self.view.needs_latest();
        let policies = &self.realm.policies;
        policies
            .after(user_id, id)
            .filter(|policy| !policy.user_id.is_empty())
            .filter_map(|policy| policies.resolve(policy))
    }
}
