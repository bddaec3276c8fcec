//! Reading an export's JSON, in which any member may be absent.

use quorate_service::identity::ImportedUser;
use serde_json::Value;

/// Empty if it is absent.
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Trimmed, and not empty.
pub fn filled(value: &Value) -> Option<&str> {
    Some(text(value).trim()).filter(|text| !text.is_empty())
}

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn names(list: &Value) -> impl Iterator<Item = &str> {
    items(list).filter_map(Value::as_str)
}

pub fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// Keycloak writes its settings as strings, and people who edit them do not.
pub fn switch(value: &Value) -> Option<bool> {
    (!value.is_null() && value != "").then(|| ImportedUser::truth(value)).flatten()
}

pub fn is_on(value: &Value) -> bool {
    switch(value) == Some(true)
}

/// Some tools write 300 as `300.0`.
pub fn number(value: &Value) -> Option<u64> {
    let digits = value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned());
    digits.strip_suffix(".0").unwrap_or(&digits).parse().ok()
}

/// A secret, unless the admin console masked it or it only names one, as `${vault.key}` does.
pub fn secret(value: &Value) -> Option<&str> {
    value.as_str().filter(|secret| !secret.bytes().all(|byte| byte == b'*') && !secret.starts_with("${"))
}
