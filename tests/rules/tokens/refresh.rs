//! Who may refresh, with what scope, and what a replay or a grace does.

use quorate_harness::{Failure, Tokens, jwt, refused};
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn the_grace_runs_out_however_often_it_is_used() {
    let cluster = one_node().start().await;
    let node = cluster.node(0).acting_as(&cluster.create_client("browser", json!({ "refresh_grace": 1 })).await);
    let first = node.open_session("ada").await;
    let second = node.refresh(&first).await.unwrap();

    let failure = as_time_passes("the grace is over", async || node.refresh(&first).await.err()).await;

    assert_eq!(failure, Failure::Refused("invalid_grant".into()));
    cluster.assert_revoked_everywhere(&second.access_token).await;
}

#[tokio::test]
async fn another_clients_attempt_leaves_the_session_untouched() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let rival = node.acting_as(&cluster.create_client("rival", json!({ "refresh_grace": 10 })).await);
    let spent = node.open_session("ada").await;
    let current = node.refresh_with_key(&spent, "key").await.unwrap();

    assert_eq!(rival.refresh(&current).await, refused("invalid_grant"));
    assert_eq!(rival.refresh(&spent).await, refused("invalid_grant"));
    assert_eq!(rival.refresh_with_key(&spent, "key").await, refused("invalid_grant"));

    node.validate(&current.access_token).await.unwrap();
    node.refresh(&current).await.unwrap();
}

#[tokio::test]
async fn an_altered_refresh_token_changes_nothing() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let session = node.open_session("ada").await;

    let altered = session.refresh_token.char_indices().map(|(at, letter)| {
        let mut token = session.refresh_token.clone();
        token.replace_range(at..=at, if letter == 'A' { "B" } else { "A" });
        token
    });
    for refresh_token in altered.chain([session.access_token.clone()]) {
        assert_eq!(node.refresh(&Tokens { refresh_token, ..session.clone() }).await, refused("invalid_grant"));
    }

    node.refresh(&session).await.unwrap();
}

#[tokio::test]
async fn a_refresh_may_narrow_the_scope_but_not_widen_it() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let refresh = |tokens: &Tokens, scope| {
        let fields = [("grant_type", "refresh_token"), ("refresh_token", &tokens.refresh_token), ("scope", scope)];
        node.oauth("token", &fields).send()
    };

    let narrowed = refresh(&node.open_session("ada").await, "read").await.expect(200);
    assert_eq!(jwt::claims(narrowed["access_token"].as_str().unwrap())["scope"], "read");

    let reader = node.try_open_session(json!({ "subject": "ada", "scope": "read" })).await.unwrap();
    refresh(&reader, "read write").await.expect_oauth_error(400, "invalid_scope");
    node.refresh(&reader).await.expect("a refused refresh does not spend the token");
}

#[tokio::test]
async fn a_replay_ends_the_family_even_if_it_asks_for_a_scope_that_it_cannot_have() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let spent = node.open_session("ada").await;
    let current = node.refresh(&spent).await.unwrap();

    let form = [("grant_type", "refresh_token"), ("refresh_token", &spent.refresh_token), ("scope", "everything")];
    node.oauth("token", &form).send().await.expect_oauth_error(400, "invalid_grant");

    cluster.assert_revoked_everywhere(&current.access_token).await;
}
