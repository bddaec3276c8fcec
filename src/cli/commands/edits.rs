//! Flags that change part of a list or a table, which the API replaces only as a whole.

use quorate_service::base::check_numbers;
use serde_json::{Map, Value};

use super::{listed, pair};
use crate::cli::console;

pub type Member = (String, Value);

/// What is to be added to a list, and taken from it.
pub struct ListEdit {
    add: Vec<String>,
    remove: Vec<String>,
}

/// What is to be set in a table, and taken from it.
pub struct TableEdit {
    pub set: Vec<Member>,
    pub remove: Vec<String>,
}

impl ListEdit {
    pub fn new(add: Vec<String>, remove: Vec<String>) -> Result<Self, String> {
        let (add, remove) = (listed(add), listed(remove));
        match add.iter().find(|name| remove.contains(name)) {
            Some(name) => Err(format!("{name} cannot be both added and removed")),
            None => Ok(Self { add, remove }),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.add.is_empty() && self.remove.is_empty()
    }

    /// Sets `field` of the request from that of `old`, unless there is nothing to edit.
    pub fn apply(&self, field: &str, old: &Value, request: &mut Value) {
        if self.is_empty() {
            return;
        }
        let mut names: Vec<_> = old[field].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        for name in self.remove.iter().filter(|name| !names.contains(&name.as_str())) {
            warn_of_absence(name, field);
        }
        names.retain(|name| !self.remove.iter().any(|removed| removed == name));
        for name in &self.add {
            if !names.contains(&name.as_str()) {
                names.push(name);
            }
        }
        request[field] = names.into();
    }
}

impl TableEdit {
    pub fn is_empty(&self) -> bool {
        self.set.is_empty() && self.remove.is_empty()
    }

    /// As [`ListEdit::apply`].
    pub fn apply(&self, field: &str, old: &Value, request: &mut Value) {
        if self.is_empty() {
            return;
        }
        let mut members: Map<_, _> = old[field].as_object().cloned().unwrap_or_default();
        for name in &self.remove {
            if members.remove(name).is_none() {
                warn_of_absence(name, field);
            }
        }
        members.extend(self.set.iter().cloned());
        request[field] = members.into();
    }
}

/// A slip of the hand must not pass for a right that was taken away.
fn warn_of_absence(name: &str, field: &str) {
    console::complain("warning", format_args!("{name} is not among the {field}, so it cannot be removed"));
}

pub fn text_member(text: &str) -> Result<Member, String> {
    pair(text, "department=finance").map(|(name, value)| (name.to_owned(), value.into()))
}

pub fn json_member(text: &str) -> Result<Member, String> {
    let (name, value) = pair(text, "level=3")?;
    check_numbers(value)?;
    Ok((name.to_owned(), serde_json::from_str(value).map_err(|error| format!("its value is not JSON: {error}"))?))
}

/// Null for the empty text, which clears a field.
pub fn clearable(text: &str) -> Result<Value, std::convert::Infallible> {
    Ok(if text.trim().is_empty() { Value::Null } else { text.into() })
}

/// Sets each field whose flag was given, even to null.
pub fn set_given<const N: usize>(request: &mut Value, fields: [(&str, Option<Value>); N]) {
    for (field, value) in fields {
        if let Some(value) = value {
            request[field] = value;
        }
    }
}
