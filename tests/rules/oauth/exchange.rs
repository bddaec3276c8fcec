//! Trading a provider's token for a session (RFC 8693), and which tokens are believed.

use quorate_actors::clock::now;
use quorate_actors::openid::{
    Answer, EXCHANGE, Site, TYPE, UPSTREAM_CLIENT, Upstream, forged, person, text, unsigned, with,
};
use quorate_harness::{Credentials, assert_members, jwt};
use serde_json::json;

use crate::one_node;

const SHARED: &str = "a-shared-secret-of-32-bytes-or-more";

#[tokio::test]
async fn an_exchange_gets_no_more_than_its_client_may_have() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({ "scopes": ["read", "write"], "audiences": ["orders", "stock"] })).await;
    let upstream = acme.provider("idp", json!({})).await;
    let token = upstream.token(person("ada", json!({ "roles": ["admin"], "tenant_id": "default", "scope": "all" })));

    let reply = app.exchange(&token, json!({ "audience": "stock", "scope": "read" })).await.expect(200);
    let expected = json!({ "aud": "stock", "scope": "read", "roles": [], "tenant_id": "acme" });
    assert_members(&jwt::claims(text(&reply["access_token"])), expected);

    for (request, error) in [
        (json!({ "audience": "payroll" }), "invalid_target"),
        (json!({ "scope": "admin" }), "invalid_scope"),
        (json!({ "subject_token": null }), "invalid_request"),
        (json!({ "subject_token_type": format!("{TYPE}:saml2") }), "invalid_request"),
    ] {
        app.exchange(&token, request).await.expect_oauth_error(400, error);
    }
    let unentitled = acme.app("wiki", json!({ "grant_types": ["authorization_code"] })).await;
    unentitled.exchange(&token, json!({})).await.expect_oauth_error(400, "unauthorized_client");
}

#[tokio::test]
async fn a_token_that_is_misdirected_stale_or_badly_signed_is_refused() {
    let (site, stranger) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    // A JWT that fails must not get a second chance as an opaque token.
    let upstream = acme.provider("idp", json!({ "accept_opaque_tokens": true })).await;
    let kim = |changes| person("kim", changes);
    upstream.serve("/userinfo", kim(json!({})));
    let good = upstream.token(kim(json!({})));

    for (why, token) in [
        ("another issuer", stranger.token(kim(json!({})))),
        ("no issuer", upstream.token(kim(json!({ "iss": null })))),
        ("another audience", upstream.token(kim(json!({ "aud": "someone-else" })))),
        ("no audience", upstream.token(kim(json!({ "aud": null })))),
        ("expired", upstream.token(kim(json!({ "iat": now() - 900, "exp": now() - 600 })))),
        ("no expiry", upstream.token(kim(json!({ "exp": null })))),
        ("not yet valid", upstream.token(kim(json!({ "nbf": now() + 600, "exp": now() + 900 })))),
        ("no subject", upstream.token(kim(json!({ "sub": null })))),
        ("an empty subject", upstream.token(kim(json!({ "sub": "" })))),
        ("delegated at another Quorate", upstream.token(kim(json!({ "quorate_chain": [{ "jti": "a", "exp": 1 }] })))),
        ("bound there", upstream.token(kim(json!({ "token_type": "access_token", "cnf": { "jkt": "a" } })))),
        ("alg none", unsigned(&good)),
        ("altered", forged(&good, json!({ "sub": "up-ada" }))),
        ("an unknown key", upstream.es256_token("unknown", kim(json!({})))),
        ("another key's id", upstream.es256_token("rsa", kim(json!({})))),
        (
            "the public key as a secret",
            upstream.hs256_token(include_str!("../../fixtures/keys/rsa.public.pem"), kim(json!({}))),
        ),
    ] {
        app.cannot_exchange(&token, why).await;
        let hinted = app.exchange(&token, json!({ "issuer_hint": upstream.issuer() })).await;
        assert_eq!(hinted.json["error"], "invalid_grant", "{why}, with a hint");
    }

    assert!(acme.list("/providers/idp/links").await.is_empty());
    assert_eq!(stranger.connections(), 0);
    app.exchanged(&good).await;
}

#[tokio::test]
async fn tokens_with_unknown_keys_do_not_each_fetch_the_jwks() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    let began = std::time::Instant::now();
    for number in 0..10 {
        let token = upstream.es256_token(&format!("unknown-{number}"), person("ada", json!({})));
        app.cannot_exchange(&token, "an unknown key").await;
    }

    let fetches = upstream.take_calls("/jwks").len();
    assert!(fetches as u64 <= 1 + began.elapsed().as_secs() / 2, "the keys were fetched {fetches} times");
}

