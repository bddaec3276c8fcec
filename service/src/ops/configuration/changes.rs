//! The difference that one change makes, as callers see it. A secret is only ever named.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::base::{Declared, Fields};

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = ConfigurationChange)]
pub struct Change {
    /// `create`, `change` or `delete`.
    action: &'static str,
    /// The keys that lead to its table.
    pub path: Vec<String>,
    fields: Vec<FieldChange>,
    /// The secrets that it sets, replaces or removes.
    secrets: Vec<&'static str>,
    /// Those of them that were not given, and so are random ones that nobody knows.
    generated: Vec<&'static str>,
    /// Those of them that are gone.
    removed: Vec<&'static str>,
    /// For a tenant that is deleted: how many users go with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    users: Option<usize>,
}

#[derive(Debug, Serialize, ToSchema)]
struct FieldChange {
    /// With dots, for one within a table.
    field: String,
    /// Null is the default.
    from: Value,
    to: Value,
}

impl Change {
    pub(super) fn new(
        path: Vec<String>,
        before: Option<Declared>,
        after: Option<Declared>,
        given: Option<&Fields>,
        users: Option<usize>,
    ) -> Self {
        let action = if before.is_none() {
            "create"
        } else if after.is_none() {
            "delete"
        } else {
            "change"
        };
        let before = before.filter(|_| after.is_some()).unwrap_or_default();
        let (after, mut fields) = (after.unwrap_or_default(), Vec::new());
        compare("", &before.fields, &after.fields, &mut fields);
        let names: BTreeSet<_> = before.secrets.keys().chain(after.secrets.keys()).copied().collect();
        let secrets: Vec<_> = names.into_iter().filter(|it| before.secrets.get(it) != after.secrets.get(it)).collect();
        let is_given = |name: &str| given.is_some_and(|it| it.0.contains_key(name.split('.').next().unwrap_or(name)));
        let generated = secrets.iter().copied().filter(|it| after.secrets.contains_key(it) && !is_given(it)).collect();
        let removed = secrets.iter().copied().filter(|it| !after.secrets.contains_key(it)).collect();
        Self { action, path, fields, secrets, generated, removed, users }
    }
}

fn compare(prefix: &str, before: &Map<String, Value>, after: &Map<String, Value>, changes: &mut Vec<FieldChange>) {
    let empty = Map::new();
    for name in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
        let [from, to] = [before, after].map(|fields| fields.get(name).unwrap_or(&Value::Null));
        let field = format!("{prefix}{name}");
        match [from, to].map(|value| value.as_object().or(value.is_null().then_some(&empty))) {
            _ if from == to => {}
            [Some(from), Some(to)] if from != to => compare(&format!("{field}."), from, to, changes),
            _ => changes.push(FieldChange { field, from: from.clone(), to: to.clone() }),
        }
    }
}
