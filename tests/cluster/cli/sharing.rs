//! `quorate apis`, and the flags that share a client or a key and set quotas.

use std::fs;

use quorate_actors::sharing::{API, Shop, tenant_at_api};
use quorate_harness::{Credentials, assert_members, refused};
use serde_json::json;

use super::row;
use crate::one_node;

#[tokio::test]
async fn an_api_a_client_and_a_key_are_shared_and_a_tenant_is_left_out_only_after_a_yes() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    admin.text("tenants create acme").await;
    admin.text("tenants create globex").await;
    admin.refuses(&format!("apis share {API} --tenants acme,acne"), &["acne"]).await;

    admin.text(&format!("apis share {API} --tenants acme,globex")).await;
    let client = admin.json(&format!("clients create shop --audience {API} --tenants *")).await;
    fs::write(cluster.dir().join("secret"), "a secret of more than thirty-two bytes\n").unwrap();
    admin.text("keys import secret --alg HS256 --kid old --tenants acme").await;

    assert_eq!(row(&admin.text("apis list").await, API)[1..3], ["default", "acme,globex"]);
    assert_eq!(admin.json("keys share old --tenants *").await["tenants"], "*");
    let client: Credentials = serde_json::from_value(client).unwrap();
    let token = Shop { node: node.acting_as(&client), client }.client_token("globex").await.unwrap();

    for narrowing in [format!("apis share {API} --tenants acme"), format!("apis delete {API}")] {
        admin.refuses(&narrowing, &["--yes"]).await;
    }
    admin.refuses("clients change shop --tenants acme", &["--yes"]).await;
    assert_eq!(tenant_at_api(node, &token).await.unwrap(), "globex");

    admin.text(&format!("apis share {API} --tenants acme --yes")).await;
    assert_eq!(tenant_at_api(node, &token).await, refused("revoked"));
    admin.text(&format!("apis delete {API} --yes")).await;
    admin.refuses(&format!("apis show {API}"), &["404"]).await;
}

#[tokio::test]
async fn domains_and_quotas_are_set_and_usage_is_shown() {
    let cluster = one_node().flag("--max-clients-per-tenant", 1).start().await;
    let admin = cluster.admin(cluster.node(0)).await;

    let created = admin.json("tenants create acme --domain Acme.test --quota sessions=5 --quota clients=2").await;
    assert_members(&created, json!({ "domains": ["acme.test"] }));
    for bad in ["seats=1", "sessions", "sessions=-1", "clients=10001"] {
        assert_ne!(admin.run(&format!("tenants change acme --quota {bad}")).await.code, Some(0), "{bad}");
    }
    admin.text("tenants change acme --quota clients=default").await;

    admin.text("clients create till --tenant acme").await;
    admin.refuses("clients create more --tenant acme", &["409", "clients"]).await;
    let usage = admin.json("tenants usage acme").await;
    assert_members(&usage, json!({ "sessions": 0, "clients": 1 }));
    assert_members(&usage["quotas"], json!({ "sessions": 5, "clients": 1 }));
}
