//! Registering, changing and removing a tenant's providers.

use quorate_actors::openid::{Site, UPSTREAM_CLIENT, person, text, with};
use quorate_harness::assert_members;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_change_touches_only_what_it_names_and_null_clears() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let upstream = acme.provider("idp", json!({ "default_role": "guest", "auto_link": false })).await;

    let changed = acme.patch("/providers/idp", json!({ "name": "Staff" })).await.expect(200);
    assert_members(&changed, json!({ "name": "Staff", "default_role": "guest", "auto_link": false }));
    let cleared = acme.patch("/providers/idp", json!({ "default_role": null })).await.expect(200);
    assert_members(&cleared, json!({ "name": "Staff", "default_role": null, "client_id": UPSTREAM_CLIENT }));

    acme.patch("/providers/idp", json!({ "issuer_url": upstream.url("/other") })).await.expect_problem(400);
    acme.patch("/providers/idp", json!({ "preset": "okta" })).await.expect_problem(400);
    let by_oid = json!({ "claim_names": { "subject": "oid" } });
    acme.patch("/providers/idp", by_oid.clone()).await.expect_problem(400);
    acme.patch("/providers/idp", with(by_oid, json!({ "same_subjects": true }))).await.expect(200);
    acme.patch("/providers/unknown", json!({ "name": "Staff" })).await.expect_problem(404);
}

#[tokio::test]
async fn a_provider_that_is_malformed_doubled_or_one_too_many_is_refused() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let upstream = acme.provider("idp", json!({})).await;
    let add = |changes| acme.post("/providers", with(json!({ "issuer_url": upstream.url("/other") }), changes));

    for malformed in [
        json!({ "issuer_url": null }),
        json!({ "issuer_url": "not a URL" }),
        json!({ "authorization_endpoint": "javascript:alert(1)" }),
        json!({ "end_session_endpoint": "javascript:alert(1)" }),
        json!({ "jwt_validation_secret": "s".repeat(31) }),
        json!({ "token_endpoint_auth_method": "private_key_jwt" }),
        json!({ "claims_source": "hearsay" }),
        json!({ "colour": "blue" }),
        json!({ "preset": "myspace" }),
        json!({ "protocol": "oauth2" }),
        json!({ "authorization_scopes": "email" }),
        json!({ "pkce": false, "nonce": false }),
        json!({ "claim_names": { "roles": "groups" } }),
        json!({ "claim_names": { "email": "" } }),
        json!({ "required_claims": { "hd": [] } }),
        json!({ "authorization_parameters": { "redirect_uri": "https://app.test" } }),
        json!({ "directories": ["common"] }),
        json!({ "directories": ["contoso.example"] }),
        json!({ "issuer_url": upstream.url("/{tenantid}/v2.0") }),
        json!({ "client_id": "c", "team_id": "T", "key_id": "K" }),
        json!({ "client_id": "c", "team_id": "T", "key_id": "K", "private_key": include_str!("../../fixtures/keys/rsa.pkcs8.pem") }),
        json!({ "client_id": "c", "private_key": include_str!("../../fixtures/keys/ec.pkcs8.pem") }),
    ] {
        assert_eq!(add(malformed.clone()).await.status, 400, "{malformed}");
    }
    add(json!({ "id": "idp" })).await.expect_problem(409);
    add(json!({ "issuer_url": upstream.issuer() })).await.expect_problem(409);

    for number in 2..=50 {
        add(json!({ "issuer_url": upstream.url(&format!("/{number}")) })).await.expect(201);
    }
    assert!(matches!(add(json!({})).await.status, 400 | 409));
    assert_eq!(acme.list("/providers?limit=100").await.len(), 50);
}

#[tokio::test]
async fn deleting_a_provider_removes_its_links_and_leaves_users_and_sessions() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let token = upstream.token(person("kim", json!({})));
    let session = app.exchange(&token, json!({})).await.expect(200);

    acme.delete("/providers/idp").await.expect(204);

    acme.get("/providers/idp").await.expect_problem(404);
    acme.get("/providers/idp/links").await.expect_problem(404);
    app.cannot_exchange(&token, "the provider is gone").await;
    app.validate(text(&session["access_token"])).await.unwrap();
    assert_eq!(acme.list("/users?email=kim@example.test").await.len(), 1);
    acme.post("/providers", upstream.registration("idp")).await.expect(201);
    assert!(acme.list("/providers/idp/links").await.is_empty());
}
