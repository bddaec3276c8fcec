//! Whom each way of asking admits. One that was written before anything could be shared admits nobody new.

use quorate_actors::grpc::{connect, permission};
use quorate_actors::policies::{check, may, policy};
use quorate_actors::sharing::API;
use quorate_actors::tenant::{Tenant, assert_names, assert_problem, merged};
use quorate_harness::{Credentials, Endpoint};
use quorate_proto::public::{CheckRequest, ValidateRequest};
use serde_json::json;

use super::customers;
use crate::blueprints::with_loopback::one_node;

/// Whether validation, a check and forward-auth admit the token, over HTTP and gRPC. They must agree.
async fn admits(node: &Endpoint, token: &str, audience: Option<&str>, tenant: Option<&str>) -> bool {
    let given = [("audience", audience), ("tenant", tenant)].map(|(name, value)| Some((name, value?)));
    let query: Vec<_> = given.iter().flatten().map(|(name, value)| format!("{name}={value}")).collect();
    let options = json!({ "audience": audience, "tenant": tenant });
    let (mut grpc, audience, tenant) = (connect(node).await, audience.map(String::from), tenant.map(String::from));
    let validation = ValidateRequest {
        token: token.into(),
        audience: audience.clone(),
        tenant: tenant.clone(),
        ..Default::default()
    };
    let checks = vec![permission("orders", "read")];
    let verdicts = [
        node.validate_with(merged(json!({ "token": token }), options.clone())).await.is_ok(),
        check(node, token, merged(may("orders:read"), options)).send().await.status == 200,
        node.get(&format!("/v1/forward-auth?{}", query.join("&"))).bearer(token).send().await.status == 200,
        grpc.validate(validation).await.unwrap().into_inner().valid,
        grpc.check(CheckRequest { token: token.into(), audience, tenant, checks, ..Default::default() }).await.is_ok(),
    ];
    assert!(verdicts.iter().all(|verdict| *verdict == verdicts[0]), "{verdicts:?} for {query:?}");
    verdicts[0]
}

#[tokio::test]
async fn a_verifier_admits_other_tenants_only_if_it_names_them_or_asks_for_all() {
    let cluster = one_node().start().await;
    let (shop, [acme, _, initech]) = customers(&cluster).await;
    let of_acme = acme.node.acting_as(&acme.add_client("till", json!({ "audiences": [API] })).await);
    let tokens = [
        ("the owner", shop.node.open_session("ada").await.access_token),
        ("acme", shop.session("acme", "ada").await.access_token),
        ("acme's client", of_acme.client_token().await.unwrap()),
        ("globex", shop.client_token("globex").await.unwrap()),
        ("an outsider", initech.enter("ada").await),
    ];

    for (audience, tenant, expected) in [
        (None, None, &["the owner"][..]),
        (Some(API), None, &["the owner"]),
        (Some(API), Some("default"), &["the owner"]),
        (Some(API), Some("acme"), &["acme", "acme's client"]),
        (Some(API), Some("initech"), &[]),
        (Some(API), Some("*"), &["the owner", "acme", "acme's client", "globex"]),
        (Some("billing"), Some("*"), &[]),
    ] {
        let mut admitted = Vec::new();
        for (whose, token) in &tokens {
            admitted.extend(admits(&shop.node, token, audience, tenant).await.then_some(*whose));
        }
        assert_eq!(admitted, expected, "for {audience:?} and {tenant:?}");
    }
}

#[tokio::test]
async fn a_shared_clients_id_as_an_audience_admits_nobody_new_either() {
    let cluster = one_node().start().await;
    let (shop, _) = customers(&cluster).await;
    Tenant::named(&cluster, "default").await.patch("/clients/shop", json!({ "audiences": [] })).await.expect(200);

    let (own, guests) = (shop.node.client_token().await.unwrap(), shop.client_token("acme").await.unwrap());

    assert!(admits(&shop.node, &own, Some("shop"), None).await);
    assert!(!admits(&shop.node, &guests, Some("shop"), None).await);
    assert!(admits(&shop.node, &guests, Some("shop"), Some("*")).await);
}

