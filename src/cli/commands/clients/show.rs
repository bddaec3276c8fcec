//! Clients as people read them. With `--json` they stay as the API gave them.

use serde_json::{Value, json};

use crate::cli::report::Report;
use crate::cli::{console, table};

const COLUMNS: &[&str] = &[
    "client_id",
    "name",
    "grant_types",
    "permissions",
    "audiences",
    "auth",
    "requires",
    "self_registered",
    "enabled",
    "previous_secret",
];
const FIELDS: &[&str] = &[
    "client_id",
    "client_secret",
    "tenant_id",
    "name",
    "enabled",
    "revoked_at",
    "previous_secret_expires_at",
    "previous_secret_last_used_at",
    "public",
    "self_registered",
    "token_endpoint_auth_method",
    "tls_client_auth_subject_dn",
    "tls_client_auth_san_dns",
    "tls_client_auth_san_uri",
    "tls_client_certificate_bound_access_tokens",
    "jwks",
    "jwks_uri",
    "workload",
    "grant_types",
    "scopes",
    "audiences",
    "own_audiences",
    "permissions",
    "redirect_uris",
    "post_logout_redirect_uris",
    "allowed_origins",
    "backchannel_logout_uri",
    "logouts",
    "require_consent",
    "remember_consent",
    "claims_follow_scope",
    "introspect_own_only",
    "dpop_bound_access_tokens",
    "require_pushed_authorization_requests",
    "id_token_alg",
    "access_token_ttl",
    "refresh_token_ttl",
    "refresh_grace",
    "token_profile",
    "claim_mappings",
    "home",
    "tenants",
    "created_at",
    "updated_at",
];

pub fn list(report: &Report, clients: Vec<Value>) -> Result<(), console::Error> {
    let rows: Vec<_> = clients.iter().map(row).collect();
    report.either(&table::rows(&rows, COLUMNS), &clients.into())
}

pub fn record(report: &Report, client: &Value) -> Result<(), console::Error> {
    items(&client["warnings"]).iter().filter_map(Value::as_str).for_each(|it| console::complain("warning", it));
    let mut shown = client.clone();
    name_keys(&mut shown);
    shown.get_mut("workload").and_then(Value::as_array_mut).into_iter().flatten().for_each(name_keys);
    report.either(&table::record(&shown, FIELDS), client)
}

/// The ways in which it may authenticate.
pub fn ways(client: &Value) -> Vec<&'static str> {
    let method = client["token_endpoint_auth_method"].as_str().unwrap_or_default();
    those([
        ("secret", method.starts_with("client_secret")),
        ("certificate", method == "tls_client_auth"),
        ("keys", !client["jwks"].is_null() || !client["jwks_uri"].is_null()),
        ("workload", !items(&client["workload"]).is_empty()),
    ])
}

fn row(client: &Value) -> Value {
    let requires = those([
        ("dpop", client["dpop_bound_access_tokens"] == true),
        ("par", client["require_pushed_authorization_requests"] == true),
    ]);
    let mut row = client.as_object().cloned().unwrap_or_default();
    row.insert("auth".into(), json!(ways(client)));
    row.insert("requires".into(), json!(requires));
    row.insert("self_registered".into(), client["self_registered"]["by"].clone());
    row.insert("previous_secret".into(), json!(previous_secret(client)));
    row.into()
}

/// Whether anyone still sends it, for as long as it works.
fn previous_secret(client: &Value) -> Option<String> {
    let usage = client["previous_secret_last_used_at"].as_str().map_or("unused".into(), |time| format!("used:{time}"));
    client["previous_secret_expires_at"].is_string().then_some(usage)
}

/// A whole key would fill the screen, so its `kid` or else its type stands for it.
fn name_keys(holder: &mut Value) {
    if let Some(jwks) = holder.get_mut("jwks") {
        *jwks = items(&jwks["keys"]).iter().map(|key| key.get("kid").unwrap_or(&key["kty"]).clone()).collect();
    }
}

fn those<const N: usize>(names: [(&'static str, bool); N]) -> Vec<&'static str> {
    names.into_iter().filter_map(|(name, holds)| holds.then_some(name)).collect()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
