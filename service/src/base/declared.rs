//! A resource as a configuration declares it: the fields that differ from their defaults, and no null, which TOML lacks.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use zeroize::Zeroizing;

use super::error::Error;
use super::input::{parse, require};

/// A resource that exists, in the form in which it is exported and compared.
#[derive(Default, PartialEq)]
pub(crate) struct Declared {
    pub fields: Map<String, Value>,
    /// Something that is equal only for equal secrets, by field. It is never shown.
    pub secrets: BTreeMap<&'static str, Zeroizing<Vec<u8>>>,
}

/// What a configuration says of one resource.
#[derive(Debug, Clone, Default)]
pub(crate) struct Fields(pub Map<String, Value>);

/// Something wrong with a configuration.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct Mistake {
    /// The keys that lead to the table that it is in.
    pub path: Vec<String>,
    /// It starts with the field and a colon, if one field is at fault.
    pub detail: String,
}

impl Declared {
    /// The members of `shown` that differ from those of `usual`, but for the ones that nobody declares. A text that is
    /// usually there and has been cleared is empty.
    pub fn new(shown: impl Serialize, usual: impl Serialize, derived: &[&str]) -> Self {
        let mut fields = unusual(object(shown), &object(usual));
        fields.retain(|name, _| name != "etag" && !name.ends_with("_at") && !derived.contains(&name.as_str()));
        Self { fields, secrets: BTreeMap::new() }
    }

    /// States a field even at its default.
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.fields.insert(field.to_owned(), value.into());
        self
    }

    pub fn with_secret(mut self, field: &'static str, secret: Option<Zeroizing<Vec<u8>>>) -> Self {
        self.secrets.extend(secret.map(|secret| (field, secret)));
        self
    }
}

impl Fields {
    /// With the field that names the resource, which only its table's key may give.
    pub fn named(mut self, field: &str, name: &str) -> Result<Self, Error> {
        let is_new = self.0.insert(field.to_owned(), name.into()).is_none();
        require(field, is_new, "be absent, since the table's name gives it").map(|()| self)
    }

    pub fn or(mut self, field: &str, default: impl Into<Value>) -> Self {
        self.0.entry(field).or_insert(default.into());
        self
    }

    pub fn parse<T: DeserializeOwned>(self) -> Result<T, Error> {
        parse(self.0.into())
    }
}

fn object(value: impl Serialize) -> Map<String, Value> {
    if let Ok(Value::Object(members)) = serde_json::to_value(value) { members } else { Map::new() }
}

fn unusual(shown: Map<String, Value>, usual: &Map<String, Value>) -> Map<String, Value> {
    let differing = shown.into_iter().filter_map(|(name, value)| {
        let value = match (value, usual.get(&name).unwrap_or(&Value::Null)) {
            (value, usual) if value == *usual => return None,
            (Value::Null, _) => "".into(),
            (Value::Object(own), Value::Object(usual)) if has_fixed_fields(&name) => unusual(own, usual).into(),
            (value, _) => without_nulls(value),
        };
        Some((name, value))
    });
    differing.collect()
}

/// Whether each member of the table has a default of its own. Any other table is replaced whole.
fn has_fixed_fields(name: &str) -> bool {
    matches!(name, "settings" | "quotas" | "token_profile" | "claim_names")
}

fn without_nulls(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        Value::Object(members) => {
            members.into_iter().filter(|(_, it)| !it.is_null()).map(|(name, it)| (name, without_nulls(it))).collect()
        }
        other => other,
    }
}
