//! Reading a client's public keys and workloads from files.
//!
//! A private key is easily given for its public half, so only what has the expected shape is sent on, and no error
//! quotes the file.

use std::error::Error;
use std::path::Path;

use serde_json::{Value, json};

use crate::text_file;

/// RFC 7518 §6
const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];
const WORKLOAD_MEMBERS: [&str; 6] = ["issuer", "subject", "claims", "audience", "jwks", "jwks_uri"];
const PRIVATE: &str =
    "it holds a private key, which must stay with its owner; give only the public key. Nothing was sent";

/// From a JWK Set, a list of JWKs, or one JWK.
pub fn key_set(path: &Path) -> Result<Value, Box<dyn Error>> {
    read(path, |document| as_key_set(&document).map_err(|problem| format!("it {problem}")))
}

/// From a list, one workload, or an object with the member `workload`, as `clients show --json` prints.
pub fn workloads(path: &Path) -> Result<Vec<Value>, Box<dyn Error>> {
    read(path, |document| {
        let one = |(number, item)| as_workload(item).map_err(|problem| format!("workload {number} {problem}"));
        (1..).zip(items(&document, "workload")).map(one).collect()
    })
}

fn read<T>(path: &Path, convert: impl Fn(Value) -> Result<T, String>) -> Result<T, Box<dyn Error>> {
    let converted = parse(&text_file::read_up_to(path, 1)?).and_then(convert);
    converted.map_err(|problem| format!("cannot use {}: {problem}", path.display()).into())
}

fn parse(text: &str) -> Result<Value, String> {
    match serde_json::from_str(text) {
        _ if text.contains("PRIVATE KEY-----") => Err(PRIVATE.into()),
        Ok(document) if has_private_key(&document) => Err(PRIVATE.into()),
        Ok(document) => Ok(document),
        Err(_) if text.contains("-----BEGIN ") => Err("it is in PEM; give the public key as a JWK, in JSON".into()),
        Err(error) => Err(format!("it is not JSON: {error}")),
    }
}

fn has_private_key(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_private_key),
        Value::Object(members) => {
            let is_private = |name: &String| PRIVATE_MEMBERS.contains(&name.trim().to_lowercase().as_str());
            (members.contains_key("kty") && members.keys().any(is_private)) || members.values().any(has_private_key)
        }
        _ => false,
    }
}

/// The list that is the document or its `member`, or else that value alone.
fn items<'a>(document: &'a Value, member: &str) -> &'a [Value] {
    let list = document.get(member).unwrap_or(document);
    list.as_array().map_or(std::slice::from_ref(list), Vec::as_slice)
}

fn as_key_set(document: &Value) -> Result<Value, &'static str> {
    let keys = items(document, "keys");
    if keys.is_empty() || !keys.iter().all(|key| key["kty"].is_string()) {
        return Err(r#"must be {"keys": [...]} or one key, and each key must have a "kty""#);
    }
    Ok(json!({ "keys": keys }))
}

fn as_workload(item: &Value) -> Result<Value, String> {
    let members = item.as_object().filter(|_| item["issuer"].is_string() && item["subject"].is_string());
    let members = members.ok_or(r#"must be an object with a string for "issuer" and for "subject""#)?;
    // Leaving out a misspelt condition would admit more than was meant.
    if members.keys().any(|name| !WORKLOAD_MEMBERS.contains(&name.as_str())) {
        return Err(format!("may have only the members {}", WORKLOAD_MEMBERS.join(", ")));
    }
    let mut workload = item.clone();
    if !item["jwks"].is_null() {
        workload["jwks"] = as_key_set(&item["jwks"]).map_err(|problem| format!("has a jwks, which {problem}"))?;
    }
    Ok(workload)
}
