//! Guarantee 3: a refresh token has one successor, a replay ends its family, and an honest retry is not a replay.

use futures_util::future::join_all;
use quorate_harness::{Failure, Tokens, jwt, refused};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn three_sessions_of_one_subject_are_independent_families() {
    let cluster = three_nodes().start().await;
    let firsts = join_all(cluster.nodes().iter().map(|node| node.open_session("ada"))).await;

    let mut latest = firsts.clone();
    for node in cluster.nodes() {
        latest = join_all(latest.iter().map(async |tokens| node.refresh(tokens).await.unwrap())).await;
    }
    assert_eq!(cluster.node(0).refresh(&firsts[0]).await, refused("invalid_grant"));

    cluster.assert_revoked_everywhere(&latest[0].access_token).await;
    for survivor in &latest[1..] {
        cluster.assert_valid_everywhere(&survivor.access_token).await;
        cluster.node(1).refresh(survivor).await.unwrap();
    }
}

#[tokio::test]
async fn a_replay_of_any_spent_generation_on_another_node_ends_the_family() {
    let cluster = three_nodes().start().await;

    for replayed in 0..3 {
        let mut family = vec![cluster.node(0).open_session("ada").await];
        for generation in 0..3 {
            family.push(cluster.node(1).refresh(&family[generation]).await.unwrap());
        }

        assert_eq!(cluster.node(2).refresh(&family[replayed]).await, refused("invalid_grant"));

        for generation in &family {
            cluster.assert_revoked_everywhere(&generation.access_token).await;
        }
        assert_eq!(cluster.node(0).refresh(&family[3]).await, refused("invalid_grant"));
        let record = cluster.node(0).session(&family[0]).await.unwrap();
        assert!(record["revoked_reason"].as_str().unwrap().contains("replay"), "{record}");
    }
}

#[tokio::test]
async fn fifty_parallel_uses_across_three_nodes_have_one_winner() {
    let cluster = three_nodes().start().await;

    for _ in 0..3 {
        let first = cluster.node(0).open_session("ada").await;
        let outcomes = join_all(cluster.nodes().iter().cycle().take(50).map(|node| node.refresh(&first))).await;

        let (winners, losers): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
        assert_eq!(losers, vec![refused("invalid_grant"); 49]);
        // The other 49 were replays, so the winner's prize is void.
        cluster.assert_revoked_everywhere(&winners[0].as_ref().unwrap().access_token).await;
    }
}

#[tokio::test]
async fn tabs_that_refresh_at_once_within_the_grace_get_the_same_successor() {
    let cluster = three_nodes().start().await;
    let browser = cluster.create_client("browser", json!({ "refresh_grace": 10 })).await;
    let tabs: Vec<_> = cluster.nodes().iter().map(|node| node.acting_as(&browser)).collect();
    let first = tabs[0].open_session("ada").await;

    let seconds = join_all(tabs.iter().map(async |tab| tab.refresh(&first).await.unwrap())).await;

    for second in &seconds {
        assert_same_generation(second, &seconds[0]);
        cluster.assert_valid_everywhere(&second.access_token).await;
    }

    // The grace covers only the generation directly before the current one.
    let third = tabs[1].refresh(&seconds[0]).await.unwrap();
    assert_eq!(tabs[2].refresh(&first).await, refused("invalid_grant"));
    cluster.assert_revoked_everywhere(&third.access_token).await;
}

#[tokio::test]
async fn a_retry_with_the_same_key_after_the_leader_changed_gets_the_same_successor() {
    let cluster = three_nodes().start().await;
    let old_leader = cluster.leader().await;
    let first = old_leader.open_session("ada").await;
    let lost = old_leader.refresh_with_key(&first, "attempt-1").await.unwrap();

    old_leader.kill();
    let new_leader = cluster.leader().await;
    let retried = new_leader.refresh_with_key(&first, "attempt-1").await.unwrap();

    assert_same_generation(&retried, &lost);
    cluster.assert_valid_everywhere(&retried.access_token).await;

    assert_eq!(new_leader.refresh_with_key(&first, "attempt-2").await, refused("invalid_grant"));
    cluster.assert_revoked_everywhere(&retried.access_token).await;
    assert_eq!(new_leader.refresh_with_key(&first, "attempt-1").await, refused("invalid_grant"));
}

#[tokio::test]
async fn once_a_racing_revocation_returns_no_token_of_the_session_works() {
    let cluster = three_nodes().start().await;

    for round in 0..18 {
        let (refresher, revoker) = (cluster.node(round % 3), cluster.node(round / 3 % 3));
        let first = refresher.open_session("ada").await;

        let (refreshed, revoked) = tokio::join!(refresher.refresh(&first), revoker.revoke_session(&first));

        revoked.unwrap();
        let latest = refreshed.unwrap_or_else(|failure| {
            assert_eq!(failure, Failure::Refused("invalid_grant".into()));
            first.clone()
        });
        cluster.assert_revoked_everywhere(&first.access_token).await;
        cluster.assert_revoked_everywhere(&latest.access_token).await;
        assert_eq!(refresher.refresh(&latest).await, refused("invalid_grant"));
    }
}

#[track_caller]
fn assert_same_generation(one: &Tokens, other: &Tokens) {
    assert_eq!(one.refresh_token, other.refresh_token);
    assert_eq!(jwt::claims(&one.access_token)["jti"], jwt::claims(&other.access_token)["jti"]);
}
