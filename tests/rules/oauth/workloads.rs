//! Tokens of outside issuers that authenticate a client. `tests/interop` has a real Kubernetes.

use quorate_actors::clock::now;
use quorate_actors::openid::{Stub, with};
use quorate_actors::signing::{SigningKey, asserting};
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_harness::{ISSUER, assert_members};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

const GITHUB: &str = "https://token.actions.githubusercontent.com";

fn job(rule: Value) -> Value {
    json!({ "client_id": "job", "name": "Job", "grant_types": ["client_credentials"], "workload": [rule] })
}

#[tokio::test]
async fn a_job_gets_a_token_again_and_again_while_its_issuer_audience_subject_and_claims_match() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let (platform, key) = (Stub::start().await, SigningKey::generate());
    let issuer = platform.url("");
    platform.serve("/.well-known/openid-configuration", json!({ "issuer": issuer, "jwks_uri": platform.url("/keys") }));
    platform.serve("/keys", key.jwks());
    let claims = json!({ "ref": ["refs/heads/main", "refs/tags/v*"], "owner_id": 42, "pod": { "namespace": "prod" } });
    let rule = json!({ "issuer": issuer, "subject": "repo:acme/shop:*", "claims": claims });
    let created = default.post("/clients", job(rule.clone())).await.expect(201);
    assert_members(&created, json!({ "client_secret": null, "workload": [rule] }));
    let usual = json!({
        "iss": issuer, "sub": "repo:acme/shop:ref:x", "aud": ["other", ISSUER], "exp": now() + 86_400, "jti": "1",
        "ref": "refs/tags/v1.2", "owner_id": "42", "pod": { "namespace": "prod", "name": "shop-1" },
    });
    let token = |changes| key.sign(json!({}), with(usual.clone(), changes));

    let same = token(json!({}));
    for _ in 0..2 {
        asserting(node, "job", &format!("{same}\n")).send().await.expect(200);
    }
    let seen = default.recorded("kind=workload", 2).await;
    assert_members(&seen[0], json!({ "actor": "client:job", "subject": "repo:acme/shop:ref:x", "target": issuer }));
    for changes in [
        json!({ "iss": GITHUB }),
        json!({ "sub": "repo:acme/shopping:ref:x" }),
        json!({ "sub": "repo:evil/repo:acme/shop:x" }),
        json!({ "aud": "other" }),
        json!({ "exp": now() - 30 }),
        json!({ "exp": null }),
        json!({ "ref": "refs/heads/main-2" }),
        json!({ "ref": null }),
        json!({ "owner_id": "421" }),
        json!({ "pod": { "namespace": "dev" } }),
        json!({ "pod": "prod" }),
    ] {
        assert_eq!(asserting(node, "job", &token(changes.clone())).send().await.status, 401, "{changes}");
    }
    asserting(node, "job", &SigningKey::generate().sign(json!({}), usual.clone())).send().await.expect(401);
    asserting(node, "app", &same).send().await.expect(401);

    default.patch("/clients/job", json!({ "workload": [] })).await.expect(200);
    asserting(node, "job", &same).send().await.expect_oauth_error(401, "invalid_client");
}

#[tokio::test]
async fn a_jwt_svid_needs_no_iss_and_counts_only_in_its_trust_domain() {
    let cluster = one_node().start().await;
    let (node, default, key) = (cluster.node(0), Tenant::named(&cluster, "default").await, SigningKey::generate());
    let bundle = json!({ "keys": [with(key.jwk(), json!({ "use": "jwt-svid", "kid": "a" }))], "spiffe_sequence": 1 });
    let rule = json!({
        "issuer": "spiffe://acme.test", "subject": "spiffe://acme.test/shop/*", "audience": "quorate", "jwks": bundle,
    });
    default.post("/clients", job(rule)).await.expect(201);

    for (sub, aud, status) in [
        ("spiffe://acme.test/shop/web", "quorate", 200),
        ("spiffe://acme.test/shop/web", ISSUER, 401),
        ("spiffe://acme.test/bank/web", "quorate", 401),
        ("spiffe://acme.test.evil.test/shop/web", "quorate", 401),
    ] {
        let svid = key.sign(json!({ "kid": "a" }), json!({ "sub": sub, "aud": [aud], "exp": now() + 300 }));
        assert_eq!(asserting(node, "job", &svid).send().await.status, status, "{sub} {aud}");
    }
}

#[tokio::test]
async fn a_rule_that_would_let_in_strangers_is_refused() {
    let cluster = one_node().start().await;
    let (default, keys) = (Tenant::named(&cluster, "default").await, SigningKey::generate().jwks());
    let change = |rule| default.patch("/clients/app", json!({ "workload": [with(json!({ "jwks": keys }), rule)] }));

    for (issuer, refused, allowed) in [
        (
            GITHUB,
            "* ** repo:* repo:*/* repo:acme* repo:*/shop:ref:x *:acme/shop repo:/* environment:prod",
            "repo:acme/*",
        ),
        ("https://GitLab.com", "* project_path:* project_path:acme* ref:main:*", "project_path:acme/*:ref:main"),
        ("https://ci.test", "* org:* org:acme* /:* ://*", "org:acme:*"),
    ] {
        for subject in refused.split(' ') {
            let rule = json!({ "issuer": issuer, "subject": subject, "claims": { "ref": "refs/heads/main" } });
            assert_names(&change(rule).await, 400, "workload[0].subject");
        }
        change(json!({ "issuer": issuer, "subject": allowed })).await.expect(200);
    }
    for (rule, cause) in [
        (json!({ "issuer": GITHUB, "subject": "" }), "subject"),
        (json!({ "issuer": GITHUB }), "subject"),
        (json!({ "issuer": "https://*.test", "subject": "a" }), "issuer"),
        (json!({ "issuer": ISSUER, "subject": "app" }), "Quorate's own"),
        (json!({ "issuer": "https://ci.test", "subject": "a", "claims": { "ref": [] } }), "claims"),
        (json!({ "issuer": "http://10.0.0.1", "subject": "a", "jwks": null }), "public address"),
    ] {
        assert_names(&change(rule).await, 400, cause);
    }
}
