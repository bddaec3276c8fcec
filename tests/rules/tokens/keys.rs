//! The life of a signing key: published, signing, retired, and at last swept or invalidated.

use std::time::{Duration, UNIX_EPOCH};

use quorate_actors::clock::wall_time;
use quorate_actors::keys::{assert_disowned, cached_token, is_published, verify};
use quorate_actors::operator::{Operator, kid, text, time};
use quorate_harness::jwt;
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn a_jwks_cached_just_before_a_rotation_verifies_tokens_from_before_and_after() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let before = node.client_token().await.unwrap();
    let cached = node.jwks().await;

    Operator::admin(&cluster).await.rotate().await;
    let after = node.client_token().await.unwrap();

    assert_ne!(kid(&before), kid(&after));
    for jwks in [cached, node.jwks().await] {
        assert_eq!(verify(&jwks, &before)["sub"], "app");
        assert_eq!(verify(&jwks, &after)["sub"], "app");
    }
}

#[tokio::test]
async fn staff_can_rotate_once_the_cooldown_is_over() {
    let cluster = one_node().flag("--rotation-cooldown", "1s").flag("--suspicion-limit", 1000).start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    let started = wall_time();
    admin.rotate().await;

    as_time_passes("staff may rotate", async || (staff.post("keys/rotate").await.status == 201).then_some(())).await;

    assert!(wall_time().duration_since(started).unwrap() >= Duration::from_secs(1));
}

#[tokio::test]
async fn the_limit_on_retired_keys_stops_a_rotation_but_not_the_answer_to_a_leak() {
    let cluster = one_node().flag("--max-retired-keys", 2).start().await;
    let admin = Operator::admin(&cluster).await;
    admin.rotate().await;
    let last = admin.rotate().await;

    assert_eq!(admin.post("keys/rotate").await.expect_problem(409)["code"], "too_many_keys");

    admin.post(&format!("keys/{}/leaked", text(&last["kid"]))).await.expect(200);
    admin.delete(&format!("keys/{}", text(&last["previous_kid"]))).await.expect(200);
    admin.rotate().await;
}

#[tokio::test]
async fn a_retired_key_verifies_until_its_tokens_expire_and_is_then_swept() {
    let short_lived = one_node().flag("--access-token-ttl", "3s").flag("--service-token-ttl", "3s");
    let cluster = short_lived.flag("--sweep-interval", "20ms").start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let token = node.client_token().await.unwrap();
    let expiry = UNIX_EPOCH + Duration::from_secs(jwt::claims(&token)["exp"].as_u64().unwrap());
    admin.rotate().await;

    as_time_passes("the key is swept", async || {
        let verdict = node.validate(&token).await;
        let published = is_published(&node.jwks().await, &kid(&token));
        assert!(wall_time() >= expiry || (verdict.is_ok() && published), "it went early: {verdict:?}");
        (admin.get(&format!("keys/{}", kid(&token))).await.status == 404).then_some(())
    })
    .await;

    assert!(!is_published(&node.jwks().await, &kid(&token)));
    node.validate(&token).await.unwrap_err();
}

#[tokio::test]
async fn a_retired_key_is_kept_for_the_longest_token_that_it_signed() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let client = cluster.create_client("patient", json!({ "access_token_ttl": 86_400 })).await;
    let token = cluster.node(0).acting_as(&client).client_token().await.unwrap();
    let shorten = cluster.node(0).patch("/v1/tenants/default/clients/patient").bearer(&admin.token);
    shorten.json(json!({ "access_token_ttl": 60 })).send().await.expect(200);

    admin.rotate().await;

    let expiry = UNIX_EPOCH + Duration::from_secs(jwt::claims(&token)["exp"].as_u64().unwrap());
    assert!(time(&admin.key(&kid(&token)).await["expires_at"]) >= expiry);
}

#[tokio::test]
async fn a_leaked_next_key_never_signs_and_a_leaked_retired_key_moves_nothing() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let token = cached_token(&cluster).await;
    let next = admin.kids("ES256", "next").await.remove(0);

    admin.post(&format!("keys/{next}/leaked")).await.expect(200);

    assert_eq!(admin.kids("ES256", "active").await, [kid(&token)]);
    assert_eq!(admin.key(&next).await["state"], "invalidated");
    let rotation = admin.rotate().await;
    assert_ne!(rotation["kid"], next);

    admin.post(&format!("keys/{}/leaked", kid(&token))).await.expect(200);
    assert_disowned(&cluster, &token).await;
    assert_eq!(admin.kids("ES256", "active").await, [text(&rotation["kid"])]);
}
