//! A client of Keycloak's, as the API takes it.

use quorate_service::tenancy::NewClient;
use serde_json::{Value, json};

use super::mappers;
use super::realm::Realm;
use super::values::{filled, is_on, names, number, secret, switch, text};
use crate::cli::commands::import::notes::Notes;

/// Scopes that only shape Keycloak's own tokens.
const INNER_SCOPES: [&str; 8] = [
    "acr",
    "basic",
    "microprofile-jwt",
    "organization",
    "role_list",
    "saml_organization",
    "service_account",
    "web-origins",
];

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

/// A client that the API would take, to which each thing is added only if it still would.
pub struct Draft<'n> {
    fields: Value,
    label: String,
    notes: &'n mut Notes,
}

pub fn convert(realm: &Realm<'_>, source: &Value, notes: &mut Notes) -> Option<Value> {
    let (id, options) = (text(&source["clientId"]), &source["attributes"]);
    if realm.is_built_in(id) {
        return None;
    }
    let public = is_on(&source["publicClient"]) && !is_on(&source["bearerOnly"]);
    let signs = !public && source["clientAuthenticatorType"] == "client-jwt";
    let mut fields = json!({
        "client_id": id,
        "name": id,
        "public": public,
        "grant_types": [],
        "scopes": [],
        "require_consent": is_on(&source["consentRequired"]),
    });
    if let Some((field, keys)) = keys(source).filter(|_| signs) {
        fields[field] = keys;
    }
    let mut draft = Draft { fields, label: format!("client {id}"), notes };
    if let Some(why) =
        obstacle(source, public).or_else(|| NewClient::check(draft.fields.clone()).err().map(|it| it.to_string()))
    {
        draft.note(format!("it is left out: {why}"));
        return None;
    }
    if let Some(name) = source["name"].as_str().filter(|name| !name.trim().is_empty() && !name.starts_with("${")) {
        draft.set("name", name.into());
    }
    match secret(&source["secret"]) {
        _ if public || signs => {}
        Some(secret) if draft.set("client_secret", secret.into()) => {}
        _ => draft.note("the export has no secret that will do, so it gets a new one"),
    }
    let lifetimes = [&options["access.token.lifespan"], &realm.export["accessTokenLifespan"]];
    if let Some(given) = lifetimes.into_iter().find(|it| !it.is_null() && *it != "") {
        match number(given) {
            Some(seconds) => drop(draft.set("access_token_ttl", seconds.into())),
            None => draft.note("its access token lifespan is left out, since it is not a number of seconds"),
        }
    }
    // Its verifiers may take no other.
    let algs = [&options["access.token.signed.response.alg"], &realm.export["defaultSignatureAlgorithm"]].map(text);
    match algs.into_iter().find(|alg| !alg.is_empty()).unwrap_or("RS256") {
        alg @ ("RS256" | "ES256" | "EdDSA") => {
            draft.set("token_profile", json!({ "alg": alg }));
        }
        alg => draft.note(format!("its access tokens are not signed with {alg} here")),
    }
    if let Some(alg) = options["id.token.signed.response.alg"].as_str().filter(|alg| !alg.is_empty()) {
        draft.set("id_token_alg", alg.into());
    }
    if !is_on(&source["bearerOnly"]) {
        draft.add_uris(source);
        draft.add_grants(source, public);
        if is_on(&options["dpop.bound.access.tokens"]) && draft.set("dpop_bound_access_tokens", true.into()) {
            draft.note("its DPoP proofs must have the nonce that the token endpoint asks for");
        }
        if is_on(&options["require.pushed.authorization.requests"]) {
            draft.set("require_pushed_authorization_requests", true.into());
        }
        if let Some(uri) = options["backchannel.logout.url"].as_str().filter(|uri| !uri.is_empty()) {
            draft.set("backchannel_logout_uri", absolute(source, uri).into());
        }
        let [usual, optional] = scopes(realm, source);
        for scope in ["openid"].iter().chain(&usual).chain(&optional) {
            draft.add("scopes", (*scope).into());
        }
        if draft.signs_people_in() && usual.iter().any(|scope| ["profile", "email"].contains(scope)) {
            draft.note("it gets a person's name and address only if it asks for the scopes profile and email");
        }
        if draft.has_grant("authorization_code") && public && text(&options["pkce.code.challenge.method"]) != "S256" {
            draft.note("it must use PKCE with S256, as every public client does here");
        }
        mappers::add(&mut draft, realm, source, &usual, &optional);
    }
    Some(draft.fields)
}

fn obstacle(source: &Value, public: bool) -> Option<String> {
    match (source["protocol"].as_str(), source["clientAuthenticatorType"].as_str()) {
        _ if switch(&source["enabled"]) == Some(false) => Some("it is disabled".into()),
        (Some(protocol), _) if protocol != "openid-connect" => Some(format!("its protocol is {protocol}")),
        (_, Some("client-jwt")) if !public => {
            keys(source).is_none().then(|| "it signs JWTs, and has neither a JWKS URL nor a JWKS".into())
        }
        (_, Some(way)) if way != "client-secret" && !public => Some(format!("it authenticates by {way}")),
        _ => None,
    }
}

/// The field for the keys that verify its JWTs, and its value. Keycloak prefers the URL, and a switch turns each on.
fn keys(source: &Value) -> Option<(&'static str, Value)> {
    let options = &source["attributes"];
    if is_on(&options["use.jwks.url"]) {
        return Some(("jwks_uri", absolute(source, filled(&options["jwks.url"])?).into()));
    }
    let jwks = filled(&options["jwks.string"]).filter(|_| is_on(&options["use.jwks.string"]))?;
    Some(("jwks", serde_json::from_str(jwks).ok().filter(Value::is_object)?))
}

