//! A service that many tenants share, in each way in which the library can answer.

use quorate_actors::policies::policy;
use quorate_actors::sharing::{API, Shop, share_api};
use quorate_actors::tenant::Tenant;
use quorate_client::{Builder, Check, Quorate, Rejection, Source};
use serde_json::json;

use super::local::{KEY, resigned};
use super::{LONG, Scene, becomes, denied, following, rejected, source, verdict};
use crate::{one_node, three_nodes};

/// The shop serves `acme` and `7`, and the service is the shop.
async fn shared(blueprint: quorate_harness::Blueprint) -> (Scene, Shop) {
    let mut scene = Scene::start(blueprint).await;
    for id in ["acme", "7"] {
        Tenant::create(&scene.cluster, id).await;
    }
    let shop = Shop::open(&scene.cluster, json!(["acme", "7"])).await;
    let numbered = json!({ "token_profile": { "tenant_id": "number" } });
    Tenant::named(&scene.cluster, "default").await.patch("/clients/shop", numbered).await.expect(200);
    scene.service = shop.client.clone();
    (scene, shop)
}

fn for_any(scene: &Scene) -> Builder {
    scene.builder().audience(API).tenant("*")
}

async fn tenant_of(quorate: &Quorate, token: &str) -> String {
    quorate.authenticate(token).await.unwrap().claims().tenant_id.clone()
}

#[tokio::test]
async fn a_guest_is_admitted_only_where_any_tenant_is_asked_for() {
    let (scene, shop) = shared(one_node()).await;
    let (guests, owners) = (shop.client_token("7").await.unwrap(), shop.client_token("default").await.unwrap());
    let ways: [fn(Builder) -> Builder; 3] = [|remote| remote, |it| it.validate_locally(LONG), Builder::lease];

    for way in ways {
        let (open, closed) =
            (way(for_any(&scene)).build().unwrap(), way(scene.builder().audience(API)).build().unwrap());
        assert_eq!([tenant_of(&open, &guests).await, tenant_of(&closed, &owners).await], ["7", "default"]);
        assert_eq!(verdict(&closed, &guests).await, rejected(Rejection::WrongTenant));
    }
    let caught_up = following(scene.builder().audience(API).validate_locally(LONG)).await;
    assert_eq!(verdict(&caught_up, &guests).await, rejected(Rejection::WrongTenant));
    assert!(scene.builder().tenant("*").build().is_err());
}

#[tokio::test]
async fn by_the_feed_it_hears_of_each_tenant_that_it_serves_and_asks_about_any_other() {
    let (scene, shop) = shared(one_node()).await;
    let globex = Tenant::create(&scene.cluster, "globex").await;
    share_api(&scene.cluster, API, json!("*")).await.expect(200);
    let till = scene.node().acting_as(&globex.add_client("till", json!({ "audiences": [API] })).await);
    let quorate = following(for_any(&scene).validate_locally(LONG)).await;
    let (ended, lost) = (shop.session("acme", "ada").await, shop.client_token("7").await.unwrap());
    let (kept, unheard) = (shop.client_token("acme").await.unwrap(), till.client_token().await.unwrap());
    assert_eq!((verdict(&quorate, &lost).await, verdict(&quorate, &unheard).await), (Ok(true), Ok(false)));

    shop.node.revoke_session(&ended).await.unwrap();
    share_api(&scene.cluster, API, json!(["acme"])).await.expect(200);

    for token in [&ended.access_token, &lost] {
        becomes(rejected(Rejection::Revoked), async || verdict(&quorate, token).await).await;
    }
    assert_eq!(verdict(&quorate, &kept).await, Ok(true));
}

#[tokio::test]
async fn what_a_guest_signs_with_a_key_of_its_own_is_not_judged_locally() {
    let (scene, shop) = shared(one_node()).await;
    scene.create("admin/keys/import", json!({ "key": KEY, "kid": "imported", "tenant": "acme" })).await;
    let quorate = following(scene.builder().audience(API).validate_locally(LONG)).await;

    let token = resigned(&shop.client_token("acme").await.unwrap(), json!({}), json!({ "quorate_shares": [] }));

    assert_eq!(verdict(&quorate, &token).await, rejected(Rejection::WrongTenant));
}

#[tokio::test]
async fn under_a_lease_the_loss_of_a_group_a_share_or_a_tenant_counts_at_once() {
    let (scene, shop) = shared(three_nodes()).await;
    let (acme, seven) = (Tenant::named(&scene.cluster, "acme").await, Tenant::named(&scene.cluster, "7").await);
    let (acme, seven) = (acme.on(scene.cluster.node(2)), seven.on(scene.cluster.node(2)));
    for tenant in [acme, seven] {
        tenant
            .post("/users", json!({ "id": "ada", "email": "ada@example.com", "groups": ["staff"] }))
            .await
            .expect(201);
        tenant.put("/groups/staff/policies/p", policy("orders:refund")).await.expect(200);
    }
    let (quorate, refund) = (for_any(&scene).lease().build().unwrap(), Check::custom("orders", "refund"));
    let (ours, theirs) = (shop.session("acme", "ada").await.access_token, shop.session("7", "ada").await.access_token);
    let staff = Check::group("staff");
    let comes_to_keep =
        async |token, check| becomes(Ok(Source::Cache), async || source(&quorate, token, check).await).await;

    for (token, check) in [(&theirs, &refund), (&ours, &refund), (&ours, &staff)] {
        comes_to_keep(token, check).await;
    }
    acme.patch("/users/ada", json!({ "groups": [] })).await.expect(200);
    assert_eq!(source(&quorate, &ours, &refund).await, denied("no_policy"));
    assert_eq!(source(&quorate, &ours, &staff).await, denied("no_group"));

    becomes(Ok(true), async || verdict(&quorate, &ours).await).await;
    share_api(&scene.cluster, API, json!(["7"])).await.expect(200);
    assert_eq!(verdict(&quorate, &ours).await, rejected(Rejection::Revoked));

    comes_to_keep(&theirs, &refund).await;
    seven.act("/suspend").await.expect(200);
    assert_eq!(source(&quorate, &theirs, &refund).await, rejected(Rejection::Revoked));
}
