//! One imported key and one `iss` for many tenants.

use quorate_actors::operator::{Operator, kid};
use quorate_actors::sharing::share_api;
use quorate_actors::tenant::{Tenant, assert_refused};
use quorate_harness::{Reply, refused};
use serde_json::{Value, json};

use super::customers;
use crate::Cluster;
use crate::blueprints::with_mail::one_node;
use crate::tokens::tenant_keys::{import_for_acme, mint};

async fn share_key(cluster: &Cluster, kid: &str, tenants: Value) -> Reply {
    let request = cluster.node(0).patch(&format!("/v1/admin/keys/{kid}")).bearer(cluster.operator().await);
    request.json(json!({ "tenants": tenants })).send().await
}

#[tokio::test]
async fn a_shared_key_signs_for_its_guests_until_it_is_taken_back_and_never_for_others() {
    let cluster = one_node().start().await;
    let (_, [acme, globex, initech]) = customers(&cluster).await;
    import_for_acme(&Operator::admin(&cluster).await).await;
    let before = globex.enter("ada").await;

    assert_eq!(share_key(&cluster, "of-acme", json!(["globex"])).await.expect(200)["tenants"], json!(["globex"]));

    let (owners, outsiders) = (acme.enter("ada").await, initech.enter("ada").await);
    let guests = globex.sign_in("ada").await;
    assert_eq!([&owners, &guests.access_token, &outsiders].map(|token| kid(token) == "of-acme"), [true, true, false]);
    globex.assert_valid(&guests.access_token).await;
    initech.validate(&mint(&outsiders, json!({}))).await.unwrap_err();

    share_key(&cluster, "of-acme", json!([])).await.expect(200);

    globex.validate(&guests.access_token).await.unwrap_err();
    globex.validate(&mint(&before, json!({}))).await.unwrap_err();
    globex.assert_valid(&before).await;
    acme.assert_valid(&owners).await;
    assert_ne!(kid(&globex.sign_in("ada").await.access_token), "of-acme");
    share_key(&cluster, "of-acme", json!("*")).await.expect(200);
    globex.assert_revoked(&guests.access_token).await;
}

#[tokio::test]
async fn a_suspended_tenant_that_holds_a_key_cannot_sign_its_way_back_through_a_shared_client() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    import_for_acme(&Operator::admin(&cluster).await).await;
    let resting_on_nothing = mint(&shop.client_token("acme").await.unwrap(), json!({ "quorate_shares": [] }));
    acme.assert_valid(&resting_on_nothing).await;

    acme.act("/suspend").await.expect(200);

    acme.assert_revoked(&resting_on_nothing).await;
}

#[tokio::test]
async fn the_clusters_own_key_cannot_be_shared_and_staff_share_none() {
    let cluster = one_node().start().await;
    let (shop, _) = customers(&cluster).await;
    let admin = Operator::admin(&cluster).await;
    import_for_acme(&admin).await;

    share_key(&cluster, &kid(&shop.node.client_token().await.unwrap()), json!("*")).await.expect_problem(409);
    share_key(&cluster, "unknown", json!("*")).await.expect_problem(404);
    let by_staff = shop.node.patch("/v1/admin/keys/of-acme").bearer(&admin.hire("sam").await.token);
    by_staff.json(json!({ "tenants": "*" })).send().await.expect_problem(403);
}

#[tokio::test]
async fn an_issuer_is_one_tenants_until_it_is_shared() {
    let cluster = one_node().start().await;
    let (_, [acme, globex, initech]) = customers(&cluster).await;
    let name_it = async |tenant: Tenant<'_>| {
        let profile = json!({ "token_profile": { "iss": "one-platform" } });
        tenant.patch(&format!("/clients/quorate:{}", tenant.id), profile).await
    };
    name_it(acme).await.expect(200);
    name_it(globex).await.expect_problem(409);

    share_api(&cluster, "one-platform", json!(["globex"])).await.expect(200);

    name_it(globex).await.expect(200);
    assert_refused(name_it(initech).await);
    let (ours, theirs) = (acme.enter("ada").await, globex.enter("ada").await);
    assert_eq!(globex.validate(&theirs).await.unwrap()["iss"], "one-platform");
    assert_eq!(acme.validate(&theirs).await, refused("wrong_tenant"));

    share_api(&cluster, "one-platform", json!([])).await.expect(200);

    globex.validate(&theirs).await.unwrap_err();
    globex.try_sign_in("ada", json!({})).await.unwrap_err();
    acme.assert_valid(&ours).await;
}
