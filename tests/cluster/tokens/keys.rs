//! Guarantee 4: a key is rotated, or invalidated, on every node at once.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::join_all;
use quorate_actors::keys::{assert_disowned, cached_token, verify};
use quorate_actors::operator::{Operator, column, kid, text, time};
use quorate_harness::{assert_members, eventually, jwt};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn after_a_rotation_on_any_node_no_node_signs_with_the_old_key() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;

    for rotating in cluster.nodes() {
        let before = rotating.open_session("ada").await;
        let next = admin.kids("ES256", "next").await;

        let rotation = admin.on(rotating).rotate().await;

        assert_members(&rotation, json!({ "kid": next[0], "previous_kid": kid(&before.access_token), "alg": "ES256" }));
        for node in cluster.nodes() {
            assert_eq!(kid(&node.client_token().await.unwrap()), next[0]);
            assert_eq!(kid(&node.open_session("bob").await.access_token), next[0]);
        }
        cluster.assert_valid_everywhere(&before.access_token).await;
        assert_eq!(kid(&rotating.refresh(&before).await.unwrap().access_token), next[0]);
        let retired = admin.key(&kid(&before.access_token)).await;
        assert_eq!(retired["state"], "retired");
        assert!(time(&retired["rotated_out_at"]) < time(&retired["expires_at"]));
    }
}

#[tokio::test]
async fn concurrent_rotations_form_one_chain() {
    let cluster = three_nodes().start().await;
    let admin = &Operator::admin(&cluster).await;
    let mut link = kid(&cluster.node(0).client_token().await.unwrap());

    let rotations = join_all((0..6).map(async |n| admin.on(cluster.node(n % 3)).rotate().await)).await;

    let mut successors: HashMap<_, _> =
        rotations.iter().map(|rotation| (text(&rotation["previous_kid"]), text(&rotation["kid"]))).collect();
    for _ in &rotations {
        link = successors.remove(link.as_str()).expect("an unbroken chain").to_owned();
    }
    for node in cluster.nodes() {
        assert_eq!(admin.on(node).kids("ES256", "active").await, [link.as_str()]);
        assert_eq!(admin.on(node).kids("ES256", "next").await.len(), 1);
    }
}

#[tokio::test]
async fn the_schedule_fires_once_for_the_cluster_across_a_failover() {
    let interval = Duration::from_secs(4);
    let cluster = three_nodes().flag("--key-rotation-interval", interval.as_secs()).start().await;
    let leader = cluster.leader().await;
    let admin = Operator::admin(&cluster).await.on(cluster.others(leader)[0]);
    let activations = async |at_least: usize| {
        eventually("the schedule fires", async || {
            let reply = admin.get("keys?limit=1000").await;
            let signers = reply.json["items"].as_array()?.iter().filter(|key| key["state"] != "next");
            let mut times: Vec<_> =
                signers.filter(|key| key["alg"] == "ES256").map(|key| time(&key["activated_at"])).collect();
            times.sort();
            (times.len() >= at_least).then_some(times)
        })
        .await
    };

    let before = activations(2).await;
    leader.kill();
    let after = activations(before.len() + 2).await;

    for pair in after.windows(2) {
        assert!(pair[0] + interval <= pair[1], "two rotations in one interval: {after:?}");
    }
    let events = admin.events("kind=key.rotate").await;
    assert!(events.len() >= 3 && events.iter().all(|event| event["actor"] == "system"), "{events:?}");
}

#[tokio::test]
async fn the_cooldown_stops_staff_on_every_node_and_is_reported_but_does_not_stop_a_super() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    let rotation = admin.rotate().await;

    for node in cluster.nodes() {
        assert_eq!(staff.on(node).post("keys/rotate").await.expect_problem(409)["code"], "cooldown");
    }

    assert_eq!(admin.rotate().await["previous_kid"], rotation["kid"]);
    let reports = admin.events("actor=operator:sam&kind=key.rotate").await;
    assert_eq!(column(&reports, "outcome"), ["cooldown"; 3]);
    assert!(reports.iter().all(|report| report["suspicious"] == true));
}