fn absolute(client: &Value, uri: &str) -> String {
    let root = if uri.starts_with('/') { text(&client["rootUrl"]).trim_end_matches('/') } else { "" };
    format!("{root}{uri}")
}

/// Those that the client always has, and those that it may ask for.
fn scopes<'e>(realm: &Realm<'e>, source: &'e Value) -> [Vec<&'e str>; 2] {
    [
        ("defaultClientScopes", "defaultDefaultClientScopes", ["profile", "email", "roles"]),
        ("optionalClientScopes", "defaultOptionalClientScopes", ["address", "phone", "offline_access"]),
    ]
    .map(|(own, of_realm, otherwise)| {
        let list = source.get(own).or(realm.export.get(of_realm));
        let all = list.map_or(otherwise.to_vec(), |list| names(list).collect());
        all.into_iter().filter(|scope| !INNER_SCOPES.contains(scope)).collect()
    })
}

impl Draft<'_> {
    pub fn note(&mut self, why: impl Into<String>) {
        self.notes.add(&self.label, why);
    }

    fn signs_people_in(&self) -> bool {
        self.has_grant("authorization_code") || self.has_grant(DEVICE_GRANT)
    }

    fn has_grant(&self, name: &str) -> bool {
        names(&self.fields["grant_types"]).any(|grant| grant == name)
    }

    fn set(&mut self, field: &str, value: Value) -> bool {
        self.try_set(field, value).map_err(|error| self.note(format!("its {field} is left out: {error}"))).is_ok()
    }

    pub fn add(&mut self, field: &str, item: Value) {
        if let Err(error) = self.try_add(field, item.clone()) {
            self.note(format!("{item} is left out: {error}"));
        }
    }

    pub fn try_add(&mut self, field: &str, item: Value) -> Result<(), quorate_service::Error> {
        let list = self.fields[field].as_array().cloned().unwrap_or_default();
        if list.contains(&item) { Ok(()) } else { self.try_set(field, list.into_iter().chain([item]).collect()) }
    }

    fn try_set(&mut self, field: &str, value: Value) -> Result<(), quorate_service::Error> {
        let mut changed = self.fields.clone();
        changed[field] = value;
        NewClient::check(changed.clone()).map(|()| self.fields = changed)
    }

    fn add_uris(&mut self, source: &Value) {
        let (absolute, options) = (|uri: &str| absolute(source, uri), &source["attributes"]);
        let redirects: Vec<_> = names(&source["redirectUris"]).filter(|uri| !uri.is_empty()).collect();
        let after_logout = text(&options["post.logout.redirect.uris"]).split("##").flat_map(|uri| match uri {
            "" | "+" => redirects.clone(),
            "-" => Vec::new(),
            uri => vec![uri],
        });
        for (field, uris) in
            [("redirect_uris", redirects.clone()), ("post_logout_redirect_uris", after_logout.collect())]
        {
            for uri in uris.into_iter().map(absolute) {
                let exact = uri.strip_suffix('*').unwrap_or(&uri);
                if exact.contains(['*', '{']) || exact.ends_with(':') || self.try_add(field, exact.into()).is_err() {
                    self.note(format!("{uri} is left out, since it is not one whole URI"));
                } else if exact != uri {
                    self.note(format!("{uri} is only {exact} here; add each URI that the application uses"));
                }
            }
        }
        // `+` is the origins of the redirect URIs, which are always allowed here.
        for origin in names(&source["webOrigins"]).filter(|origin| !["", "+"].contains(origin)) {
            if origin.contains('*')
                || self.try_add("allowed_origins", absolute(origin).trim_end_matches('/').into()).is_err()
            {
                self.note(format!("the web origin {origin} is left out, since it is not one whole origin"));
            }
        }
    }

    fn add_grants(&mut self, source: &Value, public: bool) {
        let options = &source["attributes"];
        if switch(&source["standardFlowEnabled"]) != Some(false)
            && self.try_add("grant_types", "authorization_code".into()).is_err()
        {
            self.note("it cannot use the code flow until it has a redirect URI and the grant authorization_code");
        }
        if is_on(&options["oauth2.device.authorization.grant.enabled"]) {
            self.add("grant_types", DEVICE_GRANT.into());
        }
        if self.signs_people_in() && switch(&options["use.refresh.tokens"]) != Some(false) {
            self.add("grant_types", "refresh_token".into());
        }
        if is_on(&source["serviceAccountsEnabled"]) && !public {
            self.add("grant_types", "client_credentials".into());
        }
        for (is_set, feature) in [
            (&source["directAccessGrantsEnabled"], "the password grant (direct access grants)"),
            (&source["implicitFlowEnabled"], "the implicit flow"),
            (&source["authorizationServicesEnabled"], "the use of authorization services"),
            (&options["oidc.ciba.grant.enabled"], "the CIBA grant"),
            (&options["standard.token.exchange.enabled"], "token exchange"),
            (&json!(!public && !text(&options["pkce.code.challenge.method"]).is_empty()), "the need for PKCE"),
            (&json!(!text(&options["minimum.acr.value"]).is_empty()), "its least level of authentication"),
            (&options["tls.client.certificate.bound.access.tokens"], "binding tokens to a certificate"),
            (&json!(!text(&options["frontchannel.logout.url"]).is_empty()), "front-channel logout"),
            (&json!(source["authenticationFlowBindingOverrides"].get("browser").is_some()), "its own sign-in flow"),
        ] {
            if is_on(is_set) {
                self.note(format!("{feature} is left out"));
            }
        }
    }
}
