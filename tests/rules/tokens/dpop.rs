//! DPoP (RFC 9449), with the checks of its §4.3 and the cases of its §11.

use std::time::Duration;

use quorate_actors::clock::{self, now};
use quorate_actors::openid::{ADA, Site, forged, text, unsigned, with};
use quorate_actors::policies::may;
use quorate_actors::signing::{SigningKey, proof_claims};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Endpoint, Failure, ISSUER, Request, assert_members, refused};
use serde_json::{Value, json};

use crate::one_node;

const URL: &str = "https://api.test/orders/a%20b";

fn for_client(node: &Endpoint) -> Request {
    node.oauth("token", &[("grant_type", "client_credentials")])
}

async fn bound_token(node: &Endpoint, key: &SigningKey) -> String {
    let reply = key.binding(node, for_client(node)).await.expect(200);
    assert_eq!(reply["token_type"], "DPoP");
    text(&reply["access_token"]).to_owned()
}

async fn validate(node: &Endpoint, token: &str, proof: &str) -> Result<Value, Failure> {
    node.validate_with(json!({ "token": token, "dpop": { "proof": proof, "method": "GET", "url": URL } })).await
}

#[tokio::test]
async fn the_token_endpoint_wants_a_recent_nonce_and_takes_a_proof_once() {
    let cluster = one_node().start().await;
    let (node, key, url) = (cluster.node(0), SigningKey::generate(), format!("{ISSUER}/oauth/token"));
    let ask = |proof: &str| for_client(node).header("dpop", proof).send();
    let with_nonce = |nonce: &str| key.proof("POST", &url, None, json!({ "nonce": nonce }));

    let nonce = ask(&with_nonce(&"0".repeat(40))).await.header("dpop-nonce").to_owned();
    let proof = with_nonce(&nonce);
    assert_eq!(ask(&proof).await.header("dpop-nonce"), nonce);
    ask(&proof).await.expect_oauth_error(400, "invalid_dpop_proof");
    ask(&key.proof("POST", URL, None, json!({ "nonce": nonce }))).await.expect_oauth_error(400, "invalid_dpop_proof");
    let twice = for_client(node).header("dpop", &with_nonce(&nonce)).header("dpop", &with_nonce(&nonce));
    twice.send().await.expect_oauth_error(400, "invalid_dpop_proof");

    clock::advance(Duration::from_secs(359));
    ask(&with_nonce(&nonce)).await.expect(200);
    clock::advance(Duration::from_secs(1));
    ask(&with_nonce(&nonce)).await.expect_oauth_error(400, "use_dpop_nonce");

    let default = Tenant::named(&cluster, "default").await;
    default.patch("/clients/app", json!({ "dpop_bound_access_tokens": true })).await.expect(200);
    assert_eq!(node.client_token().await, refused("invalid_dpop_proof"));
    assert_eq!(node.try_open_session(json!({ "subject": "ada" })).await, refused("invalid_dpop_proof"));
    bound_token(node, &key).await;
}

