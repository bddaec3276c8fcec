//! The claims that a client's mappings make of a user's attributes, roles and groups.

use quorate_domain::model::claim_mapping::Source;
use quorate_domain::model::{ClaimMapping, Client, User};
use quorate_domain::{TenantView, plain_group};
use serde_json::{Map, Value, json};

use crate::base::input::has_word;
use crate::tenancy::clients::ClaimPlace;

/// A mapping decides its claim alone: where it has nothing to give, the usual claim of that name is left out too.
pub(super) fn add_mapped<'a>(
    claims: &mut Map<String, Value>,
    tenant: TenantView<'_, 'a>,
    user: &'a User,
    client: &Client,
    place: ClaimPlace,
    scope: &str,
) {
    let mappings = || client.claim_mappings.iter().filter(|mapping| place.gets(mapping));
    if mappings().next().is_none() {
        return;
    }
    mappings().filter_map(|mapping| mapping.path.first()).for_each(|name| drop(claims.remove(name)));
    let attributes: Value = serde_json::from_str(&user.profile().attributes_json).unwrap_or_default();
    for mapping in mappings().filter(|it| it.scope.is_empty() || has_word(scope, &it.scope)) {
        let value = match &mapping.source {
            Some(Source::Attribute(name)) => attributes[name].clone(),
            Some(Source::Roles(_)) => json!(user.profile().roles),
            Some(Source::Groups(_)) => json!(tenant.groups_of(user)),
            None => Value::Null,
        };
        let value = if mapping.renamings.is_empty() { value } else { renamed(mapping, &value) };
        if !value.is_null() {
            insert(claims, &mapping.path, value);
        }
    }
}

fn renamed(mapping: &ClaimMapping, value: &Value) -> Value {
    if let Value::Array(items) = value {
        let mut kept = Vec::new();
        for item in items.iter().map(|item| renamed(mapping, item)) {
            if !item.is_null() && !kept.contains(&item) {
                kept.push(item);
            }
        }
        return kept.into();
    }
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let of_group = matches!(mapping.source, Some(Source::Groups(_)));
    let names = |from: &str| from == text || (of_group && plain_group(from) == plain_group(&text));
    mapping.renamings.iter().find(|renaming| names(&renaming.from)).map(|renaming| renaming.to.as_str()).into()
}

fn insert(claims: &mut Map<String, Value>, path: &[String], value: Value) {
    match path {
        [] => {}
        [name] => drop(claims.insert(name.clone(), value)),
        [name, rest @ ..] => {
            if let Value::Object(inner) = claims.entry(name).or_insert_with(|| json!({})) {
                insert(inner, rest, value);
            }
        }
    }
}
