//! Answers about API keys, delegated tokens and bound ones.

use quorate_actors::operator::text;
use quorate_actors::policies::{may, policy};
use quorate_actors::programs::{delegate, delegating};
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::Tenant;
use quorate_harness::refused;
use serde_json::json;

use super::{Holder, start};
use crate::one_node;

#[tokio::test]
async fn a_holder_forgets_a_chain_with_any_of_its_links_and_a_key_with_its_user() {
    let (cluster, client) = start(one_node()).await;
    let (node, tenant) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let api = tenant.add_client("api", delegating(&["billing"])).await;
    let billing = tenant.add_client("billing", delegating(&["ledger"])).await;
    tenant.add_user("ada").await;
    tenant.grant("ada", "reader", policy("documents:read")).await;
    let (session, key) =
        (node.open_session("ada").await, tenant.add_api_key(json!({ "user_id": "ada", "audience": "api" })).await);
    let mut holder = Holder::connect(node, &client, "web-1").await;
    let mut kept = Vec::new();
    for root in [&session.access_token, &session.access_token, &key.key] {
        let first = delegate(node, &api, root).await;
        let last = delegate(node, &billing, &first).await;
        kept.push((first, holder.keep(&last, None).await, holder.keep(&last, Some(may("documents:read"))).await));
    }
    let of_key = holder.keep(&key.key, None).await;
    let all = [&kept[0].1, &kept[0].2, &kept[1].1, &kept[1].2, &kept[2].1, &of_key];

    node.acting_as(&api).revoke(&kept[0].0).await.unwrap();
    assert_eq!(holder.must_forget(all).await, [true, true, false, false, false, false]);
    node.revoke_session(&session).await.unwrap();
    assert_eq!(holder.must_forget([all[2], all[3], all[4], all[5]]).await, [true, true, false, false]);
    tenant.patch("/users/ada", json!({ "roles": ["editor"] })).await.expect(200);
    assert_eq!(holder.must_forget([&of_key]).await, [true]);

    let again = [holder.keep(&key.key, None).await, holder.keep(&kept[2].0, None).await];
    tenant.revoke_api_key(&key).await;
    assert_eq!(holder.must_forget([&again[0], &again[1]]).await, [true, true]);
}

#[tokio::test]
async fn a_holder_forgets_a_key_whose_audience_goes_with_the_last_client_that_had_it() {
    let (cluster, client) = start(one_node()).await;
    let (node, tenant) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    tenant.add_client("shop", json!({ "audiences": ["orders"] })).await;
    tenant.add_user("ada").await;
    let key = tenant.add_api_key(json!({ "user_id": "ada", "audience": "orders" })).await.key;
    let mut holder = Holder::connect(node, &client, "web-1").await;
    let kept = holder.keep(&key, None).await;

    tenant.delete("/clients/shop").await.expect(204);

    assert_eq!(holder.must_forget([&kept]).await, [true]);
    assert_eq!(node.validate_with(json!({ "token": key, "audience": "orders" })).await, refused("wrong_audience"));
}

#[tokio::test]
async fn an_answer_about_a_proof_is_never_kept() {
    let (cluster, client) = start(one_node()).await;
    let (node, key, url) = (cluster.node(0), SigningKey::generate(), "https://api.test/");
    Tenant::named(&cluster, "default").await.put("/clients/app/policies/reader", policy("a:read")).await.expect(200);
    let reply = key.binding(node, node.oauth("token", &[("grant_type", "client_credentials")])).await.expect(200);
    let token = text(&reply["access_token"]);
    let mut holder = Holder::connect(node, &client, "web-1").await;
    let dpop = || json!({ "proof": key.proof("GET", url, Some(token), json!({})), "method": "GET", "url": url });

    holder.keep(token, Some(json!({ "resource": "a", "action": "read", "dpop_jkt": key.thumbprint() }))).await;
    let validated = holder.ask(json!({ "type": "validate", "request": { "token": token, "dpop": dpop() } })).await;
    let checked = holder.check(token, json!({ "resource": "a", "action": "read", "dpop": dpop() })).await;

    for answer in [validated, checked] {
        assert_eq!((&answer["status"], &answer["keep_ms"]), (&json!(200), &json!(0)), "{answer}");
    }
    assert_eq!(holder.validate(token).await["body"]["code"], "invalid_dpop_proof");
}