#[tokio::test]
async fn only_a_retired_key_can_be_invalidated_and_then_no_node_accepts_it() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    let token = cached_token(&cluster).await;
    let path = format!("keys/{}", kid(&token));

    admin.get("keys/unknown").await.expect_problem(404);
    admin.delete("keys/unknown").await.expect_problem(404);
    admin.delete(&path).await.expect_problem(409);
    admin.delete(&format!("keys/{}", admin.kids("ES256", "next").await[0])).await.expect_problem(409);
    admin.rotate().await;
    cluster.assert_valid_everywhere(&token).await;

    let key = admin.delete(&path).await.expect(200);

    assert_disowned(&cluster, &token).await;
    assert_eq!(key["state"], "invalidated");
    assert!(time(&key["invalidated_at"]) >= time(&key["rotated_out_at"]));
    admin.delete(&path).await.expect_problem(409);
    let attempts = admin.events("kind=key.invalidate").await;
    assert!(attempts.iter().any(|event| event["target"] == kid(&token) && event["suspicious"] == true), "{attempts:?}");
}

#[tokio::test]
async fn cleaning_invalidates_every_retired_key_and_no_other() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    admin.post("keys/clean").await.expect_problem(409);
    let mut old = Vec::new();
    for _ in 0..2 {
        old.push(cached_token(&cluster).await);
        admin.rotate().await;
    }
    let current = cached_token(&cluster).await;

    let cleaned = admin.post("keys/clean").await.expect(200);

    let cleaned = cleaned["invalidated"].as_array().unwrap();
    assert_eq!(cleaned.len(), 2);
    for token in &old {
        assert_disowned(&cluster, token).await;
        assert!(cleaned.contains(&json!(kid(token))));
    }
    cluster.assert_valid_everywhere(&current).await;
    admin.post("keys/clean").await.expect_problem(409);
}

#[tokio::test]
async fn a_leaked_key_is_replaced_and_refused_in_one_step_and_sessions_go_on() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    let session = cluster.node(1).open_session("ada").await;
    cluster.assert_valid_everywhere(&session.access_token).await;
    let path = format!("keys/{}/leaked", kid(&session.access_token));

    let answer = admin.post(&path).await.expect(200);

    assert_disowned(&cluster, &session.access_token).await;
    let renewed = cluster.node(2).refresh(&session).await.unwrap().access_token;
    assert_eq!(answer["active_kid"], kid(&renewed));
    cluster.assert_valid_everywhere(&renewed).await;
    admin.post(&path).await.expect_problem(409);
    admin.post("keys/unknown/leaked").await.expect_problem(404);
}

#[tokio::test]
async fn each_algorithm_signs_tokens_that_another_library_verifies_and_survives_a_restart() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let mut tokens = Vec::new();

    for alg in ["ES256", "RS256", "EdDSA"] {
        let rotation = admin.post_json("keys/rotate", json!({ "alg": alg })).await.expect(201);
        let client = cluster.create_client(&alg.to_lowercase(), json!({ "token_profile": { "alg": alg } })).await;
        let client = node.acting_as(&client);
        let session = client.refresh(&client.open_session("ada").await).await.unwrap();

        assert!(text(&rotation["public_pem"]).starts_with("-----BEGIN PUBLIC KEY-----\n"));
        for token in [session.access_token, client.client_token().await.unwrap()] {
            assert_members(&jwt::header(&token), json!({ "alg": alg, "kid": rotation["kid"] }));
            assert_eq!(verify(&node.jwks().await, &token)["client_id"], alg.to_lowercase());
            tokens.push(token);
        }
    }

    for alg in ["none", "ES384"] {
        admin.post_json("keys/rotate", json!({ "alg": alg })).await.expect_problem(400);
    }
    node.restart().await;
    for token in &tokens {
        cluster.assert_valid_everywhere(token).await;
    }
}
