//! What an access token says of its user's policies. No claim grants anything without the conditions that it came with.

use std::collections::{BTreeMap, BTreeSet};

use quorate_domain::model::{Client, User};
use quorate_domain::{Held, TenantView, is_unconditional};
use serde_json::{Map, Value, json};

use super::fields::names_of;

pub(crate) fn claims(tenant: TenantView<'_, '_>, user: &User, client: &Client) -> Map<String, Value> {
    let permissions =
        |resource: &str, bits| names_of(bits).map(|action| format!("{resource}:{action}")).collect::<Vec<_>>();
    let (mut policy, mut scopes) = (BTreeMap::<&str, u32>::new(), BTreeMap::<String, BTreeSet<&String>>::new());
    for Held { entitlement: grant, .. } in
        tenant.policies(Some(user), "").filter(|held| is_unconditional(held.entitlement))
    {
        if grant.categories.is_empty() {
            *policy.entry(&grant.resource).or_default() |= grant.actions;
        } else {
            for permission in permissions(&grant.resource, grant.actions) {
                scopes.entry(permission).or_default().extend(&grant.categories);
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
pub(crate) fn omitted() -> Map<String, Value> {
    Map::from_iter([("policy_omitted".to_owned(), true.into())])
}
