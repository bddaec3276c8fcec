//! An operator creates, lists, changes and deletes clients, and each change holds on every node at once.

use quorate_actors::operator::CLIENTS;
use quorate_harness::{Credentials, jwt, refused};
use serde_json::{Value, json};

use crate::{one_node, three_nodes};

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
async fn a_change_or_a_new_secret_holds_on_every_node_at_once() {
    let cluster = three_nodes().start().await;
    let operator = cluster.operator().await;

    let change = json!({ "access_token_ttl": 60, "scopes": ["read"] });
    let changed =
        cluster.node(1).patch(&format!("{CLIENTS}/app")).bearer(operator).json(change).send().await.expect(200);
    assert_eq!(changed["audiences"], json!(["api", "billing"]), "what a change leaves out stays");
    for node in cluster.nodes() {
        let token = node.client_token().await.unwrap();
        assert_eq!((jwt::lifetime(&token), &jwt::claims(&token)["scope"]), (60, &json!("read")));
    }

    let renewed = cluster.node(2).post(&format!("{CLIENTS}/app/secret")).bearer(operator).send().await.expect(200);
    let renewed: Credentials = serde_json::from_value(renewed).unwrap();
    for node in cluster.nodes() {
        assert_eq!(node.client_token().await, refused("invalid_client"));
        node.acting_as(&renewed).client_token().await.unwrap();
    }
}

#[tokio::test]
async fn deleting_a_client_ends_its_tokens_and_creating_it_again_revives_none() {
    let cluster = three_nodes().start().await;
    let bystander = cluster.create_client("bystander", json!({})).await;
    let untouched = cluster.node(0).acting_as(&bystander).open_session("ada").await;
    let session = cluster.node(0).open_session("ada").await;
    let of_client = cluster.node(1).client_token().await.unwrap();
    let of_service = cluster.node(2).service_token("bystander").await.unwrap();
    let tokens = [&session.access_token, &of_client, &of_service];
    for token in tokens {
        cluster.assert_valid_everywhere(token).await;
    }

    cluster.node(1).delete(&format!("{CLIENTS}/app")).bearer(cluster.operator().await).send().await.expect(204);
    for token in tokens {
        cluster.assert_revoked_everywhere(token).await;
    }
    assert_eq!(cluster.node(2).client_token().await, refused("invalid_client"));

    cluster.register_app().await;
    for token in tokens {
        cluster.assert_revoked_everywhere(token).await;
    }
    assert_eq!(cluster.node(2).refresh(&session).await, refused("invalid_grant"));
    cluster.assert_valid_everywhere(&untouched.access_token).await;
}
