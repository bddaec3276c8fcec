//! Each kind of activity that a node records, and the reports of services.

use std::time::Duration;

use jsonwebtoken::{EncodingKey, Header};
use quorate_actors::clock::{now, wall_time};
use quorate_actors::operator::{column, text, time};
use quorate_actors::policies::{check, encoded, may, policy_if, reported};
use quorate_actors::stand_in::StandIn;
use quorate_actors::tenant::{PASSWORD, Tenant, email, merged};
use quorate_harness::{Credentials, assert_members};
use serde_json::{Value, json};
use url::Url;

use crate::blueprints::with_loopback::one_node;

const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const PROVIDER_SECRET: &str = "the-secret-that-signs-the-providers-tokens";

#[tokio::test]
async fn each_try_at_a_password_is_recorded_without_what_was_typed() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;

    acme.login("ada", json!({})).header("x-correlation-id", "first-try").send().await.expect(200);
    acme.try_sign_in("ada", json!({ "password": "a-wrong-guess" })).await.unwrap_err();
    acme.try_sign_in("", json!({ "identity": PASSWORD })).await.unwrap_err();
    acme.act("/users/ada/lock").await.expect(200);
    acme.try_sign_in("ada", json!({})).await.unwrap_err();

    let tries = acme.recorded("kind=sign_in", 4).await;
    assert_eq!(column(&tries, "outcome"), ["ok", "invalid_credentials", "invalid_credentials", "locked"]);
    assert_eq!(column(&tries, "source"), ["password"; 4]);
    assert_eq!(json!(tries.iter().map(|one| &one["subject"]).collect::<Vec<_>>()), json!(["ada", "ada", null, "ada"]));
    let first = json!({ "tenant_id": "acme", "node": "n1", "address": "127.0.0.1", "correlation_id": "first-try" });
    assert_members(&tries[0], first);
    let all = json!(tries).to_string();
    assert!(!all.contains(PASSWORD) && !all.contains("a-wrong-guess"), "{all}");
}

#[tokio::test]
async fn a_sign_in_by_exchange_or_at_a_provider_is_recorded() {
    let cluster = one_node().start().await;
    let (node, acme, provider) = (cluster.node(0), Tenant::create(&cluster, "acme").await, StandIn::start().await);
    let settings = json!({
        "id": "corp", "issuer_url": provider.url(""), "client_id": "quorate", "client_secret": "at-the-provider",
        "authorization_endpoint": provider.url("/authorize"), "token_endpoint": provider.url("/token"),
        "jwt_validation_secret": PROVIDER_SECRET, "claims_source": "id_token",
    });
    acme.post("/providers", settings).await.expect(201);
    acme.add_user_with("ada", json!({ "email_verified": true })).await;
    let back = provider.url("/back");
    let grants = json!({ "grant_types": [EXCHANGE, "authorization_code"], "redirect_uris": [back] });
    let portal = node.acting_as(&acme.add_client("portal", grants).await);
    let vouch = |changes: Value| {
        let now = now();
        let person = json!({ "sub": "a1", "email": email("ada"), "email_verified": true });
        let claims = json!({ "iss": provider.url(""), "aud": "quorate", "iat": now, "exp": now + 600 });
        let key = EncodingKey::from_secret(PROVIDER_SECRET.as_bytes()).unwrap();
        jsonwebtoken::encode(&Header::default(), &merged(merged(claims, person), changes), &key).unwrap()
    };

    for (changes, status) in [(json!({}), 200), (json!({ "aud": "someone-else" }), 400)] {
        portal
            .oauth("token", &[("grant_type", EXCHANGE), ("subject_token", &vouch(changes))])
            .send()
            .await
            .expect(status);
    }
    let authorize = format!("/oauth/authorize?response_type=code&client_id=portal&redirect_uri={}", encoded(&back));
    let sent_away = node.get(&authorize).send().await;
    let there = Url::parse(sent_away.header("location")).unwrap();
    let given = |name: &str| there.query_pairs().find(|(key, _)| key == name).unwrap().1.into_owned();
    let id_token = vouch(json!({ "nonce": given("nonce") }));
    provider.answer(200, json!({ "access_token": "opaque", "token_type": "Bearer", "id_token": id_token }));
    let cookie = sent_away.header("set-cookie").split(';').next().unwrap();
    node.get(&format!("/oauth/callback?code=c&state={}", encoded(&given("state"))))
        .header("cookie", cookie)
        .send()
        .await;

    let tries = acme.recorded("kind=sign_in", 3).await;
    assert_members(&tries[0], json!({ "source": "exchange", "outcome": "ok", "subject": "ada" }));
    assert_members(&tries[1], json!({ "source": "exchange", "outcome": "invalid_grant", "subject": null }));
    assert_members(&tries[2], json!({ "source": "upstream", "outcome": "ok", "subject": "ada" }));
}

