//! Delegation (RFC 8693): a chain of narrower tokens, which ends with any of its links.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::impersonation;
use quorate_actors::openid::{TYPE, forged, text, with};
use quorate_actors::policies::{check, may, policy};
use quorate_actors::programs::{delegate, delegating, delegation};
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::{Tenant, assert_refused};
use quorate_harness::{Credentials, assert_members, jwt, refused};
use serde_json::json;

use crate::Cluster;
use crate::blueprints::with_loopback::one_node;

/// Sign-ins are for `orders`, which calls `stock`, which calls `ledger`.
async fn services(cluster: &Cluster) -> (Tenant<'_>, Credentials, Credentials) {
    let default = Tenant::named(cluster, "default").await;
    let terms = json!({ "audiences": ["orders"], "scopes": ["read", "write"] });
    default.patch("/clients/quorate:default", terms).await.expect(200);
    default.add_user("ada").await;
    let orders = default.add_client("orders", delegating(&["stock", "billing"])).await;
    (default, orders, default.add_client("stock", delegating(&["ledger"])).await)
}

#[tokio::test]
async fn each_link_has_the_same_subject_no_more_scope_or_life_and_names_the_chain() {
    let cluster = one_node().start().await;
    let ((default, orders, stock), node) = (services(&cluster).await, cluster.node(0));
    default.grant("ada", "reader", policy("stock:read")).await;
    let ada = default.sign_in("ada").await;
    clock::advance(Duration::from_secs(100));

    let reply = delegation(node, &orders, &ada.access_token, json!({ "scope": "read" })).send().await.expect(200);
    let issued =
        json!({ "issued_token_type": format!("{TYPE}:access_token"), "refresh_token": null, "session_id": null });
    assert_members(&reply, issued);
    let first = text(&reply["access_token"]);
    let second = delegate(node, &stock, first).await;

    let claims = node.validate_with(json!({ "token": second, "audience": "ledger" })).await.unwrap();
    let expected = json!({
        "sub": "ada", "email": "ada@example.com", "sid": ada.session_id, "client_id": "stock", "scope": "read",
        "exp": jwt::claims(&ada.access_token)["exp"], "act": { "sub": "stock", "act": { "sub": "orders" } }, "policy": null,
    });
    assert_members(&claims, expected);
    assert_eq!(node.validate_with(json!({ "token": first, "audience": "orders" })).await, refused("wrong_audience"));
    assert_eq!(node.introspect(&second).await.unwrap()["act"], claims["act"]);

    let decision = check(node, &second, may("stock:read")).send().await.expect(200);
    assert_members(&decision, json!({ "allowed": true, "subject": "ada", "actor": "stock" }));
    let both = json!({ "actor": "client:stock", "subject": "ada", "delegated_to": ["stock", "orders"] });
    assert_members(&default.recorded("kind=decision", 1).await[0], both.clone());
    assert_members(&default.recorded("kind=delegation", 2).await[1], both);
    let passed = node.get("/v1/forward-auth?audience=ledger").bearer(&second).send().await;
    let headers = ["subject", "actor", "impersonator"].map(|name| passed.header(&format!("x-auth-{name}")).to_owned());
    assert_eq!(headers, ["ada", "stock,orders", ""]);
}

