//! Deciding a request. Nothing is allowed unless a policy, a role or a group says so.

use super::{Grantee, Held, actions_of, plain_group};
use crate::TenantView;
use crate::ids::Timestamp;
use crate::model::{Attribute, Entitlement};

/// The resource that matches any.
const ALL: &str = "all";

/// Whose rights are in question.
#[derive(Debug, Clone, Copy)]
pub enum Asker<'a> {
    /// The subject of a session, who may be a user.
    Subject(&'a str),
    /// A client, with a token of its own.
    Client(&'a str),
    Nobody,
}

#[derive(Debug, Clone)]
pub enum Request<'a> {
    Permission { resource: &'a str, action: &'a str, category: Option<&'a str>, context: Vec<Attribute> },
    Role(&'a str),
    Group(&'a str),
}

#[derive(Debug, Clone, Copy)]
pub enum Decision<'a> {
    Granted(Held<'a>),
    ConditionNotMet(Held<'a>),
    NoPolicy,
    HasRole,
    NoRole,
    InGroup,
    NoGroup,
    NoUser,
}

impl<'a> TenantView<'_, 'a> {
    pub fn decide(self, asker: Asker<'_>, request: &Request<'_>, now: Timestamp) -> Decision<'a> {
        let user = if let Asker::Subject(id) = asker { self.realm.users.get(id) } else { None };
        // Making a user is fenced, so that there is none needs no barrier.
        self.view.reveal(user.map_or(self.view.state.last_erasure, |user| user.fence));
        match (user, asker, request) {
            (Some(user), _, Request::Role(role)) => {
                if user.profile().roles.iter().any(|own| own == role) {
                    Decision::HasRole
                } else {
                    Decision::NoRole
                }
            }
            (Some(user), _, Request::Group(group)) => {
                let member = self.groups_of(user).into_iter().any(|own| plain_group(own) == plain_group(group));
                if member { Decision::InGroup } else { Decision::NoGroup }
            }
            (Some(user), ..) => weigh(self.policies_in_force(user), request, now),
            (None, Asker::Client(id), Request::Permission { .. }) => {
                let mut policies = self.policies(Grantee::Client(id), "").peekable();
                if policies.peek().is_some() { weigh(policies, request, now) } else { Decision::NoUser }
            }
            (None, ..) => Decision::NoUser,
        }
    }
}

/// Of the policies that allow it, the answer names the one that lasts longest.
fn weigh<'a>(policies: impl Iterator<Item = Held<'a>>, request: &Request<'_>, now: Timestamp) -> Decision<'a> {
    let Request::Permission { resource, action, category, context } = request else { return Decision::NoPolicy };
    let covers = |Held { entitlement, .. }: &Held<'_>| {
        (entitlement.resource == *resource || entitlement.resource == ALL)
            && actions_of(entitlement).any(|own| own == *action)
    };
    let covering: Vec<_> = policies.filter(covers).collect();
    let holding = covering.iter().filter(|held| holds(held.entitlement, *category, context, now));
    let lasting = holding.max_by_key(|held| held.entitlement.end_ms.unwrap_or(u64::MAX));
    lasting
        .copied()
        .map(Decision::Granted)
        .or_else(|| covering.first().copied().map(Decision::ConditionNotMet))
        .unwrap_or(Decision::NoPolicy)
}

fn holds(entitlement: &Entitlement, category: Option<&str>, context: &[Attribute], now: Timestamp) -> bool {
    (entitlement.start_ms.unwrap_or(0)..entitlement.end_ms.unwrap_or(u64::MAX)).contains(&now.0)
        && (entitlement.categories.is_empty()
            || entitlement.categories.iter().any(|own| Some(own.as_str()) == category))
        && entitlement.attributes.iter().all(|attribute| context.contains(attribute))
}