#[tokio::test]
async fn a_shared_secret_takes_the_place_of_the_jwks() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "jwt_validation_secret": SHARED })).await;
    let ada = || person("ada", json!({}));
    let (by_secret, by_key) = (upstream.hs256_token(SHARED, ada()), upstream.token(ada()));

    assert_eq!(app.exchanged(&by_secret).await["sub"], "ada");
    app.cannot_exchange(&upstream.hs256_token(&SHARED.to_uppercase(), ada()), "another secret").await;
    app.cannot_exchange(&upstream.hs256_token(SHARED, person("ada", json!({ "exp": 1 }))), "expired").await;
    app.cannot_exchange(&unsigned(&by_secret), "alg none").await;
    app.cannot_exchange(&by_key, "RS256").await;
    assert_eq!(upstream.connections(), 0);

    acme.patch("/providers/idp", json!({ "jwt_validation_secret": null })).await.expect(200);
    app.cannot_exchange(&by_secret, "the secret was cleared").await;
    app.exchanged(&by_key).await;
}

#[tokio::test]
async fn audiences_widen_what_a_token_may_be_meant_for() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "audiences": ["mobile"] })).await;
    let meant_for = |audience| upstream.token(person("ada", json!({ "aud": audience })));

    for audience in [json!("mobile"), json!(["other", "mobile"]), json!(UPSTREAM_CLIENT)] {
        assert_eq!(app.exchanged(&meant_for(audience)).await["sub"], "ada");
    }
    app.cannot_exchange(&meant_for(json!(["other"])), "not listed").await;

    acme.patch("/providers/idp", json!({ "client_id": null, "client_secret": null })).await.expect(200);
    app.exchanged(&meant_for(json!("mobile"))).await;
    app.cannot_exchange(&meant_for(json!(UPSTREAM_CLIENT)), "no longer the client").await;
}

#[tokio::test]
async fn an_opaque_token_is_shown_only_to_a_provider_that_opted_in() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let [one, two] = [acme.provider("one", json!({})).await, acme.provider("two", json!({})).await];
    one.serve("/userinfo", person("ada", json!({})));
    two.serve("/userinfo", person("ada", json!({})));
    let at = |upstream: &Upstream| app.exchange("opaque", json!({ "issuer_hint": upstream.issuer() }));

    app.cannot_exchange("opaque", "nobody opted in").await;
    at(&one).await.expect_oauth_error(400, "invalid_grant");
    assert!(one.take_calls("/userinfo").is_empty());

    acme.patch("/providers/one", json!({ "accept_opaque_tokens": true })).await.expect(200);
    assert_eq!(app.exchanged("opaque").await["sub"], "ada");
    assert_eq!(one.take_call("/userinfo").authorization.as_deref(), Some("Bearer opaque"));
    at(&two).await.expect_oauth_error(400, "invalid_grant");

    acme.patch("/providers/two", json!({ "accept_opaque_tokens": true })).await.expect(200);
    app.exchange("opaque", json!({})).await.expect(400);
    at(&two).await.expect(200);
    two.take_call("/userinfo");
    assert!(one.take_calls("/userinfo").is_empty());

    two.answer("/userinfo", [Answer::Json(401, json!({ "error": "invalid_token" }))]);
    at(&two).await.expect_oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn one_backend_exchanges_for_a_hundred_people_in_a_minute_and_a_stranger_does_not() {
    // The limits are the usual ones, and the clock stands still.
    let (cluster, upstream) = (
        crate::blueprints::with_loopback::one_node().flag("--request-limit", 150).start().await,
        Upstream::start().await,
    );
    let acme = quorate_actors::tenant::Tenant::create(&cluster, "acme").await;
    acme.post("/providers", with(upstream.registration("idp"), json!({ "accept_opaque_tokens": true })))
        .await
        .expect(201);
    let backend = acme.add_client("backend", json!({ "grant_types": [EXCHANGE] })).await;
    upstream.decide("/userinfo", |call| {
        Answer::Json(200, person(call.authorization.as_deref().unwrap().trim_start_matches("Bearer "), json!({})))
    });
    let exchange = async |client: &Credentials, token: &str| {
        let form = [("grant_type", EXCHANGE), ("subject_token", token)];
        cluster.node(0).post("/oauth/token").basic(client).form(&form).send().await.status
    };

    for name in (0..100).map(|number| format!("p{number}")) {
        assert_eq!(exchange(&backend, &upstream.token(person(&name, json!({})))).await, 200, "{name}");
        assert_eq!(exchange(&backend, &name).await, 200, "{name}, with an opaque token");
    }
    let (expired, mut verdicts) = (upstream.token(person("p0", json!({ "exp": 1 }))), Vec::new());
    for _ in 0..51 {
        verdicts.push(exchange(&backend, &expired).await);
    }
    assert_eq!(verdicts, [[400; 50].as_slice(), &[429]].concat());

    let (stranger, mut verdicts) = (Credentials { secret: "a guess".into(), ..backend.clone() }, Vec::new());
    for _ in 0..21 {
        verdicts.push(exchange(&stranger, "p0").await);
    }
    assert_eq!(verdicts, [[401; 20].as_slice(), &[429]].concat());
}
