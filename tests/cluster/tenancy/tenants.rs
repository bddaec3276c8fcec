//! What a tenant's suspension, or its rule about replays, ends on every node.

use quorate_actors::tenant::{Tenant, assert_problem, refresh};
use quorate_harness::refused;
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

#[tokio::test]
async fn suspending_revokes_every_token_at_once_and_resuming_revives_none() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await.on(cluster.follower().await);
    let client = cluster.node(1).acting_as(&acme.add_client("shop", json!({})).await);
    acme.add_client("till", json!({})).await;
    let (admin, opened) = (acme.add_admin("ada").await, client.open_session("bob").await);
    let (own, service) = (client.client_token().await.unwrap(), client.service_token("till").await.unwrap());
    let bystander = cluster.node(0).open_session("ada").await;
    let issued = [&admin.access_token, &opened.access_token, &own, &service];
    for token in issued {
        acme.assert_valid(token).await;
    }

    assert_eq!(acme.act("/suspend").await.expect(200)["state"], "suspended");

    for token in issued {
        acme.assert_revoked(token).await;
    }
    cluster.assert_valid_everywhere(&bystander.access_token).await;
    assert_problem(acme.login("ada", json!({})).send().await, 403, "tenant_suspended");
    assert_eq!(client.try_open_session(json!({ "subject": "bob" })).await, refused("tenant_suspended"));
    assert_eq!(client.oauth("token", &[("grant_type", "client_credentials")]).send().await.status, 403);
    acme.act("/suspend").await.expect_problem(409);

    assert_eq!(acme.act("/resume").await.expect(200)["state"], "active");

    acme.assert_valid(&client.client_token().await.unwrap()).await;
    acme.assert_valid(&acme.sign_in("ada").await.access_token).await;
    for token in issued {
        acme.assert_revoked(token).await;
    }
    acme.assert_ended(&admin).await;
    assert_eq!(client.refresh(&opened).await, refused("invalid_grant"));
    acme.act("/resume").await.expect_problem(409);
}

#[tokio::test]
async fn a_replay_ends_all_of_a_subjects_sessions_only_where_the_tenant_says_so() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let client = cluster.node(1).acting_as(&acme.add_client("shop", json!({})).await);
    acme.add_user("ada").await;
    let (signed_in, opened) = (acme.sign_in("ada").await, client.open_session("ada").await);
    let (neighbour, namesake) = (client.open_session("bob").await, cluster.node(0).open_session("ada").await);
    let replay = async || {
        let first = acme.sign_in("ada").await;
        let second = refresh(cluster.node(1), &first).await.unwrap();
        assert_eq!(refresh(cluster.node(2), &first).await, refused("invalid_grant"));
        acme.assert_revoked(&second.access_token).await;
    };

    replay().await;
    acme.assert_valid(&signed_in.access_token).await;
    acme.assert_valid(&opened.access_token).await;

    acme.set(json!({ "replay_ends_all_sessions": true })).await;
    replay().await;
    acme.assert_ended(&signed_in).await;
    acme.assert_revoked(&opened.access_token).await;
    acme.assert_valid(&neighbour.access_token).await;
    cluster.assert_valid_everywhere(&namesake.access_token).await;
}
