//! Deciding a request. Nothing is allowed unless a policy or a role says so.

use super::Held;
use crate::TenantView;
use crate::ids::Timestamp;
use crate::model::{Attribute, Entitlement};

/// The resource that matches any.
const ALL: &str = "all";

#[derive(Debug, Clone)]
pub enum Request<'a> {
    Permission { resource: &'a str, action: u32, category: Option<&'a str>, context: Vec<Attribute> },
    Role(&'a str),
}

#[derive(Debug, Clone, Copy)]
pub enum Decision<'a> {
    Granted(Held<'a>),
    ConditionNotMet(Held<'a>),
    NoPolicy,
    HasRole,
    NoRole,
    NoUser,
}

impl<'a> TenantView<'_, 'a> {
    pub fn decide(self, subject: Option<&str>, request: &Request<'_>, now: Timestamp) -> Decision<'a> {
        let Some(user) = subject.and_then(|subject| self.realm.users.get(subject)) else {
            // Making a user is fenced, so that there is none needs no barrier.
            self.view.reveal(self.view.state.last_erasure);
            return Decision::NoUser;
        };
        self.view.reveal(user.fence);
        let (resource, action, category, context) = match request {
            Request::Role(role) if user.profile().roles.iter().any(|own| own == role) => return Decision::HasRole,
            Request::Role(_) => return Decision::NoRole,
            Request::Permission { resource, action, category, context } => (*resource, *action, *category, context),
        };
        let covers = |held: &Held<'_>| {
            held.entitlement.actions & action != 0
                && (held.entitlement.resource == resource || held.entitlement.resource == ALL)
        };
        let covering = || self.policies(Some(user), "").filter(covers);
        let lasting = covering()
            .filter(|held| holds(held.entitlement, category, context, now))
            .max_by_key(|held| held.entitlement.end_ms.unwrap_or(u64::MAX));
        lasting
            .map(Decision::Granted)
            .or_else(|| covering().next().map(Decision::ConditionNotMet))
            .unwrap_or(Decision::NoPolicy)
    }
}

fn holds(entitlement: &Entitlement, category: Option<&str>, context: &[Attribute], now: Timestamp) -> bool {
    (entitlement.start_ms.unwrap_or(0)..entitlement.end_ms.unwrap_or(u64::MAX)).contains(&now.0)
        && (entitlement.categories.is_empty()
            || entitlement.categories.iter().any(|own| Some(own.as_str()) == category))
        && entitlement.attributes.iter().all(|attribute| context.contains(attribute))
}