#[tokio::test]
async fn ending_any_link_ends_those_after_it_and_none_before() {
    let cluster = one_node().start().await;
    let ((default, orders, stock), node) = (services(&cluster).await, cluster.node(0));
    let chain = async |root: String| {
        let first = delegate(node, &orders, &root).await;
        let second = delegate(node, &stock, &first).await;
        [root, first, second]
    };
    let alive = async |[a, b, c]: &[String; 3]| {
        [node.validate(a).await, node.validate(b).await, node.validate(c).await].map(|verdict| verdict.is_ok())
    };
    let (kept, ended) = (default.sign_in("ada").await, default.sign_in("ada").await);
    let key = default.add_api_key(json!({ "user_id": "ada" })).await;
    let robot = node.acting_as(&default.add_client("robot", json!({ "audiences": ["orders"] })).await);
    let (of_session, of_key) = (chain(ended.access_token).await, chain(key.key.clone()).await);
    let (of_client, of_kept) =
        (chain(robot.client_token().await.unwrap()).await, chain(kept.access_token.clone()).await);
    let spared = chain(kept.access_token).await;

    default.delete(&format!("/sessions/{}", ended.session_id)).await.expect(204);
    default.revoke_api_key(&key).await;
    robot.revoke(&of_client[0]).await.unwrap();
    node.acting_as(&orders).revoke(&of_kept[1]).await.unwrap();

    for dead in [&of_session, &of_key, &of_client] {
        assert_eq!(alive(dead).await, [false; 3]);
    }
    assert_eq!((alive(&of_kept).await, alive(&spared).await), ([true, false, false], [true; 3]));
    delegation(node, &stock, &of_session[1], json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    assert_eq!(node.acting_as(&stock).revoke(&spared[1]).await, refused("unauthorized_client"));
    default.delete("/clients/orders").await.expect(204);
    assert_eq!(alive(&spared).await, [true, false, false]);
}

#[tokio::test]
async fn only_the_tokens_recipient_may_trade_it_and_only_for_less() {
    let cluster = one_node().start().await;
    let ((default, orders, stock), node) = (services(&cluster).await, cluster.node(0));
    let ada = default.sign_in("ada").await;
    let (token, kind) = (ada.access_token.as_str(), format!("{TYPE}:access_token"));
    let (own, others) = (node.acting_as(&orders).client_token().await.unwrap(), node.client_token().await.unwrap());
    let acme = Tenant::create(&cluster, "acme").await;
    let foreign = acme.add_client("foreign", delegating(&["elsewhere"])).await;
    let onward = delegate(node, &orders, token).await;

    for (client, token, changes, error) in [
        (&stock, token, json!({}), "invalid_grant"),
        (&foreign, token, json!({}), "invalid_grant"),
        // It may call that audience, and is not called by it.
        (&orders, &onward, json!({}), "invalid_grant"),
        (&orders, &forged(token, json!({ "sub": "root" })), json!({}), "invalid_grant"),
        (&orders, &ada.refresh_token, json!({}), "invalid_grant"),
        (&orders, &node.service_token("orders").await.unwrap(), json!({}), "invalid_grant"),
        (&orders, token, json!({ "scope": "admin" }), "invalid_scope"),
        (&orders, token, json!({ "audience": "ledger" }), "invalid_target"),
        (&orders, token, json!({ "requested_token_type": format!("{TYPE}:refresh_token") }), "invalid_request"),
        (&orders, token, json!({ "actor_token": own }), "invalid_request"),
        (&orders, token, json!({ "actor_token": others, "actor_token_type": kind }), "invalid_grant"),
    ] {
        delegation(node, client, token, changes).send().await.expect_oauth_error(400, error);
    }
    delegation(node, &orders, token, json!({ "actor_token": own, "actor_token_type": kind })).send().await.expect(200);
    default.patch("/clients/orders", json!({ "permissions": [] })).await.expect(200);
    delegation(node, &orders, token, json!({})).send().await.expect_oauth_error(400, "unauthorized_client");
}

#[tokio::test]
async fn a_chain_is_bounded_and_a_service_can_be_called_by_a_url() {
    let cluster = one_node().start().await;
    let (node, default, url) = (cluster.node(0), Tenant::named(&cluster, "default").await, "https://agent.test/mcp");
    let agent = default.add_client("agent", with(delegating(&[url]), json!({ "own_audiences": [url] }))).await;

    let mut token = node.acting_as(&agent).client_token().await.unwrap();
    for _ in 0..5 {
        token = delegate(node, &agent, &token).await;
    }

    delegation(node, &agent, &token, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    cluster.assert_valid_everywhere(&token).await;
}

#[tokio::test]
async fn a_delegated_token_manages_nothing_and_hides_no_impersonator() {
    let cluster = one_node().start().await;
    let ((default, orders, _), node) = (services(&cluster).await, cluster.node(0));
    let root = default.add_admin("root").await;
    let token = delegate(node, &orders, &root.access_token).await;

    assert_refused(default.by(&token).get("/users").await);
    assert_refused(node.get("/v1/me/sessions").bearer(&token).send().await);
    assert_refused(node.post("/v1/me/api-keys").bearer(&token).json(json!({ "name": "Mine" })).send().await);
    assert_refused(node.delete("/v1/me/session").bearer(&token).send().await);
    assert_refused(node.post("/v1/auth/logout").bearer(&token).send().await);
    cluster.assert_valid_everywhere(&root.access_token).await;

    let as_ada =
        default.by(&root.access_token).post("/impersonations", impersonation::request("ada")).await.expect(201);
    let token = delegate(node, &orders, text(&as_ada["access_token"])).await;
    let passed = node.get("/v1/forward-auth").bearer(&token).send().await;
    assert_eq!([passed.header("x-auth-actor"), passed.header("x-auth-impersonator")], ["orders", "root"]);
}

#[tokio::test]
async fn a_bound_token_is_traded_only_by_a_service_that_says_which_key_it_came_with() {
    let cluster = one_node().start().await;
    let ((default, orders, _), node, key) = (services(&cluster).await, cluster.node(0), SigningKey::generate());
    let robot = node.acting_as(&default.add_client("robot", json!({ "audiences": ["orders"] })).await);
    let bound = key.binding(node, robot.oauth("token", &[("grant_type", "client_credentials")])).await.expect(200);
    let trade = |changes| delegation(node, &orders, text(&bound["access_token"]), changes).send();

    trade(json!({})).await.expect_oauth_error(400, "invalid_grant");
    trade(json!({ "subject_dpop_jkt": SigningKey::generate().thumbprint() }))
        .await
        .expect_oauth_error(400, "invalid_grant");
    let traded = trade(json!({ "subject_dpop_jkt": key.thumbprint() })).await.expect(200);
    cluster.assert_valid_everywhere(text(&traded["access_token"])).await;
}

#[tokio::test]
async fn a_shared_service_acts_for_a_guest_until_the_share_is_taken_away() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let default = Tenant::named(&cluster, "default").await;
    let web = default.add_client("web", json!({ "tenants": "*", "audiences": ["orders-api"] })).await;
    let terms = json!({ "tenants": ["acme"], "own_audiences": ["orders-api"] });
    let orders = default.add_client("orders", with(delegating(&["stock-api", "orders-api"]), terms)).await;
    for api in ["orders-api", "stock-api"] {
        quorate_actors::sharing::share_api(&cluster, api, json!("*")).await.expect(200);
    }
    let ada = node.acting_as(&web).try_open_session(json!({ "subject": "ada", "tenant": "acme" })).await.unwrap();

    let token = delegate(node, &orders, &ada.access_token).await;

    acme.assert_valid(&token).await;
    default.patch("/clients/orders", json!({ "tenants": [] })).await.expect(200);
    acme.assert_revoked(&token).await;
    delegation(node, &orders, &ada.access_token, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
}
