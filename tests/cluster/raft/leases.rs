//! Read leases: a holder answers alone, and nobody learns of a revocation while a holder could contradict it.
//!
//! No speed is asserted. The lease is long enough for several requests, and what is asserted is their order.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use quorate_harness::{Cluster, Failure, Node, Tokens, eventually, refused};
use serde_json::json;

use crate::three_nodes;

const LEASE: Duration = Duration::from_secs(10);

#[tokio::test]
async fn a_holder_answers_with_every_link_cut_until_its_lease_runs_out() {
    let (cluster, session) = start().await;
    let (holder, token) = (holder(&cluster), &session.access_token);

    cluster.cut_every_link().await;

    holder.validate(token).await.unwrap();
    holder.validate(&holder.client_token().await.unwrap()).await.unwrap();
    let by_quorum = holder.validate_with(json!({ "token": token, "consistency": "quorum" })).await;
    assert_eq!(by_quorum, Err(Failure::Unavailable));
    let lapsed = eventually("the lease runs out", async || holder.validate(token).await.err()).await;
    assert_eq!(lapsed, Failure::Unavailable);
    assert_eq!(holder.client_token().await, Err(Failure::Unavailable));
}

#[tokio::test]
async fn a_holder_that_lags_never_refuses_a_session_just_opened() {
    let (cluster, old) = start().await;
    let holder = holder(&cluster);

    holder.cut_inbound().await;
    let new = cluster.leader().await.open_session("grace").await;

    holder.validate(&old.access_token).await.unwrap();
    assert_eq!(holder.validate(&new.access_token).await, Err(Failure::Unavailable));
    let (verdict, ()) = tokio::join!(holder.validate(&new.access_token), async { holder.heal() });
    verdict.unwrap();
}

#[tokio::test]
async fn a_batch_with_one_token_that_a_holder_cannot_know_gets_no_verdict_at_all() {
    let (cluster, old) = start().await;
    let holder = holder(&cluster);

    holder.cut_inbound().await;
    let new = cluster.leader().await.open_session("grace").await;

    let ask =
        || holder.post("/v1/validate").json(json!({ "tokens": [old.access_token, new.access_token], "claims": false }));
    ask().send().await.expect_problem(503);
    let (reply, ()) = tokio::join!(ask().send(), async { holder.heal() });
    assert_eq!(reply.expect(200), json!({ "results": [{ "valid": true }, { "valid": true }] }));
}

#[tokio::test]
async fn a_revocation_waits_for_a_cut_off_holder_even_via_a_node_that_holds_no_lease() {
    let (cluster, session) = start().await;
    let abstainer = restart_a_follower(&cluster, "--consistency", "quorum").await;

    holder(&cluster).cut_inbound().await;

    assert_holder_is_waited_out(&cluster, abstainer, &session).await;
}

#[tokio::test]
async fn an_elected_leader_waits_out_the_leases_of_a_dead_one() {
    let (cluster, session) = start().await;

    holder(&cluster).cut_inbound().await;
    cluster.leader().await.kill();

    assert_holder_is_waited_out(&cluster, cluster.leader().await, &session).await;
}

#[tokio::test]
async fn a_leader_that_had_heard_nothing_for_longer_than_a_lease_waits_from_when_its_voter_last_did() {
    let (cluster, session) = start().await;
    let (old, heir) = (cluster.leader().await, cluster.follower().await);

    // Cut off so, it can still ask for votes, and the other voter cannot ask for its.
    let cut_at = Cell::new(None);
    eventually("the heir has the whole log, and has heard nothing for longer than a lease", async || {
        if heir.raft().await?.applied < old.raft().await?.applied {
            heir.heal();
            cut_at.set(None);
        } else if cut_at.get().is_none() {
            heir.cut_inbound().await;
            cut_at.set(Some(Instant::now()));
        }
        cut_at.get().filter(|at| at.elapsed() > LEASE + LEASE / 10)
    })
    .await;
    holder(&cluster).cut_inbound().await;
    old.kill();
    assert_eq!(cluster.leader().await.name(), heir.name());
    heir.heal();

    assert_holder_is_waited_out(&cluster, heir, &session).await;
}

#[tokio::test]
async fn an_heir_with_a_shorter_duration_waits_out_the_longer_and_then_gives_its_own() {
    let (cluster, session) = start().await;
    let heir = restart_a_follower(&cluster, "--lease-duration", "1s").await;

    holder(&cluster).cut_inbound().await;
    transfer(&cluster, heir).await;

    assert_holder_is_waited_out(&cluster, heir, &session).await;
    cluster.heal();
    for node in cluster.nodes() {
        node.holds_lease(Duration::from_secs(1)).await;
    }
}

