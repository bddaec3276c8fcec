//! Ending all that a client has, disabling it, and signing a whole tenant out.

use quorate_actors::openid::{ADA, Site};
use quorate_actors::operator::column;
use quorate_actors::programs::{delegate, delegating};
use quorate_actors::reader::Transport;
use quorate_actors::sharing::{Shop, tenant_at_api};
use quorate_actors::tenant::{Tenant, assert_names, assert_problem};
use quorate_harness::{Credentials, refused};
use serde_json::json;

use crate::one_node;

/// One of each kind of credential that comes from the client `till`.
async fn credentials_of(acme: Tenant<'_>, till: &Credentials, api: &Credentials) -> [String; 5] {
    let node = acme.node.acting_as(till);
    let session = node.open_session("ada").await.access_token;
    [
        delegate(acme.node, api, &session).await,
        session,
        node.client_token().await.unwrap(),
        node.service_token("orders").await.unwrap(),
        acme.add_api_key(json!({ "client_id": "till" })).await.key,
    ]
}

async fn till_and_api(acme: Tenant<'_>) -> (Credentials, Credentials) {
    (
        acme.add_client("till", json!({ "audiences": ["orders"] })).await,
        acme.add_client("orders", delegating(&["ledger"])).await,
    )
}

#[tokio::test]
async fn revoking_a_client_ends_all_that_it_has_so_far_and_it_goes_on_with_its_secret() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let (till, api) = till_and_api(acme).await;
    let (node, earlier) = (acme.node.acting_as(&till), credentials_of(acme, &till, &api).await);
    let (session, bystander) = (node.open_session("ben").await, acme.add_admin("root").await);
    let (mut reader, _) = Transport::Sse.join(acme.node, &till).await;

    assert!(acme.act("/clients/till/revoke").await.expect(200)["revoked_at"].is_string());

    for token in &earlier {
        acme.assert_revoked(token).await;
    }
    assert_eq!(node.refresh(&session).await, refused("invalid_grant"));
    let ended = acme.get(&format!("/sessions/{}", session.session_id)).await.expect(200);
    assert_eq!(ended["revoked_reason"], "client_revoked");
    assert_eq!(reader.next().await.unwrap()["type"], "client_revoked", "its own feed goes on");
    assert_eq!(acme.list("/api-keys").await.len(), 0);
    for token in credentials_of(acme, &till, &api).await.iter().chain([&bystander.access_token]) {
        acme.assert_valid(token).await;
    }
    assert_eq!(column(&acme.list("/audit?kind=client.revoke").await, "target"), ["till"]);
}

#[tokio::test]
async fn a_disabled_client_is_refused_and_enabling_it_revives_nothing() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let (till, api) = till_and_api(acme).await;
    let (node, earlier) = (acme.node.acting_as(&till), credentials_of(acme, &till, &api).await);

    assert_eq!(acme.patch("/clients/till", json!({ "enabled": false })).await.expect(200)["enabled"], false);

    node.oauth("token", &[("grant_type", "client_credentials")]).send().await.expect_oauth_error(401, "invalid_client");
    assert_eq!(node.try_open_session(json!({ "subject": "ada" })).await, refused("invalid_client"));
    assert_problem(acme.post("/api-keys", json!({ "name": "New", "client_id": "till" })).await, 403, "client_disabled");
    acme.patch("/clients/till", json!({ "name": "Renamed" })).await.expect(200);
    acme.act("/suspend").await.expect(200);
    acme.act("/resume").await.expect(200);
    assert_eq!(node.client_token().await, refused("invalid_client"));

    acme.patch("/clients/till", json!({ "enabled": true })).await.expect(200);
    for token in &earlier {
        acme.assert_revoked(token).await;
    }
    acme.assert_valid(&node.client_token().await.unwrap()).await;
}

#[tokio::test]
async fn disabling_a_shared_client_ends_its_guests_tokens_and_the_built_in_client_is_spared_both_acts() {
    let cluster = one_node().start().await;
    let (acme, host) = (Tenant::create(&cluster, "acme").await, Tenant::named(&cluster, "default").await);
    let token = Shop::open(&cluster, json!(["acme"])).await.session("acme", "ada").await.access_token;
    let hosts_admin = host.add_admin("root").await.access_token;

    host.by(&hosts_admin).act("/clients/shop/revoke").await.expect_problem(403);
    assert_eq!(tenant_at_api(acme.node, &token).await.as_deref(), Ok("acme"));
    host.patch("/clients/shop", json!({ "enabled": false })).await.expect(200);

    assert_eq!(tenant_at_api(acme.node, &token).await, refused("revoked"));
    assert_names(&acme.act("/clients/quorate:acme/revoke").await, 409, "built in");
    assert_names(&acme.patch("/clients/quorate:acme", json!({ "enabled": false })).await, 400, "suspend");
}

#[tokio::test]
async fn signing_a_tenant_out_ends_every_session_and_nothing_else() {
    let cluster = one_node().start().await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let ((till, api), shop) = (till_and_api(acme).await, Shop::open(&cluster, json!("*")).await);
    let [delegated, opened, lasting @ ..] = credentials_of(acme, &till, &api).await;
    let (login, guest) = (acme.add_admin("ada").await, shop.session("acme", "ada").await);
    let (elsewhere, own_key) =
        (shop.session("globex", "ada").await, acme.add_api_key(json!({ "user_id": "ada" })).await);
    let (mut reader, _) = Transport::Sse.join(acme.node, &till).await;
    acme.act("/revoke-sessions?subject=ada").await.expect_problem(400);

    acme.by(&login.access_token).act("/revoke-sessions").await.expect(204);

    for token in [&delegated, &opened, &guest.access_token] {
        acme.assert_revoked(token).await;
    }
    acme.assert_ended(&login).await;
    let ended = acme.get(&format!("/sessions/{}", login.session_id)).await.expect(200);
    assert_eq!(ended["revoked_reason"], "tenant_revoked");
    assert_eq!(reader.next().await.unwrap()["type"], "session_revoked");
    for token in lasting.iter().chain([&own_key.key, &acme.sign_in("ada").await.access_token]) {
        acme.assert_valid(token).await;
    }
    globex.assert_valid(&elsewhere.access_token).await;
    assert_eq!(acme.get("").await.expect(200)["state"], "active");
}

#[tokio::test]
async fn a_browser_cannot_sign_in_to_a_disabled_client_nor_stay_signed_in_to_a_tenant_that_was_signed_out() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({ "require_consent": false })).await;
    let code = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await.code();

    acme.post("/revoke-sessions", json!({})).await.expect(204);

    app.redemption(&code, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    assert!(!browser.is_signed_in(&app).await);
    acme.patch("/clients/web", json!({ "enabled": false })).await.expect(200);
    assert_eq!(browser.open(&app.authorize(json!({}))).await.reply.status, 403);
}
