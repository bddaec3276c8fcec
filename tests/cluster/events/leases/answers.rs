//! Which answers may be kept, and what has a holder forget them.

use std::time::{Duration, SystemTime};

use futures_util::future::LocalBoxFuture;
use quorate_actors::keys::{SHARED_SECRET, import};
use quorate_actors::operator::{Operator, kid};
use quorate_actors::policies::{check, may, policy, policy_if};
use quorate_actors::tenant::Tenant;
use quorate_harness::{assert_members, eventually};
use serde_json::{Value, json};

use super::{Holder, start};
use crate::one_node;

#[tokio::test]
async fn an_answer_is_the_http_routes_and_only_a_yes_may_be_kept() {
    let (cluster, client) = start(one_node().switch("--allow-stale")).await;
    let (node, tenant) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let token = tenant.enter("ada").await;
    tenant.grant("ada", "reader", policy("documents:read")).await;
    let mut holder = Holder::connect(node, &client, "web-1").await;

    let (read, write) = (may("documents:read"), may("documents:write"));
    for (kind, request, keepable) in [
        ("validate", json!({ "token": token }), true),
        ("validate", json!({ "token": token, "claims": false }), true),
        ("validate", json!({ "tokens": [token, "nonsense"] }), false),
        ("validate", json!({ "token": token, "consistency": "quorum" }), false),
        ("validate", json!({ "token": token, "consistency": "stale" }), false),
        ("validate", json!({ "token": token, "audience": "another" }), false),
        ("validate", json!({ "token": "nonsense" }), false),
        ("validate", json!({ "colour": "red" }), false),
        ("check", read.clone(), true),
        ("check", json!({ "checks": [read, read] }), true),
        ("check", write.clone(), false),
        ("check", json!({ "checks": [read, write] }), false),
        ("check", json!({ "checks": [] }), false),
    ] {
        let by_http = if kind == "check" {
            check(node, &token, request.clone())
        } else {
            node.post("/v1/validate").json(&request)
        };
        let by_http = by_http.header("x-correlation-id", "c-1").send().await;
        let question = json!({ "type": kind, "token": token, "request": request, "correlation_id": "c-1", "new": [] });
        let answer = holder.ask(question).await;
        assert_members(&answer, json!({ "type": "answer", "status": by_http.status, "body": by_http.json }));
        assert_eq!((answer["keep_ms"] != 0, answer["tags"] != json!([])), (keepable, keepable), "{request}");
    }
    let decisions = tenant.recorded("kind=decision", 12).await;
    assert_eq!(decisions.iter().filter(|decision| decision["service"] == "api-server").count(), 6);
}

#[tokio::test]
async fn no_answer_may_be_kept_past_its_token_or_its_policy() {
    let (cluster, client) = start(one_node()).await;
    let (node, tenant) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let brief = cluster.create_client("brief", json!({ "access_token_ttl": 200 })).await;
    let end = humantime::format_rfc3339_seconds(SystemTime::now() + Duration::from_secs(100)).to_string();
    let ada = tenant.enter("ada").await;
    tenant.grant("ada", "reader", policy_if("documents:read", json!({ "validity_time": { "end": end } }))).await;
    let mut holder = Holder::connect(node, &client, "web-1").await;

    let keep_s = |answer: Value| answer["keep_ms"].as_u64().unwrap() / 1000;
    assert!(keep_s(holder.keep(&node.acting_as(&brief).client_token().await.unwrap(), None).await) < 200);
    assert!(keep_s(holder.keep(&ada, Some(may("documents:read"))).await) < 100);
    assert_eq!(keep_s(holder.keep(&ada, None).await), 600);
}

#[tokio::test]
async fn whatever_ends_a_token_has_it_forgotten_and_spares_the_others() {
    let (cluster, client) = start(one_node()).await;
    let (node, tenant) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let doomed = cluster.create_client("doomed", json!({})).await;
    let mut holder = Holder::connect(node, &client, "web-1").await;
    let spared = holder.keep(&node.open_session("grace").await.access_token, None).await;
    let mut story = async |token: &str, end: LocalBoxFuture<'_, ()>| {
        let answer = holder.keep(token, None).await;
        end.await;
        assert_eq!(holder.must_forget([&answer, &spared]).await, [true, false]);
        assert_eq!(holder.validate(token).await["body"]["code"], "revoked");
    };

    let session = node.open_session("ada").await;
    story(&session.access_token, Box::pin(async { node.revoke_session(&session).await.unwrap() })).await;
    let token = node.client_token().await.unwrap();
    story(&token, Box::pin(async { node.revoke(&token).await.unwrap() })).await;
    let spent = node.open_session("ada").await;
    let successor = node.refresh(&spent).await.unwrap();
    story(&successor.access_token, Box::pin(async { drop(node.refresh(&spent).await.unwrap_err()) })).await;
    let token = tenant.enter("bob").await;
    story(&token, Box::pin(async { drop(tenant.act("/users/bob/lock").await.expect(200)) })).await;
    let token = node.acting_as(&doomed).open_session("ada").await.access_token;
    story(&token, Box::pin(async { drop(tenant.delete("/clients/doomed").await.expect(204)) })).await;
}

