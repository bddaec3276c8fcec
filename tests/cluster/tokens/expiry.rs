//! Lifetimes, leeway, and the sweeps that clear away what has expired.

use std::time::{Duration, SystemTime};

use quorate_harness::{Endpoint, Failure, Tokens, eventually, jwt, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn an_access_token_expires_even_when_cached_and_its_session_goes_on() {
    let cluster = one_node().flag("--access-token-ttl", "2s").start().await;
    let node = cluster.node(0);
    let session = node.open_session("ada").await;

    let failure = eventually("the token expires", async || node.validate(&session.access_token).await.err()).await;

    assert_eq!(failure, Failure::Refused("expired".into()));
    assert!(SystemTime::now() >= expiry(&session.access_token), "it was refused early");
    assert_eq!(node.introspect(&session.access_token).await, Ok(json!({ "active": false })));
    node.refresh(&session).await.unwrap();
}

#[tokio::test]
async fn leeway_keeps_a_token_valid_past_its_expiry_and_a_revocation_in_force() {
    let cluster =
        one_node().flag("--access-token-ttl", "1s").flag("--leeway", "5m").flag("--sweep-interval", "1s").start().await;
    let node = cluster.node(0);
    let (kept, revoked) = (node.client_token().await.unwrap(), node.client_token().await.unwrap());
    node.revoke(&revoked).await.unwrap();

    let well_past = expiry(&revoked) + Duration::from_secs(2);
    eventually("sweeps have had their chance", async || (SystemTime::now() > well_past).then_some(())).await;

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
    let opened = SystemTime::now();
    let (idle, mut busy) = (node.open_session("ada").await, node.open_session("ada").await);

    let failure =
        eventually("the session reaches its limit", async || node.refresh(&busy).await.map(|next| busy = next).err())
            .await;

    assert_eq!(failure, Failure::Refused("invalid_grant".into()));
    assert!(opened.elapsed().unwrap() > Duration::from_millis(3900), "it idled out while in use");
    assert_eq!(node.refresh(&idle).await, refused("invalid_grant"));
    assert_eq!(node.validate(&busy.access_token).await, refused("expired"), "no token outlives its session");
}

#[tokio::test]
async fn sweeps_clear_expired_sessions_from_every_node_under_a_new_leader_too() {
    let cluster = three_nodes().flag("--sweep-interval", "1s").start().await;
    let brief = cluster.create_client("brief", json!({ "access_token_ttl": 2, "refresh_token_ttl": 2 })).await;
    let leader = cluster.leader().await;
    let lasting = leader.open_session("ada").await;
    let as_brief = leader.acting_as(&brief);
    let (abandoned, revoked) = (as_brief.open_session("ada").await, as_brief.open_session("ada").await);
    as_brief.revoke_session(&revoked).await.unwrap();

    leader.kill();

    for node in cluster.running() {
        let node = node.acting_as(&brief);
        for session in [&abandoned, &revoked] {
            let is_gone = async || matches!(node.session(session).await, Err(Failure::Refused(_))).then_some(());
            eventually("the session is swept", is_gone).await;
            assert_eq!(node.validate(&session.access_token).await, refused("expired"));
            assert_eq!(node.refresh(session).await, refused("invalid_grant"));
        }
    }
    cluster.assert_valid_everywhere(&lasting.access_token).await;
}

#[tokio::test]
async fn a_swept_revocation_is_not_undone_by_more_leeway() {
    let cluster = one_node()
        .flag("--access-token-ttl", "2s")
        .flag("--refresh-token-ttl", "2s")
        .flag("--sweep-interval", "1s")
        .start()
        .await;
    let node = cluster.node(0);
    let token = node.client_token().await.unwrap();
    node.revoke(&token).await.unwrap();
    // It expires no sooner than the token, so when it is gone the record of the revocation is too.
    let witness = node.open_session("ada").await;
    eventually("a sweep has passed", async || node.session(&witness).await.err()).await;

    node.set_flag("--leeway", "5m");
    node.restart().await;

    assert_eq!(node.validate(&token).await, refused("expired"));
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
