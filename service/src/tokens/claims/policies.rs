//! What an access token says of its holder's policies. No claim grants anything without the conditions that it came with.

use std::collections::{BTreeMap, BTreeSet};

use quorate_domain::model::{Client, Entitlement};
use quorate_domain::{Held, actions_of, is_unconditional};
use serde_json::{Map, Value, json};

pub(crate) fn policy_claims<'a>(policies: impl Iterator<Item = Held<'a>>, client: &Client) -> Map<String, Value> {
    let mut whole = BTreeMap::<&str, Entitlement>::new();
    let mut scopes = BTreeMap::<String, BTreeSet<&String>>::new();
    for Held { entitlement, .. } in policies.filter(|held| is_unconditional(held.entitlement)) {
        if entitlement.categories.is_empty() {
            let sum = whole.entry(&entitlement.resource).or_default();
            sum.actions |= entitlement.actions;
            sum.custom_actions.extend(entitlement.custom_actions.iter().cloned());
            sum.custom_actions.sort();
            sum.custom_actions.dedup();
        } else {
            for permission in permissions(&entitlement.resource, entitlement) {
                scopes.entry(permission).or_default().extend(&entitlement.categories);
            }
        }
    }
    let bits: BTreeMap<_, _> =
        whole.iter().map(|(resource, sum)| (resource, sum.actions)).filter(|it| it.1 != 0).collect();
    let mut claims = Map::new();
    claims.extend((!bits.is_empty()).then(|| ("policy".to_owned(), json!(bits))));
    if client.profile().lists_permissions {
        let listed: Vec<_> = whole.iter().flat_map(|(resource, sum)| permissions(resource, sum)).collect();
        claims.extend([("permissions".to_owned(), json!(listed)), ("categoryScopes".to_owned(), json!(scopes))]);
    }
    claims
}

fn permissions(resource: &str, entitlement: &Entitlement) -> impl Iterator<Item = String> {
    actions_of(entitlement).map(move |action| format!("{resource}:{action}"))
}
