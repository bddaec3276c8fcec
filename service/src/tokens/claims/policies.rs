//! What an access token says of its user's policies. No claim grants anything without the conditions that it came with.

use std::collections::{BTreeMap, BTreeSet};

use quorate_domain::model::{Client, User};
use quorate_domain::{ACTIONS, Held, TenantView, is_unconditional};
use serde_json::{Map, Value, json};

pub(crate) fn policy_claims(tenant: TenantView<'_, '_>, user: &User, client: &Client) -> Map<String, Value> {
    let permissions =
        |resource: &str, bits| names_of(bits).map(|action| format!("{resource}:{action}")).collect::<Vec<_>>();
    let (mut policy, mut scopes) = (BTreeMap::<&str, u32>::new(), BTreeMap::<String, BTreeSet<&String>>::new());
    for Held { entitlement, .. } in tenant.policies(Some(user), "").filter(|held| is_unconditional(held.entitlement)) {
        if entitlement.categories.is_empty() {
            *policy.entry(&entitlement.resource).or_default() |= entitlement.actions;
        } else {
            for permission in permissions(&entitlement.resource, entitlement.actions) {
                scopes.entry(permission).or_default().extend(&entitlement.categories);
            }
        }
    }
    let mut claims = Map::new();
    claims.extend((!policy.is_empty()).then(|| ("policy".to_owned(), json!(policy))));
    if client.profile().lists_permissions {
        let listed: Vec<_> = policy.iter().flat_map(|(resource, bits)| permissions(resource, *bits)).collect();
        claims.extend([("permissions".to_owned(), json!(listed)), ("categoryScopes".to_owned(), json!(scopes))]);
    }
    claims
}

/// In place of claims that would make the token too long.
pub(crate) fn policies_omitted() -> Map<String, Value> {
    Map::from_iter([("policy_omitted".to_owned(), true.into())])
}

/// The actions whose bits are set.
pub(crate) fn names_of(bits: u32) -> impl Iterator<Item = &'static str> {
    ACTIONS.into_iter().enumerate().filter(move |(place, _)| bits >> place & 1 == 1).map(|(_, name)| name)
}
