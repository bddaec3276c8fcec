//! Sharing an audience, and taking it back.

use quorate_actors::operator::{Operator, column};
use quorate_actors::sharing::{API, Shop, share_api, tenant_at_api};
use quorate_actors::tenant::{Tenant, assert_names, assert_problem, assert_refused, items};
use quorate_harness::{Method, assert_members, refused};
use serde_json::json;

use super::customers;
use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn only_a_tenant_that_it_is_shared_with_may_name_an_audience() {
    let cluster = one_node().start().await;
    let (_, [acme, _, initech]) = customers(&cluster).await;
    let client = json!({ "name": "x", "grant_types": [], "audiences": [API] });
    let (ada, bob) = (acme.add_admin("ada").await, initech.add_admin("bob").await);

    acme.by(&ada.access_token).post("/clients", client.clone()).await.expect(201);
    initech.by(&bob.access_token).post("/clients", client.clone()).await.expect_problem(409);
    initech.post("/clients", client).await.expect_problem(409);

    acme.patch("/clients/quorate:acme", json!({ "audiences": [API] })).await.expect(200);
    assert_eq!(tenant_at_api(acme.node, &acme.sign_in("ada").await.access_token).await.unwrap(), "acme");
    assert_eq!(tenant_at_api(acme.node, &bob.access_token).await, refused("wrong_audience"));
}

#[tokio::test]
async fn a_tenant_that_is_left_out_loses_its_tokens_for_that_api_and_no_others_for_good() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let own = acme.add_client("till", json!({ "audiences": [API, "stock"] })).await;
    let till = acme.node.acting_as(&own);
    let open = async |audience| till.try_open_session(json!({ "subject": "ada", "audience": audience })).await;
    let (for_api, for_stock) = (open([API]).await.unwrap(), open(["stock"]).await.unwrap());
    let (own_token, theirs) = (till.client_token().await.unwrap(), shop.session("globex", "ada").await);
    let through_shop = shop.session("acme", "ada").await;
    let ended = [&for_api.access_token, &own_token, &through_shop.access_token];
    for token in ended {
        assert_eq!(tenant_at_api(acme.node, token).await.unwrap(), "acme");
    }

    for (tenants, may_open) in [(json!(["globex"]), false), (json!(["acme", "globex"]), true)] {
        share_api(&cluster, API, tenants).await.expect(200);

        for token in ended {
            acme.assert_revoked(token).await;
            tenant_at_api(acme.node, token).await.unwrap_err();
        }
        assert_eq!(till.refresh(&for_api).await, refused("invalid_grant"));
        assert_eq!(open([API]).await.err(), refused::<()>("invalid_audience").err().filter(|_| !may_open));
        acme.assert_valid(&for_stock.access_token).await;
        assert_eq!(tenant_at_api(acme.node, &theirs.access_token).await.unwrap(), "globex");
    }
    assert_eq!(till.session(&for_api).await.unwrap()["revoked_reason"], "share_removed");
    till.refresh(&for_stock).await.unwrap();
    shop.node.refresh(&theirs).await.unwrap();
}

#[tokio::test]
async fn sharing_with_all_covers_later_tenants_and_a_list_afterwards_keeps_only_those_on_it() {
    let cluster = one_node().start().await;
    let shop = Shop::open(&cluster, json!("*")).await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let (kept, lost) = (shop.session("acme", "ada").await, shop.session("globex", "ada").await);
    assert_eq!(tenant_at_api(acme.node, &lost.access_token).await.unwrap(), "globex");

    share_api(&cluster, API, json!(["acme"])).await.expect(200);
    share_api(&cluster, API, json!("*")).await.expect(200);

    acme.assert_valid(&kept.access_token).await;
    globex.assert_revoked(&lost.access_token).await;
    globex.assert_valid(&shop.session("globex", "ada").await.access_token).await;
}

#[tokio::test]
async fn a_tenant_that_is_made_again_inherits_neither_a_place_on_a_list_nor_tokens() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let old = shop.client_token("acme").await.unwrap();

    acme.delete("").await.expect(204);
    Tenant::create(&cluster, "acme").await;

    assert_eq!(shop.client_token("acme").await, refused("unauthorized_client"));
    shop.serve(&cluster, json!("*")).await;
    share_api(&cluster, API, json!("*")).await.expect(200);
    acme.assert_valid(&shop.client_token("acme").await.unwrap()).await;
    acme.assert_revoked(&old).await;
}

#[tokio::test]
async fn an_api_outlives_its_owner_and_passes_to_nobody_unasked() {
    let cluster = one_node().start().await;
    let (vendor, acme) = (Tenant::create(&cluster, "vendor").await, Tenant::create(&cluster, "acme").await);
    vendor.add_client("maker", json!({ "audiences": [API] })).await;
    assert_eq!(share_api(&cluster, API, json!(["acme"])).await.expect(200)["owner"], "vendor");
    let till = acme.add_client("till", json!({ "audiences": [API] })).await;
    let token = acme.node.acting_as(&till).client_token().await.unwrap();

    vendor.delete("").await.expect(204);

    assert_eq!(tenant_at_api(acme.node, &token).await.unwrap(), "acme");
    assert_eq!(acme.node.validate_with(json!({ "token": token, "audience": API })).await, refused("wrong_tenant"));
    let vendor = Tenant::create(&cluster, "vendor").await;
    vendor.post("/clients", json!({ "name": "x", "grant_types": [], "audiences": [API] })).await.expect_problem(409);
}