#[tokio::test]
async fn any_tenant_needs_an_audience() {
    let cluster = one_node().start().await;
    let (shop, _) = customers(&cluster).await;
    let (node, token) = (&shop.node, shop.client_token("acme").await.unwrap());

    for request in [
        node.post("/v1/validate").json(json!({ "token": token, "tenant": "*" })),
        check(node, &token, merged(may("orders:read"), json!({ "tenant": "*" }))),
        node.get("/v1/forward-auth?tenant=*").bearer(&token),
    ] {
        assert_names(&request.send().await, 400, "audience");
    }
    let introspection = node.oauth("introspect", &[("token", &token), ("tenant", "*")]);
    introspection.send().await.expect_oauth_error(400, "invalid_request");
    let passed = node.get("/v1/forward-auth?tenant=*&audience=shop-api").bearer(&token).send().await;
    assert_eq!(passed.header("x-auth-tenant"), "acme");
}

#[tokio::test]
async fn introspection_shows_a_guests_token_to_the_api_if_it_asks_and_never_to_another_guest() {
    let cluster = one_node().start().await;
    let (shop, [acme, globex, _]) = customers(&cluster).await;
    let till = acme.add_client("till", json!({ "audiences": [API] })).await;
    let (rival, api) = (globex.add_client("rival", json!({ "audiences": [API] })).await, Credentials::app());
    let (of_till, of_shop) =
        (shop.node.acting_as(&till).client_token().await.unwrap(), shop.session("acme", "ada").await);
    let sees = async |client: &Credentials, token: &str, more: &[(&str, &str)]| {
        let form = [&[("token", token)], more].concat();
        shop.node.acting_as(client).oauth("introspect", &form).send().await.expect(200)["active"] == true
    };
    let (any, named) = ([("tenant", "*"), ("audience", API)], [("tenant", "acme"), ("audience", API)]);

    for token in [&of_till, &of_shop.access_token] {
        assert!(sees(&till, token, &[]).await && !sees(&api, token, &[]).await && !sees(&rival, token, &[]).await);
        for asking in [any, named] {
            assert!(sees(&api, token, &asking).await && sees(&shop.client, token, &asking).await);
            assert!(!sees(&rival, token, &asking).await);
        }
        assert!(!sees(&api, token, &[("tenant", "acme")]).await);
        assert!(!sees(&api, token, &[("tenant", "globex"), ("audience", API)]).await);
    }
    assert!(sees(&shop.client, &of_shop.access_token, &[]).await && !sees(&shop.client, &of_till, &[]).await);
    assert!(sees(&shop.client, &of_shop.refresh_token, &[]).await && !sees(&api, &of_shop.refresh_token, &any).await);
}

#[tokio::test]
async fn a_check_is_decided_by_the_tokens_own_tenant_and_recorded_there() {
    let cluster = one_node().start().await;
    let (shop, [acme, globex, _]) = customers(&cluster).await;
    for tenant in [acme, globex] {
        tenant.patch(&format!("/clients/quorate:{}", tenant.id), json!({ "audiences": [API] })).await.expect(200);
    }
    let (ours, theirs) = (acme.enter("ada").await, globex.enter("ada").await);
    acme.grant("ada", "p", policy("orders:refund")).await;
    let rival = globex.add_client("rival", json!({ "audiences": [API] })).await;
    let ask = |token, client: &Credentials| {
        let request = check(&shop.node, token, merged(may("orders:refund"), json!({ "audience": API, "tenant": "*" })));
        request.header("x-service-name", &client.id).header("x-service-token", &client.secret).send()
    };

    assert_eq!(ask(&ours, &shop.client).await.expect(200)["allowed"], true);
    assert_eq!(ask(&theirs, &shop.client).await.expect(200)["allowed"], false);
    assert_problem(ask(&ours, &rival).await, 401, "invalid_service");

    assert_eq!(acme.recorded("kind=decision", 1).await[0]["outcome"], "ok");
    assert_eq!(globex.recorded("kind=decision", 1).await[0]["outcome"], "no_policy");
}