#[tokio::test]
async fn an_heir_that_gives_no_leases_waits_out_those_that_were_given() {
    let (cluster, session) = start().await;
    let heir = restart_a_follower(&cluster, "--consistency", "quorum").await;

    holder(&cluster).cut_inbound().await;
    transfer(&cluster, heir).await;

    assert_holder_is_waited_out(&cluster, heir, &session).await;
}

#[tokio::test]
async fn a_removed_holder_never_calls_a_revoked_token_valid() {
    let (cluster, session) = start().await;
    let (leader, holder) = (cluster.leader().await, holder(&cluster));

    // Asleep, it cannot learn of its removal and stop.
    holder.pause();
    holder.cut_inbound().await;
    cluster.admin(leader).await.text(&format!("cluster remove {} --yes", holder.name())).await;
    leader.revoke_session(&session).await.unwrap();
    cluster.cut_every_link().await;
    holder.resume();

    assert_eq!(holder.validate(&session.access_token).await, Err(Failure::Unavailable));
}

#[tokio::test]
async fn in_quorum_mode_no_node_answers_alone() {
    let cluster = three_nodes().proxied().flag("--consistency", "quorum").flag("--quorum-timeout", "2s").start().await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);
    let (revoked, kept) = (leader.open_session("ada").await, leader.open_session("grace").await);
    cluster.assert_valid_everywhere(&kept.access_token).await;

    follower.cut_inbound().await;
    leader.revoke_session(&revoked).await.unwrap();
    assert_eq!(follower.validate(&revoked.access_token).await, Err(Failure::Unavailable));

    cluster.cut_every_link().await;
    let verdicts = join_all(cluster.nodes().iter().map(|node| node.validate(&kept.access_token))).await;
    assert_eq!(verdicts, vec![Err(Failure::Unavailable); 3]);
}

/// Three voters and the [`holder`], all with leases, and a session that all of them know.
async fn start() -> (Cluster, Tokens) {
    let blueprint = three_nodes().proxied().flag("--lease-duration", LEASE.as_secs()).flag("--quorum-timeout", "3s");
    // Slow elections keep a busy machine from changing the leader in the middle of a story.
    let mut cluster = blueprint.flag("--timing", "wan").start().await;
    cluster.add_node(0);
    holder(&cluster).set_switch("--learner");
    holder(&cluster).start().await;
    join_all(cluster.nodes().iter().map(|node| node.holds_lease(LEASE))).await;
    let session = cluster.node(0).open_session("ada").await;
    cluster.assert_valid_everywhere(&session.access_token).await;
    (cluster, session)
}

/// A learner, so that it can be cut off without changing who may lead.
fn holder(cluster: &Cluster) -> &Node {
    cluster.node(3)
}

async fn restart_a_follower<'a>(cluster: &'a Cluster, flag: &str, value: &str) -> &'a Node {
    let follower = cluster.follower().await;
    follower.set_flag(flag, value);
    follower.restart().await;
    cluster.settles(follower, &["n1", "n2", "n3"], &["n4"]).await;
    follower
}

async fn transfer(cluster: &Cluster, heir: &Node) {
    cluster.admin(heir).await.text(&format!("cluster transfer-leader {}", heir.name())).await;
}

/// Revokes `session` via `revoker` while the holder, which is cut off, still has its lease.
async fn assert_holder_is_waited_out(cluster: &Cluster, revoker: &Node, session: &Tokens) {
    let (holder, token, revealed) = (holder(cluster), &session.access_token, Cell::new(false));
    let revocation = async {
        revoker.revoke_session(session).await.unwrap();
        revealed.set(true);
    };
    let witnesses = cluster.running().filter(|node| node.name() != holder.name()).map(async |node| {
        let refuses = async || (node.validate(token).await == refused("revoked")).then_some(());
        eventually("a voter says revoked", refuses).await;
        revealed.set(true);
    });
    let meanwhile = async {
        revoker.refresh(&revoker.open_session("grace").await).await.unwrap();
        assert!(!revealed.get(), "opening or refreshing waited for the lease, or the revocation did not");
        holder.validate(token).await.expect("the holder still has its lease");
        eventually("the holder is asked after the revocation is known", async || {
            let known = revealed.get();
            // It may wait for a barrier, but a lease answers at once, so the next question must not wait its turn.
            let verdict = tokio::time::timeout(LEASE / 20, holder.validate(token)).await;
            assert!(!(known && matches!(verdict, Ok(Ok(_)))), "the holder said valid after another said revoked");
            known.then_some(())
        })
        .await;
    };
    tokio::join!(revocation, join_all(witnesses), meanwhile);
    assert!(holder.validate(token).await.is_err());
}