#[tokio::test]
async fn a_super_alone_lists_shows_and_deletes_them_and_each_change_is_audited() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let (admin, url) = (Operator::admin(&cluster).await, "https://api.example.com/v2?x=1");
    let (staff, ada) = (admin.hire("sam").await, acme.add_admin("ada").await.access_token);
    let call = |method, path: &str, token| acme.node.request(method, &format!("/v1/apis{path}")).bearer(token);
    share_api(&cluster, url, json!("*")).await.expect(200);

    for token in [&staff.token, &ada, &shop.client_token("default").await.unwrap()] {
        for (method, path) in [(Method::GET, ""), (Method::GET, "/shop-api"), (Method::DELETE, "/shop-api")] {
            assert_refused(acme.node.request(method, &format!("/v1/apis{path}")).bearer(token).send().await);
        }
        let put = acme.node.request(Method::PUT, "/v1/apis/shop-api").bearer(token);
        assert_refused(put.json(json!({ "tenants": "*" })).send().await);
    }

    assert_eq!(column(&items(call(Method::GET, "", &admin.token).send().await), "audience"), [url, API]);
    let shown = call(Method::GET, "/shop-api", &admin.token).send().await.expect(200);
    assert_members(&shown, json!({ "audience": API, "owner": "default", "tenants": ["acme", "globex"] }));
    let (guests, owners) = (shop.session("acme", "ada").await, shop.node.open_session("ada").await);
    call(Method::DELETE, "/shop-api", &admin.token).send().await.expect(204);
    call(Method::DELETE, "/shop-api", &admin.token).send().await.expect_problem(404);
    acme.assert_revoked(&guests.access_token).await;
    shop.node.validate(&owners.access_token).await.unwrap();
    assert_eq!(column(&admin.events("kind=api.share").await, "target"), [url, API]);
    assert_eq!(column(&admin.events("kind=api.delete").await, "target"), [API]);
}

#[tokio::test]
async fn bad_sharing_is_refused_with_its_cause_and_changes_nothing() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let (token, operator) = (shop.client_token("acme").await.unwrap(), cluster.operator().await);
    let put = |body| acme.node.request(Method::PUT, "/v1/apis/shop-api").bearer(operator).json(body).send();

    for tenants in [json!("acme"), json!(["*"]), json!(["acme", "*"]), json!(null), json!([1]), json!({})] {
        assert_names(&share_api(&cluster, API, tenants).await, 400, "tenants");
    }
    assert_names(&share_api(&cluster, API, json!(["globex", "acne"])).await, 404, "acne");
    for name in ["quorate:acme", " padded", &"a".repeat(256)] {
        assert_names(&share_api(&cluster, name, json!("*")).await, 400, "audience");
    }
    assert_names(&put(json!({ "tenant": "*" })).await, 400, "tenant");
    assert_problem(put(json!({ "tenants": [], "owner": "globex" })).await, 409, "name_taken");

    acme.assert_valid(&token).await;
}

#[tokio::test]
async fn a_former_guest_cannot_come_to_own_a_name() {
    let cluster = one_node().start().await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let (default, ada) = (Tenant::named(&cluster, "default").await, acme.add_admin("ada").await.access_token);
    let (admin, operator) = (acme.by(&ada), cluster.operator().await);
    let api = |method, name: &str| acme.node.request(method, &format!("/v1/apis/{name}")).bearer(operator);
    default.add_client("maker", json!({ "audiences": ["held"] })).await;

    for name in ["held", "unheld"] {
        share_api(&cluster, name, json!(["acme"])).await.expect(200);
        let till =
            acme.node.acting_as(&admin.add_client(&format!("{name}-till"), json!({ "audiences": [name] })).await);
        api(Method::DELETE, name).send().await.expect(204);
        default.patch("/clients/maker", json!({ "audiences": [] })).await.expect(200);

        admin.patch(&format!("/clients/{name}-till"), json!({ "name": "Renamed" })).await.expect(200);

        assert_eq!(till.client_token().await, refused("invalid_target"), "{name}");
        api(Method::GET, name).send().await.expect_problem(404);
    }
    admin
        .post("/clients", json!({ "name": "x", "grant_types": [], "audiences": ["unheld"] }))
        .await
        .expect_problem(409);
    assert!(items(acme.node.get("/v1/apis").bearer(operator).send().await).is_empty());
    api(Method::DELETE, "unheld").send().await.expect_problem(404);

    api(Method::PUT, "unheld").json(json!({ "tenants": [], "owner": "globex" })).send().await.expect(200);
    let heir = globex.node.acting_as(&globex.add_client("heir", json!({ "audiences": ["unheld"] })).await);
    heir.validate_with(json!({ "token": heir.client_token().await.unwrap(), "audience": "unheld" })).await.unwrap();
}