#[tokio::test]
async fn a_change_of_rights_has_checks_forgotten_and_leaves_validations() {
    let (cluster, client) = start(one_node()).await;
    let tenant = Tenant::named(&cluster, "default").await;
    tenant.add_user_with("ada", json!({ "roles": ["editor"] })).await;
    let token = tenant.sign_in("ada").await.access_token;
    tenant.grant("ada", "reader", policy("documents:read")).await;
    tenant.add_template("printer", policy("printers:write")).await;
    tenant.assign("printer", &["ada"]).await.expect(200);
    let mut holder = Holder::connect(cluster.node(0), &client, "web-1").await;
    let valid = holder.keep(&token, None).await;

    let allowed = holder.keep(&token, Some(may("documents:read"))).await;
    tenant.delete("/users/ada/policies/reader").await.expect(204);
    assert_eq!(holder.must_forget([&allowed, &valid]).await, [true, false]);

    let allowed = holder.keep(&token, Some(may("printers:write"))).await;
    tenant.delete("/policies/printer").await.expect(204);
    assert_eq!(holder.must_forget([&allowed, &valid]).await, [true, false]);

    let allowed = holder.keep(&token, Some(json!({ "role": "editor" }))).await;
    tenant.patch("/users/ada", json!({ "roles": [] })).await.expect(200);
    assert_eq!(holder.must_forget([&allowed, &valid]).await, [true, false]);
}

#[tokio::test]
async fn a_write_with_no_tags_of_its_own_has_everything_forgotten() {
    let (cluster, client) = start(one_node()).await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let token = node.client_token().await.unwrap();
    let mut holder = Holder::connect(node, &client, "web-1").await;
    holder.keep(&token, None).await;

    node.post(&format!("/v1/admin/keys/{}/leaked", kid(&token))).bearer(operator).send().await.expect(200);

    assert_eq!(holder.next().await, Ok(json!({ "type": "forget", "id": 1, "all": true })));
    assert_eq!(holder.validate(&token).await["body"]["code"], "unknown_key");
}

#[tokio::test]
async fn an_imported_keys_token_is_forgotten_when_another_tenant_claims_its_audience() {
    let (cluster, client) = start(one_node()).await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let key = json!({ "key": SHARED_SECRET, "alg": "HS256", "tenant": "default", "state": "retired" });
    let kid = import(&Operator::admin(&cluster).await, key).await["kid"].as_str().map(str::to_owned);
    let mut claims = node.validate(&node.open_session("ada").await.access_token).await.unwrap();
    claims["aud"] = "unclaimed".into();
    let header = jsonwebtoken::Header { kid, typ: Some("at+jwt".into()), ..Default::default() };
    let token = jsonwebtoken::encode(
        &header,
        &claims,
        &jsonwebtoken::EncodingKey::from_secret(SHARED_SECRET.as_bytes()).unwrap(),
    );
    let mut holder = Holder::connect(node, &client, "web-1").await;
    let answer = holder.keep(token.as_ref().unwrap(), None).await;

    acme.add_client("acme-app", json!({ "audiences": ["unclaimed"] })).await;

    assert_eq!(holder.must_forget([&answer]).await, [true]);
    assert_eq!(holder.validate(&token.unwrap()).await["body"]["code"], "unknown_key");
}

#[tokio::test]
async fn a_sweep_past_a_tokens_expiry_has_it_forgotten() {
    let (cluster, client) = start(one_node()).await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let brief = node.acting_as(&cluster.create_client("brief", json!({ "access_token_ttl": 3 })).await);
    let sweep = async || node.post("/v1/admin/sweep").bearer(operator).send().await.expect(200);
    // The first sweep passes so much time that it outdates everything.
    sweep().await;
    let mut holder = Holder::connect(node, &client, "web-1").await;
    let lasting = holder.keep(&node.client_token().await.unwrap(), None).await;
    let (token, answer) = eventually("a token is kept before it expires", async || {
        let token = brief.client_token().await.unwrap();
        Some(holder.validate(&token).await).filter(|answer| answer["keep_ms"] != 0).map(|answer| (token, answer))
    })
    .await;

    eventually("it has expired", async || node.validate(&token).await.err()).await;
    sweep().await;

    assert_eq!(holder.must_forget([&answer, &lasting]).await, [true, false]);
}
