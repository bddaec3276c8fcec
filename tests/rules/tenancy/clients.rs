//! An operator creates and lists clients.

use quorate_actors::operator::CLIENTS;
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_harness::Credentials;
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn a_client_is_created_with_a_secret_that_is_shown_once() {
    let cluster = one_node().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);

    let request = json!({ "name": "Reports", "grant_types": ["client_credentials"], "scopes": ["read"] });
    let created = node.post(CLIENTS).bearer(operator).json(request).send().await.expect(201);
    let client: Credentials = serde_json::from_value(created).unwrap();
    node.acting_as(&client).client_token().await.unwrap();

    let shown = node.get(&format!("{CLIENTS}/{}", client.id)).bearer(operator).send().await;
    assert_eq!(shown.expect(200)["name"], "Reports");
    assert_eq!(shown.json["scopes"], json!(["read"]));
    assert!(!shown.text.contains(&client.secret));

    let first = node.get(&format!("{CLIENTS}?limit=1")).bearer(operator).send().await.expect(200);
    let rest = format!("{CLIENTS}?cursor={}", first["next"].as_str().unwrap());
    let rest = node.get(&rest).bearer(operator).send().await.expect(200);
    assert_eq!(rest["next"], Value::Null);
    let listed: Vec<_> = [&first, &rest].into_iter().flat_map(|page| page["items"].as_array().unwrap()).collect();
    assert_eq!(listed.len(), 2);
    assert!(listed.contains(&&shown.json) && listed.iter().all(|client| client.get("client_secret").is_none()));
}

#[tokio::test]
async fn a_client_that_breaks_a_rule_is_not_created() {
    let cluster = one_node().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);

    for (member, value, status) in [
        ("client_id", json!("app"), 409),
        ("client_id", json!("two words"), 400),
        ("client_secret", json!("15-characters.."), 400),
        ("grant_types", json!(["password"]), 400),
        ("permissions", json!(["everything"]), 400),
        ("access_token_ttl", json!(0), 400),
        ("access_token_ttl", json!(u64::MAX), 400),
        ("colour", json!("red"), 400),
    ] {
        let mut request = json!({ "name": "New", "grant_types": ["client_credentials"] });
        request[member] = value;
        let reply = node.post(CLIENTS).bearer(operator).json(&request).send().await;
        assert_eq!(reply.status, status, "{request} got {}", reply.text);
        reply.expect_problem(status);
    }
    node.get("/v1/tenants/nowhere/clients").bearer(operator).send().await.expect_problem(404);
    node.delete(&format!("{CLIENTS}/nobody")).bearer(operator).send().await.expect_problem(404);

    let clients = node.get(CLIENTS).bearer(operator).send().await.expect(200);
    assert_eq!(clients["items"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn only_a_super_operator_can_give_the_permission_to_hold_leases() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let session = acme.add_admin("root").await;
    let (as_admin, lease) = (acme.by(&session.access_token), json!({ "permissions": ["lease"] }));
    as_admin.add_client("reports", json!({})).await;

    let new = json!({ "name": "New", "grant_types": ["client_credentials"], "permissions": ["lease"] });
    assert_names(&as_admin.post("/clients", new).await, 403, "super operator");
    assert_names(&as_admin.patch("/clients/reports", lease.clone()).await, 403, "super operator");

    acme.patch("/clients/reports", lease.clone()).await.expect(200);
    let renamed = as_admin.patch("/clients/reports", json!({ "name": "Renamed" })).await.expect(200);
    assert_eq!(renamed["permissions"], json!(["lease"]));
    as_admin.patch("/clients/reports", json!({ "permissions": [] })).await.expect(200);
    as_admin.patch("/clients/reports", lease).await.expect(403);
}
