//! Lifetimes and leeway.

use std::time::{Duration, SystemTime};

use quorate_actors::clock::{advance, wall_time};
use quorate_actors::operator::Operator;
use quorate_harness::{Endpoint, Failure, Tokens, jwt, refused};
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn an_access_token_expires_even_when_cached_and_its_session_goes_on() {
    let cluster = one_node().flag("--access-token-ttl", "2s").start().await;
    let node = cluster.node(0);
    let session = node.open_session("ada").await;

    let failure = as_time_passes("the token expires", async || node.validate(&session.access_token).await.err()).await;

    assert_eq!(failure, Failure::Refused("expired".into()));
    assert!(wall_time() >= expiry(&session.access_token), "it was refused early");
    assert_eq!(node.introspect(&session.access_token).await, Ok(json!({ "active": false })));
    node.refresh(&session).await.unwrap();
}

#[tokio::test]
async fn leeway_keeps_a_token_valid_past_its_expiry_and_a_revocation_in_force() {
    let cluster = one_node().flag("--access-token-ttl", "1s").flag("--leeway", "5m").start().await;
    let node = cluster.node(0);
    let (kept, revoked) = (node.client_token().await.unwrap(), node.client_token().await.unwrap());
    node.revoke(&revoked).await.unwrap();

    advance(Duration::from_secs(4));
    Operator::admin(&cluster).await.post("sweep").await.expect(200);

    node.validate(&kept).await.unwrap();
    assert_eq!(node.validate(&revoked).await, refused("revoked"));
}

#[tokio::test]
async fn a_session_lasts_from_its_last_use_up_to_an_absolute_limit() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let days = |count: u64| Duration::from_secs(count * 86_400);

    let session = node.refresh(&node.open_session("ada").await).await.unwrap();
    assert_eq!(lasts(node, &session, "last_used_at").await, days(7));

    let patient = cluster.create_client("patient", json!({ "refresh_token_ttl": days(90).as_secs() })).await;
    let node = node.acting_as(&patient);
    let session = node.refresh(&node.open_session("ada").await).await.unwrap();
    assert_eq!(lasts(&node, &session, "created_at").await, days(30));
}

#[tokio::test]
async fn refreshing_keeps_a_session_from_idling_out_but_not_from_its_limit() {
    let cluster = one_node().flag("--refresh-token-ttl", "3s").flag("--session-ttl", "5s").start().await;
    let node = cluster.node(0);
    let opened = wall_time();
    let (idle, mut busy) = (node.open_session("ada").await, node.open_session("ada").await);

    let failure = as_time_passes("the session reaches its limit", async || {
        node.refresh(&busy).await.map(|next| busy = next).err()
    })
    .await;

    assert_eq!(failure, Failure::Refused("invalid_grant".into()));
    assert!(wall_time().duration_since(opened).unwrap() > Duration::from_millis(3900), "it idled out while in use");
    assert_eq!(node.refresh(&idle).await, refused("invalid_grant"));
    assert_eq!(node.validate(&busy.access_token).await, refused("expired"), "no token outlives its session");
}

fn expiry(token: &str) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(jwt::claims(token)["exp"].as_u64().unwrap())
}

/// The time from one of a session's timestamps to its expiry, to the nearest minute.
async fn lasts(node: &Endpoint, tokens: &Tokens, since: &str) -> Duration {
    let session = node.session(tokens).await.unwrap();
    let time = |member: &str| humantime::parse_rfc3339(session[member].as_str().unwrap()).unwrap();
    let seconds = time("expires_at").duration_since(time(since)).unwrap().as_secs();
    Duration::from_secs((seconds + 30) / 60 * 60)
}
