//! An identity provider of Keycloak's, as the API takes it.

use quorate_service::base::has_word;
use serde_json::{Value, json};

use super::values::{filled, is_on, secret, switch, text};
use crate::cli::admin::given;
use crate::cli::commands::import::notes::Notes;

const EVERY_DIRECTORY: &str = "it admits every directory, and here they are listed";

pub fn convert(source: &Value, notes: &mut Notes) -> Option<Value> {
    let (alias, config) = (text(&source["alias"]), &source["config"]);
    let mut note = |why: &str| notes.add(format!("provider {alias}"), why);
    let mut fields =
        of_kind(text(&source["providerId"]), config).map_err(|why| note(&format!("it is left out: {why}"))).ok()?;
    let client_secret = secret(&config["clientSecret"]);
    let mut enabled = switch(&source["enabled"]) != Some(false);
    for (holds, why) in [
        (client_secret.is_none() && !text(&config["clientSecret"]).is_empty(), "the export does not have its secret"),
        (
            !["", "client_secret_basic", "client_secret_post"].contains(&text(&config["clientAuthMethod"])),
            "it wants a JWT for a secret",
        ),
        (is_on(&source["linkOnly"]), "it was only for linking accounts"),
        (is_on(&config["filteredByClaim"]), "it admitted only people with a certain claim"),
        (config["hostedDomain"] == "*", "it admitted only people who have some hosted domain"),
    ] {
        if holds {
            note(&format!("it is disabled here, since {why}"));
            enabled = false;
        }
    }
    note("its redirect URI is another here, and must be registered with it");
    note("a verified address from it links to the user who has that address, with no further proof; see auto_link");
    let plain = |c: char| if c.is_ascii_alphanumeric() || c == '_' { c.to_ascii_lowercase() } else { '-' };
    fields["id"] = alias.chars().map(plain).collect::<String>().trim_start_matches(['-', '_']).into();
    fields["name"] = filled(&source["displayName"]).unwrap_or(alias).into();
    fields["client_id"] = filled(&config["clientId"]).into();
    fields["client_secret"] = client_secret.into();
    fields["enabled"] = enabled.into();
    if fields["id"] == "" {
        note("it is left out: its alias has no letter or digit of ASCII");
        return None;
    }
    Some(given(fields))
}

/// Whether the provider that is `stored` under this id, if any, is the one that these fields describe.
pub fn may_be(stored: &Value, fields: &Value) -> bool {
    let (field, value) = issuer(fields);
    stored.is_null() || text(&stored[field]).trim_end_matches('/') == value
}

/// The field that says which provider this is, and its value.
pub fn issuer(fields: &Value) -> (&'static str, &str) {
    let field = if fields["issuer_url"].is_null() { "preset" } else { "issuer_url" };
    (field, text(&fields[field]).trim_end_matches('/'))
}

fn of_kind(kind: &str, config: &Value) -> Result<Value, String> {
    match kind {
        "oidc" | "keycloak-oidc" => of_openid(config),
        "github" => Ok(json!({ "preset": kind, "issuer_url": filled(&config["baseUrl"]) })),
        "gitlab" => Ok(json!({ "preset": kind })),
        "google" => {
            let domains = filled(&config["hostedDomain"]).filter(|list| *list != "*");
            let required = domains.map(|list| json!({ "hd": list.split(',').map(str::trim).collect::<Vec<_>>() }));
            Ok(json!({ "preset": kind, "required_claims": required }))
        }
        "microsoft" => {
            let directory = filled(&config["tenantId"]).ok_or(EVERY_DIRECTORY)?;
            // Keycloak knows people by their object id. Their `sub` is another for each application.
            // Under the shared issuer, a subject would have to name its directory too.
            let issuer = format!("https://login.microsoftonline.com/{}/v2.0", directory.to_ascii_lowercase());
            let names = json!({ "subject": "oid" });
            Ok(json!({ "preset": "entra", "issuer_url": issuer, "directories": [directory], "claim_names": names }))
        }
        "oauth2" => Err("a plain OAuth 2 provider must be made by hand, with the protocol oauth2".into()),
        kind => Err(format!("there is nothing like {kind} here")),
    }
}

fn of_openid(config: &Value) -> Result<Value, String> {
    let of_realm =
        filled(&config["authorizationUrl"]).and_then(|url| url.strip_suffix("/protocol/openid-connect/auth"));
    let scopes = filled(&config["defaultScope"]).map(|scopes| match has_word(scopes, "openid") {
        true => scopes.to_owned(),
        false => format!("openid {scopes}"),
    });
    let issuer = filled(&config["issuer"]).or(of_realm).ok_or("it names no issuer")?;
    if issuer.contains("{tenantid}") {
        return Err(EVERY_DIRECTORY.into());
    }
    Ok(json!({
        "issuer_url": issuer,
        "authorization_endpoint": filled(&config["authorizationUrl"]),
        "token_endpoint": filled(&config["tokenUrl"]),
        "userinfo_endpoint": filled(&config["userInfoUrl"]),
        "jwks_uri": filled(&config["jwksUrl"]),
        "end_session_endpoint": filled(&config["logoutUrl"]),
        "authorization_scopes": scopes,
        "token_endpoint_auth_method": if config["clientAuthMethod"] == "client_secret_basic" { "client_secret_basic" } else { "client_secret_post" },
    }))
}
