//! What ID tokens, userinfo and discovery say.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use quorate_actors::clock::now;
use quorate_actors::openid::{ADA, EXCHANGE, Site, digest, text};
use quorate_harness::{ISSUER, Method, assert_members, jwt, refused};
use serde_json::{Value, json};

use crate::one_node;

const USERINFO: &str = "/oauth/userinfo";

#[tokio::test]
async fn an_id_token_says_who_signed_in_when_and_for_whom() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({ "audiences": ["orders"] })).await;
    let (browser, began) = (site.browser(), now());

    let form = browser.open(&app.authorize(json!({ "nonce": "once & only" }))).await;
    let grant = app.redeem(&browser.enter(&form, ADA).await).await;

    let claims = grant.identity();
    let expected = json!({
        "iss": ISSUER, "sub": "ada", "aud": "web", "azp": "web", "tenant_id": "acme", "nonce": "once & only",
        "at_hash": digest(&grant.access_token, 16),
    });
    assert_members(&claims, expected);
    let times = ["auth_time", "iat"].map(|claim| claims[claim].as_u64().unwrap());
    assert!([began, times[0], times[1], now(), claims["exp"].as_u64().unwrap()].is_sorted(), "{claims}");
    assert!(!text(&claims["sid"]).is_empty());

    assert_eq!(app.redeem(&browser.open(&app.authorize(json!({}))).await).await.identity().get("nonce"), None);
}

#[tokio::test]
async fn an_id_token_is_signed_with_rs256_unless_the_client_chooses() {
    let site = Site::start(one_node()).await;
    let (acme, node) = (site.tenant("acme").await, site.node(0));
    let rotation = node.post("/v1/admin/keys/rotate").bearer(site.operator().await).json(json!({ "alg": "EdDSA" }));
    rotation.send().await.expect(201);

    for (id, choice, alg) in [
        ("rs", None, Algorithm::RS256),
        ("es", Some("ES256"), Algorithm::ES256),
        ("ed", Some("EdDSA"), Algorithm::EdDSA),
    ] {
        let token = site.browser().sign_in(&acme.app(id, json!({ "id_token_alg": choice })).await, ADA).await.id_token;

        let keys: JwkSet = serde_json::from_value(node.jwks().await).unwrap();
        let key = DecodingKey::from_jwk(keys.find(text(&jwt::header(&token)["kid"])).unwrap()).unwrap();
        let mut rules = Validation::new(alg);
        rules.set_issuer(&[ISSUER]);
        rules.set_audience(&[id]);
        assert_eq!(jsonwebtoken::decode::<Value>(&token, &key, &rules).unwrap().claims["sub"], "ada");
    }
    for alg in ["none", "HS256"] {
        acme.patch("/clients/rs", json!({ "id_token_alg": alg })).await.expect_problem(400);
    }
}

#[tokio::test]
async fn an_id_token_is_not_an_access_token() {
    let site = Site::start(one_node()).await;
    // With the same algorithm, the two tokens have the same key and audience.
    let app = site.tenant("acme").await.app("web", json!({ "id_token_alg": "ES256" })).await;
    let token = site.browser().sign_in(&app, ADA).await.id_token;

    assert_eq!(app.validate(&token).await, refused("wrong_type"));
    assert_eq!(site.node(0).acting_as(&app.credentials()).introspect(&token).await, Ok(json!({ "active": false })));
    for route in [USERINFO, "/v1/me", "/v1/me/sessions"] {
        site.node(0).get(route).bearer(&token).send().await.expect(401);
    }
}

#[tokio::test]
async fn the_scopes_decide_what_is_told_about_a_person() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.patch("/users/ada", json!({ "groups": ["billing"] })).await.expect(200);
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    browser.sign_in(&app, ADA).await;

    for (scope, email, profile) in
        [("openid", false, false), ("openid email", true, false), ("openid profile", false, true)]
    {
        let grant = app.redeem(&browser.open(&app.authorize(json!({ "scope": scope }))).await).await;
        let in_all = json!({
            "sub": "ada", "email": email.then_some(ADA), "name": profile.then_some("Ada Lovelace"),
            "preferred_username": profile.then_some("countess"),
        });
        assert_members(&jwt::claims(&grant.access_token), in_all.clone());
        let refreshed = app.refresh(&grant.refresh_token).await.unwrap();
        assert_members(&jwt::claims(text(&refreshed["access_token"])), in_all.clone());

        let ask = |method| site.node(0).request(method, USERINFO).bearer(&grant.access_token).send();
        for told in [grant.identity(), ask(Method::GET).await.expect(200), ask(Method::POST).await.expect(200)] {
            assert_members(&told, in_all.clone());
            let more = json!({ "email_verified": email.then_some(true), "groups": profile.then_some(["billing"]) });
            assert_members(&told, more);
        }
    }
}

#[tokio::test]
async fn userinfo_needs_a_live_token_with_the_scope_openid() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let (node, grant) = (site.node(0), browser.sign_in(&app, ADA).await);
    let ask = |token: &str| node.get(USERINFO).bearer(token).send();
    assert_eq!(ask(&grant.access_token).await.header("cache-control"), "no-store");

    // RFC 6750 §3.
    let anonymous = node.get(USERINFO).send().await;
    assert!(anonymous.status == 401 && anonymous.header("www-authenticate").starts_with("Bearer"), "{anonymous:?}");
    let code = browser.open(&app.authorize(json!({ "scope": "email" }))).await.code();
    let without_openid = app.redemption(&code, json!({})).send().await.expect(200);
    ask(text(&without_openid["access_token"])).await.expect_oauth_error(403, "insufficient_scope");
    ask(&node.client_token().await.unwrap()).await.expect(403);

    app.post("/oauth/revoke", json!({ "token": grant.refresh_token })).send().await.expect(200);
    let revoked = ask(&grant.access_token).await;
    revoked.expect_oauth_error(401, "invalid_token");
    assert!(revoked.header("www-authenticate").contains("invalid_token"));
}

#[tokio::test]
async fn discovery_leads_a_library_to_every_route_of_the_flow() {
    let site = Site::start(one_node()).await;

    let metadata = site.node(0).get("/.well-known/openid-configuration").send().await.expect(200);

    let expected = json!({
        "authorization_endpoint": format!("{ISSUER}/oauth/authorize"),
        "userinfo_endpoint": format!("{ISSUER}{USERINFO}"),
        "end_session_endpoint": format!("{ISSUER}/oauth/logout"), "response_types_supported": ["code"],
        "code_challenge_methods_supported": ["S256"], "authorization_response_iss_parameter_supported": true,
    });
    assert_members(&metadata, expected);
    for (list, member) in [
        ("grant_types_supported", "authorization_code"),
        ("grant_types_supported", EXCHANGE),
        ("id_token_signing_alg_values_supported", "RS256"),
        ("subject_types_supported", "public"),
        ("token_endpoint_auth_methods_supported", "none"),
    ] {
        assert!(metadata[list].as_array().unwrap().contains(&json!(member)), "no {member} in {list}");
    }
}