#[tokio::test]
async fn each_check_is_recorded_and_a_gateways_request_only_if_it_asks_something() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let ada = default.enter("ada").await;
    default.grant("ada", "editor", policy_if("articles:write", json!({ "category_scopes": ["news"] }))).await;
    let in_news = merged(may("articles:write"), json!({ "category": "news" }));

    check(node, &ada, in_news.clone()).header("x-correlation-id", "page-view").send().await.expect(200);
    default.decide(&ada, json!({ "checks": [may("articles:write"), { "role": "admin" }] })).await;
    node.get("/v1/forward-auth").bearer(&ada).send().await.expect(200);
    node.get("/v1/forward-auth?permission=reports:read").bearer(&ada).send().await.expect(403);

    let expected = [
        merged(
            in_news,
            json!({ "allowed": true, "reason": "granted", "source": "policy", "correlation_id": "page-view" }),
        ),
        merged(may("articles:write"), json!({ "allowed": false, "reason": "condition_not_met", "category": null })),
        json!({ "role": "admin", "resource": null, "allowed": false, "reason": "no_role", "source": "default" }),
        merged(may("reports:read"), json!({ "allowed": false, "reason": "no_policy", "source": "default" })),
    ];
    for (event, expected) in default.recorded("kind=decision", 4).await.iter().zip(expected) {
        assert_members(event, merged(expected, json!({ "subject": "ada", "tenant_id": "default", "node": "n1" })));
        assert!(time(&event["at"]) <= wall_time() && !event.to_string().contains(&ada));
    }
}

#[tokio::test]
async fn a_service_reports_its_own_decisions_and_breaker_under_its_own_name() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let orders = acme.add_client("orders", json!({})).await;
    let report =
        |client: &Credentials, events: Value| node.post("/v1/audit").basic(client).json(json!({ "events": events }));
    let details = json!({
        "resource": "reports", "action": "read", "category": "q3\n{}", "correlation_id": "theirs",
        "delegated_to": ["agent", "portal"], "api_key_id": "0a1b",
    });
    let (decision, long_ago) = (merged(reported("ada"), details), json!("2001-01-01T00:00:00Z"));
    let breaker = json!({ "kind": "breaker", "target": "quorate", "outcome": "opened" });
    // The cut falls inside a character.
    let long = reported(&format!("x{}", "é".repeat(200)));
    let started = wall_time() - Duration::from_secs(1);

    let events = json!([merged(decision.clone(), json!({ "at": long_ago })), breaker, long]);
    report(&orders, events).send().await.expect(202);

    let events = acme.recorded("actor=client:orders", 3).await;
    assert_members(&events[0], merged(decision, json!({ "tenant_id": "acme", "node": "n1" })));
    assert!(time(&events[0]["reported_at"]) == time(&long_ago) && time(&events[0]["at"]) >= started);
    assert_members(&events[1], breaker);
    assert_eq!(text(&events[2]["subject"]), format!("x{}", "é".repeat(127)));

    let wrong = Credentials { secret: "not-the-secret-of-orders".into(), ..orders.clone() };
    report(&wrong, json!([reported("eve")])).send().await.expect_problem(401);
    report(&orders, json!(vec![reported("eve"); 501])).send().await.expect_problem(400);
    report(&orders, json!([reported("eve"), { "kind": "sign_in" }])).send().await.expect_problem(400);
    let far = merged(reported("eve"), json!({ "delegated_to": vec!["agent"; 6] }));
    report(&orders, json!([far])).send().await.expect_problem(400);
    report(&orders, json!(vec![reported("bob"); 500])).send().await.expect(202);
    acme.recorded("subject=bob", 500).await;
    acme.recorded("subject=eve", 0).await;
}
