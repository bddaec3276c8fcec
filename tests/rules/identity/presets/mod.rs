//! The presets: their real URLs as data, and each against a stand-in that behaves as its provider documents.
//!
//! Making a provider calls nobody, so a preset is used only once its URLs lead to its stand-in.

mod apple;
mod entra;
mod github;
mod openid;

use quorate_actors::openid::{Call, Page, Site, UPSTREAM_CLIENT, UPSTREAM_SECRET, Upstream, parameter, with};
use quorate_harness::assert_members;
use serde_json::{Value, json};
use url::Url;

use crate::one_node;

const DISCOVERY: &str = "/.well-known/openid-configuration";

#[tokio::test]
async fn each_preset_fills_in_its_providers_real_urls() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let apple_key = json!({ "client_secret": null, "team_id": "TEAM", "key_id": "KEY", "private_key": apple::KEY });
    let at = |issuer: &str| json!({ "issuer_url": issuer });

    for (preset, own, expected) in [
        (
            "google",
            json!({}),
            json!({ "name": "Google", "issuer_url": "https://accounts.google.com", "jwks_uri": null }),
        ),
        ("gitlab", json!({}), json!({ "issuer_url": "https://gitlab.com", "claims_source": "userinfo" })),
        ("gitlab", at("https://git.example"), json!({ "issuer_url": "https://git.example" })),
        ("okta", at("https://acme.okta.example"), json!({ "authorization_scopes": "openid profile email groups" })),
        (
            "okta",
            at("https://acme.okta.example/oauth2/default"),
            json!({ "authorization_scopes": "openid profile email" }),
        ),
        ("keycloak", at("https://sso.example/realms/acme"), json!({ "name": "Keycloak" })),
        ("cognito", at("https://cognito.example/eu-west-1_a"), json!({ "sign_out_style": "logout_uri" })),
        (
            "entra",
            json!({ "directories": [entra::OURS] }),
            json!({
                "issuer_url": "https://login.microsoftonline.com/{tenantid}/v2.0",
                "groups_endpoint": "https://graph.microsoft.com/v1.0/me/transitiveMemberOf?$select=id&$top=999",
            }),
        ),
        (
            "github",
            json!({}),
            json!({
                "issuer_url": "https://github.com", "protocol": "oauth2",
                "authorization_endpoint": "https://github.com/login/oauth/authorize",
                "token_endpoint": "https://github.com/login/oauth/access_token",
                "userinfo_endpoint": "https://api.github.com/user",
                "emails_endpoint": "https://api.github.com/user/emails?per_page=100",
            }),
        ),
        ("github", at("https://code.example/"), json!({ "userinfo_endpoint": "https://code.example/api/v3/user" })),
        ("github", at("https://acme.ghe.com"), json!({ "userinfo_endpoint": "https://api.acme.ghe.com/user" })),
        (
            "apple",
            apple_key,
            json!({
                "issuer_url": "https://appleid.apple.com", "has_private_key": true, "response_mode": "form_post",
                "authorization_endpoint": "https://appleid.apple.com/auth/authorize",
                "token_endpoint": "https://appleid.apple.com/auth/token", "jwks_uri": "https://appleid.apple.com/auth/keys",
            }),
        ),
    ] {
        let fields = with(json!({ "preset": preset, "client_id": "id", "client_secret": "secret" }), own);
        let made = acme.post("/providers", fields).await.expect(201);
        assert_members(&made, with(json!({ "preset": preset }), expected));
    }
}

#[tokio::test]
async fn a_preset_needs_its_customers_own_instance_and_gives_way_to_fields() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    for (preset, field) in
        [("okta", "issuer_url"), ("keycloak", "issuer_url"), ("cognito", "issuer_url"), ("entra", "directories")]
    {
        let refusal = acme.post("/providers", json!({ "preset": preset })).await.expect_problem(400);
        assert!(refusal["detail"].as_str().unwrap().starts_with(field), "{refusal}");
    }

    let fields = json!({
        "id": "idp", "preset": "github", "name": "Code", "emails_endpoint": null, "claim_names": { "name": "login" },
    });
    for reply in [
        acme.post("/providers", fields.clone()).await.expect(201),
        acme.patch("/providers/idp", fields).await.expect(200),
    ] {
        assert_members(&reply, json!({ "name": "Code", "emails_endpoint": null, "protocol": "oauth2" }));
        assert_members(&reply["claim_names"], json!({ "name": "login", "username": "login", "subject": "id" }));
    }
}

/// The fields that make `preset` lead to a stand-in, whose issuer is at `path`.
fn pointed_at(upstream: &Upstream, preset: &str, path: &str) -> Value {
    with(upstream.registration("idp"), json!({ "preset": preset, "issuer_url": upstream.url(path) }))
}

/// The parameters with which the browser left for `endpoint`.
fn asked(departure: &Page, endpoint: &str) -> Value {
    departure.leads_to(endpoint).query_pairs().into_owned().collect()
}

/// The URL that brings the browser back with a code.
fn back(departure: &Page, more: &[(&str, &str)]) -> String {
    let [target, state] =
        ["redirect_uri", "state"].map(|name| parameter(&departure.location().unwrap(), name).unwrap());
    Url::parse_with_params(&target, [&[("code", "c"), ("state", &state)], more].concat()).unwrap().into()
}

fn posts_secret(call: &Call) -> bool {
    call.body["client_id"] == UPSTREAM_CLIENT && call.body["client_secret"] == UPSTREAM_SECRET
}
