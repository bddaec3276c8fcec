//! Each change to a client holds on every node at once.

use quorate_actors::operator::CLIENTS;
use quorate_harness::{Credentials, jwt, refused};
use serde_json::json;

use crate::three_nodes;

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
