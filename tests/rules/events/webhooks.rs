//! Which events a webhook gets, and how many webhooks a tenant can have.

use jsonwebtoken::{EncodingKey, Header};
use quorate_actors::operator::{Operator, column};
use quorate_actors::policies::policy;
use quorate_actors::reader::TRANSPORTS;
use quorate_actors::stand_in::StandIn;
use quorate_actors::tenant::{Tenant, assert_refused};
use quorate_actors::webhooks::{path_of, revoke, subscribe};
use quorate_harness::{Credentials, assert_members, jwt};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_webhook_gets_its_tenants_events_of_its_types_until_it_is_deleted() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let acme = Tenant::create(&cluster, "acme").await;
    let theirs = node.acting_as(&acme.add_client("theirs", json!({})).await);
    let (everything, policies, foreign) = tokio::join!(StandIn::start(), StandIn::start(), StandIn::start());
    default.import(&["ada", "bob"]).await;
    revoke(node, "earlier").await;
    subscribe(default, &everything, json!({})).await;
    let filtered = subscribe(default, &policies, json!({ "events": ["policy_changed"] })).await;
    subscribe(acme, &foreign, json!({})).await;

    revoke(node, "ours").await;
    revoke(&theirs, "theirs").await;
    default.grant("ada", "reader", policy("reports:read")).await;

    assert_eq!(column(&everything.accepted_up_to("ada").await, "subject"), ["ours", "ada"]);
    assert_eq!(column(&policies.accepted_up_to("ada").await, "subject"), ["ada"]);
    assert_eq!(column(&foreign.accepted_up_to("theirs").await, "subject"), ["theirs"]);

    let path = path_of(&filtered);
    acme.get(&path).await.expect_problem(404);
    acme.delete(&path).await.expect_problem(404);
    default.delete(&path).await.expect(204);
    default.get(&path).await.expect_problem(404);
    acme.delete("").await.expect(204);
    assert_eq!(json!(Tenant::create(&cluster, "acme").await.list("/webhooks").await), json!([]));
    default.grant("bob", "reader", policy("reports:read")).await;
    everything.accepted_up_to("bob").await;
    assert_eq!(policies.calls().len(), 1);
}

#[tokio::test]
async fn a_tenant_can_have_ten_and_loopback_needs_the_operators_leave() {
    let (open, closed) = tokio::join!(one_node().start(), crate::one_node().start());
    let (default, receiver) = (Tenant::named(&open, "default").await, StandIn::start().await);
    let body = json!({ "url": receiver.url("/hook") });
    for _ in 0..10 {
        subscribe(default, &receiver, json!({})).await;
    }

    assert_refused(default.post("/webhooks", body.clone()).await);
    assert_eq!(default.pages("/webhooks", 3).await.len(), 10);
    Tenant::named(&closed, "default").await.post("/webhooks", body).await.expect_problem(400);
}

#[tokio::test]
async fn a_revoked_token_with_an_absurd_expiry_stops_neither_webhooks_nor_the_feed() {
    const SECRET: &str = "exactly-thirty-two-bytes-of-text";
    let cluster = one_node().start().await;
    let (node, default, receiver) = (cluster.node(0), Tenant::named(&cluster, "default").await, StandIn::start().await);
    let key = json!({ "key": SECRET, "alg": "HS256", "kid": "shared" });
    Operator::admin(&cluster).await.post_json("keys/import", key).await.expect(201);
    subscribe(default, &receiver, json!({})).await;
    let mut claims = jwt::claims(&node.client_token().await.unwrap());
    claims["exp"] = u64::MAX.into();
    let header = Header { kid: Some("shared".into()), typ: Some("at+jwt".into()), ..Header::default() };
    let key = EncodingKey::from_secret(SECRET.as_bytes()).unwrap();

    node.revoke(&jsonwebtoken::encode(&header, &claims, &key).unwrap()).await.unwrap();
    revoke(node, "later").await;

    let mut readings = vec![receiver.accepted_up_to("later").await];
    for transport in TRANSPORTS {
        readings.push(transport.join(node, &Credentials::app()).await.1);
    }
    for events in readings {
        assert_members(&events[0], json!({ "jti": claims["jti"], "expires_at": "9999-12-31T23:59:59.000Z" }));
        assert_eq!(events[1]["subject"], "later");
    }
}
