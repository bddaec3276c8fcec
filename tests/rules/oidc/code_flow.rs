//! The authorization code: getting one, and proving the right to it.

use quorate_actors::openid::{ADA, CALLBACK, Site, VERIFIER, digest, parameter, text};
use quorate_harness::{Credentials, Method, assert_members, jwt};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_public_client_must_use_pkce_with_s256() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.public_app("spa", json!({})).await;
    let browser = site.browser();
    let grant = browser.sign_in(&app, ADA).await;
    app.refresh(&grant.refresh_token).await.unwrap();

    for weak in [
        json!({ "code_challenge": null, "code_challenge_method": null }),
        json!({ "code_challenge": VERIFIER, "code_challenge_method": "plain" }),
        // RFC 7636 §4.3: no method means `plain`.
        json!({ "code_challenge_method": null }),
        json!({ "code_challenge": "short" }),
    ] {
        assert_eq!(browser.open(&app.authorize(weak.clone())).await.error(), "invalid_request", "{weak}");
    }
    for verifier in [json!(null), json!(VERIFIER.to_uppercase()), json!(digest(VERIFIER, 32))] {
        let code = browser.open(&app.authorize(json!({}))).await.code();
        let reply = app.redemption(&code, json!({ "code_verifier": verifier })).send().await;
        reply.expect_oauth_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn a_confidential_client_may_do_without_pkce_but_not_by_halves() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({})).await;
    let browser = site.browser();
    browser.sign_in(&app, ADA).await;
    let without_challenge = app.authorize(json!({ "code_challenge": null, "code_challenge_method": null }));

    let code = browser.open(&without_challenge).await.code();
    app.redemption(&code, json!({ "code_verifier": null })).send().await.expect(200);

    // RFC 9700 §4.8.2: a verifier for a code that had no challenge is a downgrade.
    let code = browser.open(&without_challenge).await.code();
    app.redemption(&code, json!({})).send().await.expect_oauth_error(400, "invalid_grant");

    let code = browser.open(&app.authorize(json!({}))).await.code();
    app.redemption(&code, json!({ "code_verifier": null })).send().await.expect_oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_code_is_good_only_for_its_client_its_redirect_and_a_user_who_may_still_sign_in() {
    let site = Site::start(one_node()).await;
    let (acme, other_uri) = (site.tenant("acme").await, "https://app.test/other");
    let app = acme.app("web", json!({ "redirect_uris": [CALLBACK, other_uri] })).await;
    let strangers = [acme.app("wiki", json!({})).await, site.tenant("globex").await.app("far", json!({})).await];
    let browser = site.browser();
    browser.sign_in(&app, ADA).await;
    let new_code = async || browser.open(&app.authorize(json!({}))).await.code();

    for stranger in &strangers {
        stranger.redemption(&new_code().await, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    }
    let elsewhere = app.redemption(&new_code().await, json!({ "redirect_uri": other_uri }));
    elsewhere.send().await.expect_oauth_error(400, "invalid_grant");
    app.redemption("made-up", json!({})).send().await.expect_oauth_error(400, "invalid_grant");

    let code = new_code().await;
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", "web"),
        ("code", &code),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ];
    site.node(0).post("/oauth/token").form(&form).send().await.expect_oauth_error(401, "invalid_client");
    let guessed = Credentials { secret: "not-the-secret-of-web".into(), ..app.credentials() };
    site.node(0).acting_as(&guessed).oauth("token", &form).send().await.expect_oauth_error(401, "invalid_client");

    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);
    app.redemption(&code, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_bad_request_from_a_known_client_goes_back_to_it() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());

    for (request, error) in [
        (json!({ "response_type": "token" }), "unsupported_response_type"),
        (json!({ "response_type": "code id_token" }), "unsupported_response_type"),
        (json!({ "response_type": null }), "invalid_request"),
        (json!({ "scope": "payroll" }), "invalid_scope"),
        (json!({ "resource": "payroll" }), "invalid_target"),
        (json!({ "prompt": "none login" }), "invalid_request"),
        (json!({ "max_age": "soon" }), "invalid_request"),
        (json!({ "nonce": "n".repeat(513) }), "invalid_request"),
    ] {
        let back = browser.open(&app.authorize(request.clone())).await;
        back.leads_to(CALLBACK);
        assert_eq!(back.error(), error, "{request}");
    }
    let back = browser.open(&app.authorize(json!({ "state": "s".repeat(2049) }))).await.leads_to(CALLBACK);
    assert_eq!(parameter(&back, "error").as_deref(), Some("invalid_request"));

    let machine = acme.app("machine", json!({ "grant_types": ["client_credentials"] })).await;
    assert_eq!(browser.open(&machine.authorize(json!({}))).await.error(), "unauthorized_client");
}

#[tokio::test]
async fn the_request_and_the_client_decide_what_the_tokens_hold() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({ "scopes": ["email", "read"], "audiences": ["orders", "stock"] })).await;
    let browser = site.browser();

    let (state, nonce) = ("s".repeat(2048), "n".repeat(512));
    let longest = json!({ "scope": "openid offline_access", "state": state, "nonce": nonce, "audience": "stock" });
    let form = browser.open_by_post(&app.authorize(longest)).await;
    let back = browser.enter(&form, ADA).await.leads_to(CALLBACK);
    assert_eq!(parameter(&back, "state"), Some(state));
    let reply = app.redemption(&parameter(&back, "code").unwrap(), json!({})).send().await;
    assert_eq!(jwt::claims(text(&reply.expect(200)["id_token"]))["nonce"], nonce);
    assert_eq!(jwt::claims(text(&reply.json["access_token"]))["aud"], "stock");
    assert_eq!(reply.header("cache-control"), "no-store");

    let code = browser.open(&app.authorize(json!({ "scope": null }))).await.code();
    let reply = app.redemption(&code, json!({})).send().await.expect(200);
    assert_members(&reply, json!({ "token_type": "Bearer", "scope": "email read", "id_token": null }));

    let brief = acme.app("brief", json!({ "grant_types": ["authorization_code"] })).await;
    let code = browser.open(&brief.authorize(json!({}))).await.code();
    assert_eq!(brief.redemption(&code, json!({})).send().await.expect(200).get("refresh_token"), None);
}