#[tokio::test]
async fn a_proof_is_refused_unless_all_of_it_is_right_and_it_is_new() {
    let cluster = one_node().start().await;
    let (node, key, thief) = (cluster.node(0), SigningKey::generate(), SigningKey::generate());
    let token = bound_token(node, &key).await;
    let proof = |changes| key.proof("GET", URL, Some(&token), changes);
    let headed =
        |by: &SigningKey, changes| by.sign(with(key.proof_header(), changes), proof_claims("GET", URL, Some(&token)));

    for (wrong, why) in [
        (String::new(), "none"),
        (thief.proof("GET", URL, Some(&token), json!({})), "another key"),
        (headed(&thief, json!({})), "another signer"),
        (headed(&key, json!({ "typ": "JWT" })), "typ"),
        (headed(&key, json!({ "alg": "HS256" })), "a secret"),
        (headed(&key, json!({ "jwk": with(key.jwk(), json!({ "d": "AQAB" })) })), "a private key"),
        (headed(&key, json!({ "jwk": null })), "no key"),
        (headed(&key, json!({ "crit": ["x"] })), "crit"),
        (unsigned(&proof(json!({}))), "alg none"),
        (forged(&proof(json!({})), json!({ "jti": "x" })), "changed"),
        (proof(json!({ "htm": "POST" })), "htm"),
        (proof(json!({ "htu": "https://api.test/orders" })), "path"),
        (proof(json!({ "htu": "https://api.test/orders%2Fa%20b" })), "an escaped slash"),
        (proof(json!({ "htu": "http://api.test/orders/a%20b" })), "scheme"),
        (proof(json!({ "htu": "https://other.test/orders/a%20b" })), "host"),
        (proof(json!({ "iat": now() - 61 })), "old"),
        (proof(json!({ "iat": now() + 61 })), "made ahead"),
        (proof(json!({ "ath": null })), "no ath"),
        (key.proof("GET", URL, Some("another token"), json!({})), "ath"),
        (proof(json!({ "jti": null })), "no jti"),
        (proof(json!({ "jti": "x".repeat(257) })), "long jti"),
    ] {
        assert_eq!(validate(node, &token, &wrong).await, refused("invalid_dpop_proof"), "{why}");
    }

    let early = proof(json!({ "iat": now() + 60, "htu": "HTTPS://API.test:443/%6Frders/a%20b?page=2" }));
    assert_eq!(validate(node, &token, &early).await.unwrap()["cnf"], json!({ "jkt": key.thumbprint() }));
    for _ in 0..=12 {
        assert_eq!(validate(node, &token, &early).await, refused("invalid_dpop_proof"));
        validate(node, &token, &proof(json!({}))).await.unwrap();
        clock::advance(Duration::from_secs(10));
    }
    node.revoke(&token).await.unwrap();
    assert_eq!(validate(node, &token, &proof(json!({}))).await, refused("revoked"));
}

