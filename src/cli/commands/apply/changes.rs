//! What a run changed, or would.

use std::fmt;

use serde_json::{Value, json};

use crate::cli::toml_text;
use crate::escape::escaped;

pub struct Report {
    dry_run: bool,
    changes: Vec<Value>,
    undeclared: Vec<Value>,
}

impl Report {
    pub(super) fn new(dry_run: bool) -> Self {
        Self { dry_run, changes: Vec::new(), undeclared: Vec::new() }
    }

    pub(super) fn add(&mut self, changes: &[Value], undeclared: &[Value]) {
        self.changes.extend_from_slice(changes);
        self.undeclared = undeclared.to_vec();
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    pub(super) fn to_json(&self) -> Value {
        json!({ "dry_run": self.dry_run, "changes": self.changes, "undeclared": self.undeclared })
    }

    /// Those that would be deleted. No file can bring their users back.
    pub(super) fn tenants_with_users(&self) -> Option<String> {
        let doomed = self.changes.iter().filter(|change| change["users"].as_u64() > Some(0));
        let named: Vec<_> =
            doomed.map(|it| format!("{} and its users ({})", path_of(&it["path"]), it["users"])).collect();
        (!named.is_empty()).then(|| named.join(", "))
    }

    fn count(&self, action: &str) -> usize {
        self.changes.iter().filter(|change| change["action"] == action).count()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.changes.iter().try_for_each(|change| write_change(f, change))?;
        for path in &self.undeclared {
            writeln!(f, "? {} is not in the file; --prune deletes it", path_of(path))?;
        }
        let [created, changed, deleted] = ["create", "change", "delete"].map(|action| self.count(action));
        match (self.is_empty(), self.dry_run) {
            (true, _) => write!(f, "No changes."),
            (_, true) => write!(f, "Would create {created}, change {changed} and delete {deleted}."),
            (_, false) => write!(f, "Created {created}, changed {changed} and deleted {deleted}."),
        }
    }
}

fn write_change(f: &mut fmt::Formatter<'_>, change: &Value) -> fmt::Result {
    let is_new = change["action"] == "create";
    let sign = if is_new {
        '+'
    } else if change["action"] == "delete" {
        '-'
    } else {
        '~'
    };
    let users = change["users"].as_u64().filter(|users| *users > 0).map(|users| format!(" and its users ({users})"));
    writeln!(f, "{sign} {}{}", path_of(&change["path"]), users.unwrap_or_default())?;
    for field in items(&change["fields"]) {
        let shown = |value: &Value| if value.is_null() { "(default)".to_owned() } else { toml_text::inline(value) };
        let (name, to) = (escaped(field["field"].as_str().unwrap_or_default()), shown(&field["to"]));
        match is_new {
            true => writeln!(f, "    {name} = {to}")?,
            false => writeln!(f, "    {name}: {} -> {to}", shown(&field["from"]))?,
        }
    }
    for secret in items(&change["secrets"]) {
        let fate = match (items(&change["generated"]).contains(secret), is_new) {
            (true, _) => "not given, so it is a random one that nobody knows",
            _ if items(&change["removed"]).contains(secret) => "removed",
            (_, true) => "as given",
            (_, false) => "changed",
        };
        writeln!(f, "    {}: {fate}", escaped(secret.as_str().unwrap_or_default()))?;
    }
    Ok(())
}

pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn keys_of(path: &Value) -> impl Iterator<Item = &str> {
    items(path).iter().filter_map(Value::as_str)
}

fn path_of(path: &Value) -> String {
    toml_text::path(keys_of(path))
}
