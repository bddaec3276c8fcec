//! Reading the values in other parties' tokens and documents, whatever their types.

use serde_json::Value;

/// A document's JSON, whatever it is labelled as, and even after a byte order mark.
pub(crate) fn json_of(body: &[u8]) -> Option<Value> {
    serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)).ok()
}

/// A claim that is one string or whole number, alone or in a list, and not empty.
pub(crate) fn text(claim: &Value) -> Option<String> {
    match items_of(claim) {
        [Value::String(text)] => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        [Value::Number(number)] if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

pub(crate) fn seconds(claim: &Value) -> Option<u64> {
    claim.as_f64().or_else(|| claim.as_str()?.parse().ok()).filter(|time| time.is_finite()).map(|time| time as u64)
}

/// A claim that is one string or a list of them.
pub(crate) fn strings(claim: &Value) -> impl Iterator<Item = &str> {
    items_of(claim).iter().filter_map(Value::as_str)
}

pub(crate) fn items_of(claim: &Value) -> &[Value] {
    claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice)
}