#[tokio::test]
async fn whoever_knows_nothing_of_dpop_refuses_a_bound_token() {
    let cluster = one_node().start().await;
    let (node, key) = (cluster.node(0), SigningKey::generate());
    let (token, plain) = (bound_token(node, &key).await, node.client_token().await.unwrap());

    assert_eq!(node.validate(&token).await, refused("invalid_dpop_proof"));
    let bulk = node.post("/v1/validate").json(json!({ "tokens": [token] })).send().await.expect(200);
    assert_eq!(bulk["results"][0], json!({ "valid": false, "code": "invalid_dpop_proof" }));
    for (request, path) in [
        (node.post("/v1/check").json(may("a:read")), "/v1/check"),
        (node.post("/v1/validate"), "/v1/validate"),
        (node.post("/v1/forward-auth"), "/v1/forward-auth"),
        (node.post("/oauth/userinfo"), "/oauth/userinfo"),
    ] {
        // §7.2: not even beside a good proof.
        let proof = key.proof("POST", &format!("{ISSUER}{path}"), Some(&token), json!({}));
        let reply = request.bearer(&token).header("dpop", &proof).send().await;
        assert_eq!(reply.status, 401, "{path}");
        assert!(reply.header("www-authenticate").starts_with(r#"DPoP error="invalid_dpop_proof", algs="ES256"#));
    }
    assert_eq!(
        validate(node, &plain, &key.proof("GET", URL, Some(&plain), json!({}))).await,
        refused("invalid_dpop_proof")
    );
    // §6.2
    let described = json!({ "active": true, "token_type": "DPoP", "cnf": { "jkt": key.thumbprint() } });
    assert_members(&node.introspect(&token).await.unwrap(), described);

    let vouching = |key: &SigningKey| with(may("a:read"), json!({ "dpop_jkt": key.thumbprint() }));
    node.post("/v1/check").bearer(&token).json(vouching(&key)).send().await.expect(200);
    node.post("/v1/check").bearer(&token).json(vouching(&SigningKey::generate())).send().await.expect(401);
}

#[tokio::test]
async fn a_gateway_has_the_proof_checked_against_its_callers_request_and_may_ask_for_a_nonce() {
    let cluster = one_node().start().await;
    let (node, key) = (cluster.node(0), SigningKey::generate());
    let token = bound_token(node, &key).await;
    let ask = |query: &str, changes| {
        let question = node.get(&format!("/v1/forward-auth?{query}")).header("authorization", &format!("dpop {token}"));
        let question = question.header("x-forwarded-proto", "https").header("x-forwarded-host", "api.test");
        let question = question.header("x-forwarded-method", "PUT").header("x-forwarded-uri", "/orders/a%20b?x=1");
        question.header("dpop", &key.proof("PUT", URL, Some(&token), changes))
    };

    ask("audience=api", json!({})).send().await.expect(200);
    ask("audience=api", json!({ "htm": "GET" })).send().await.expect(401);
    ask("audience=api", json!({})).header("x-original-uri", "/admin").send().await.expect(401);
    let challenge = ask("dpop_nonce=true", json!({})).send().await;
    assert_eq!(challenge.expect_problem(401)["dpop_nonce"], challenge.header("dpop-nonce"));
    assert!(challenge.header("www-authenticate").contains("use_dpop_nonce"));
    ask("dpop_nonce=true", json!({ "nonce": challenge.header("dpop-nonce") })).send().await.expect(200);
}

#[tokio::test]
async fn a_public_clients_code_and_refresh_token_are_bound_and_a_thief_cannot_even_end_the_session() {
    let site = Site::start(one_node()).await;
    let (node, browser, key, thief) = (site.node(0), site.browser(), SigningKey::generate(), SigningKey::generate());
    let acme = site.tenant("acme").await;
    let spa = acme.public_app("spa", json!({})).await;
    let form = browser.open(&spa.authorize(json!({ "dpop_jkt": key.thumbprint() }))).await;
    let code = browser.enter(&form, ADA).await.code();
    let refreshing = |tokens: &Value| {
        spa.post("/oauth/token", json!({ "grant_type": "refresh_token", "refresh_token": tokens["refresh_token"] }))
    };

    thief.binding(node, spa.redemption(&code, json!({}))).await.expect_oauth_error(400, "invalid_grant");
    let first = key.binding(node, spa.redemption(&code, json!({}))).await.expect(200);
    let second = key.binding(node, refreshing(&first)).await.expect(200);

    for stolen in [&first, &second] {
        refreshing(stolen).send().await.expect_oauth_error(400, "invalid_grant");
        thief.binding(node, refreshing(stolen)).await.expect_oauth_error(400, "invalid_grant");
    }
    let token = text(&second["access_token"]);
    let userinfo = node.get("/oauth/userinfo").header("authorization", &format!("DPoP {token}"));
    let proof = key.proof("GET", &format!("{ISSUER}/oauth/userinfo"), Some(token), json!({}));
    assert_eq!(userinfo.header("dpop", &proof).send().await.expect(200)["sub"], "ada");
    // With the key, a replay is what it always is, even past the tenant's quota.
    acme.patch("", json!({ "quotas": { "writes_per_second": 1 } })).await.expect(200);
    let third = key.binding(node, refreshing(&second)).await.expect(200);
    key.binding(node, refreshing(&third)).await.expect_oauth_error(429, "quota_exceeded");
    key.binding(node, refreshing(&first)).await.expect_oauth_error(400, "invalid_grant");
    assert_eq!(spa.validate(token).await, refused("revoked"));
}

#[tokio::test]
async fn a_confidential_client_may_change_its_key_at_a_refresh() {
    let site = Site::start(one_node()).await;
    let (node, browser, new) = (site.node(0), site.browser(), SigningKey::generate());
    let web = site.tenant("acme").await.app("web", json!({})).await;
    let code = browser.enter(&browser.open(&web.authorize(json!({}))).await, ADA).await.code();
    let first = SigningKey::generate().binding(node, web.redemption(&code, json!({}))).await.expect(200);

    let form = json!({ "grant_type": "refresh_token", "refresh_token": first["refresh_token"] });
    let second = new.binding(node, web.post("/oauth/token", form)).await.expect(200);

    assert_eq!(quorate_harness::jwt::claims(text(&second["access_token"]))["cnf"]["jkt"], new.thumbprint());
}
