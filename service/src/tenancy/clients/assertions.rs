//! A client's keys and workloads, and its way of authenticating, as callers give and see them.

use quorate_domain::model::{self, Client, KeySet};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::base::Error;
use crate::base::input::{given, is_line, require};
use crate::base::jwk::PublicKey;
use crate::infra::Outbound;
use crate::settings::Settings;
use crate::tenancy::assertions::check_subject;

const MAX_KEYS: usize = 16;
const MAX_KEYS_BYTES: usize = 16 << 10;
const MAX_WORKLOADS: usize = 20;
const MAX_CLAIMS_BYTES: usize = 2048;

/// The tokens of an outside issuer that authenticate a client.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Workload {
    /// Their `iss`, or for SPIFFE the trust domain, as `spiffe://example.org`.
    issuer: String,
    /// Their `sub`, where a `*` stands for any text.
    subject: String,
    /// What else they must have. A list gives choices, and a string may have a `*`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    claims: Option<Map<String, Value>>,
    /// What their `aud` must have. Quorate's issuer if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    audience: Option<String>,
    /// The issuer's keys, or where they are. With neither, its discovery document says.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    jwks: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks_uri: Option<String>,
}

impl Workload {
    pub(super) fn of(record: &model::Workload) -> Self {
        let (jwks, jwks_uri) = shown_keys(record.keys.as_ref());
        Self {
            issuer: record.issuer.clone(),
            subject: record.subject.clone(),
            claims: serde_json::from_str(&record.claims_json).ok(),
            audience: given(&record.audience),
            jwks,
            jwks_uri,
        }
    }

    fn to_record(&self, field: &str) -> Result<model::Workload, Error> {
        let is_name = |text: &str| is_line(text, 1000) && !text.contains([' ', '*']);
        let word_rule = "have 1 to 1000 bytes, with no space and no *";
        require(&format!("{field}.issuer"), is_name(&self.issuer), word_rule)?;
        require(&format!("{field}.audience"), self.audience.as_deref().is_none_or(is_name), word_rule)?;
        check_subject(&format!("{field}.subject"), &self.issuer, &self.subject)?;
        let claims = self.claims.clone().filter(|claims| !claims.is_empty()).map(Value::Object);
        let claims_json = claims.as_ref().map(Value::to_string).unwrap_or_default();
        let sound = claims_json.len() <= MAX_CLAIMS_BYTES && claims.iter().all(says_something);
        require(&format!("{field}.claims"), sound, "have at most 2 KiB, and no null, empty list or empty object")?;
        Ok(model::Workload {
            issuer: self.issuer.clone(),
            subject: self.subject.clone(),
            claims_json,
            audience: self.audience.clone().unwrap_or_default(),
            keys: key_set(&format!("{field}."), self.jwks.as_ref(), self.jwks_uri.as_deref())?,
        })
    }
}

pub(super) fn workload_records(workloads: &[Workload]) -> Result<Vec<model::Workload>, Error> {
    require("workload", workloads.len() <= MAX_WORKLOADS, &format!("have at most {MAX_WORKLOADS} items"))?;
    workloads.iter().enumerate().map(|(at, workload)| workload.to_record(&format!("workload[{at}]"))).collect()
}

/// From the fields `jwks` and `jwks_uri`, whose names start with `within`.
pub(in crate::tenancy) fn key_set(
    within: &str,
    jwks: Option<&Value>,
    jwks_uri: Option<&str>,
) -> Result<Option<KeySet>, Error> {
    let field = format!("{within}jwks");
    // RFC 7591 §2
    require(&field, jwks.is_none() || jwks_uri.is_none(), "be absent beside jwks_uri")?;
    let Some(jwks) = jwks else {
        require(&format!("{field}_uri"), jwks_uri != Some(""), "not be empty")?;
        return Ok(jwks_uri.map(|uri| KeySet { jwks_uri: uri.to_owned(), ..KeySet::default() }));
    };
    let (keys, jwks_json) = (jwks["keys"].as_array().map_or(&[][..], Vec::as_slice), jwks.to_string());
    let bounded = (1..=MAX_KEYS).contains(&keys.len()) && jwks_json.len() <= MAX_KEYS_BYTES;
    require(&field, bounded, &format!("be an object whose \"keys\" lists 1 to {MAX_KEYS} keys, in at most 16 KiB"))?;
    for (at, key) in keys.iter().enumerate() {
        let rule = "be an RSA, EC or OKP public key, with no private part";
        require(&format!("{field}.keys[{at}]"), PublicKey::of(key).is_some(), rule)?;
    }
    let rule = "have a key that can sign: RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519";
    require(&field, keys.iter().filter_map(PublicKey::of).any(|key| key.could_sign()), rule)?;
    Ok(Some(KeySet { jwks_json, ..KeySet::default() }))
}

/// As `jwks` and `jwks_uri`.
pub(in crate::tenancy) fn shown_keys(keys: Option<&KeySet>) -> (Option<Value>, Option<String>) {
    keys.map_or((None, None), |keys| (serde_json::from_str(&keys.jwks_json).ok(), given(&keys.jwks_uri)))
}

/// Refuses keys that could never be fetched. What the client had before is not judged again.
pub(in crate::tenancy) fn check_reach(
    client: &Client,
    old: Option<&Client>,
    outbound: &Outbound,
    settings: &Settings,
) -> Result<(), Error> {
    let reach = |field: &str, keys: &KeySet| given(&keys.jwks_uri).map_or(Ok(()), |uri| outbound.check(field, &uri));
    if old.is_none_or(|old| old.keys != client.keys) {
        client.keys.iter().try_for_each(|keys| reach("jwks_uri", keys))?;
    }
    for (at, rule) in client.workloads.iter().enumerate() {
        if old.is_some_and(|old| old.workloads.contains(rule)) {
            continue;
        }
        let issuer = format!("workload[{at}].issuer");
        // What such a token was traded for would outlive its revocation.
        let is_ours = rule.issuer.trim_end_matches('/') == settings.issuer.trim_end_matches('/');
        require(&issuer, !is_ours, "not be Quorate's own")?;
        match &rule.keys {
            Some(keys) => reach(&format!("workload[{at}].jwks_uri"), keys)?,
            None => outbound.check(&format!("{issuer}, without jwks or jwks_uri"), &rule.issuer)?,
        }
    }
    Ok(())
}

fn says_something(wanted: &Value) -> bool {
    match wanted {
        Value::Null => false,
        Value::Array(choices) => !choices.is_empty() && choices.iter().all(says_something),
        Value::Object(members) => !members.is_empty() && members.values().all(says_something),
        _ => true,
    }
}
