//! Who loses a lease, and who gives it back.
//!
//! The lease is so long that a revocation which returns within a third of it cannot have waited one out.

use std::time::Duration;

use futures_util::future::join_all;
use quorate_harness::{Blueprint, Cluster, Link, Node, eventually, refused};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::{conditions, is_shown, recovers, shows};
use crate::three_nodes;

const LEASE: Duration = Duration::from_secs(10);
const FAR: Link = Link { round_trip: Duration::from_millis(300), bytes_per_second: None };

#[tokio::test]
async fn a_follower_that_is_told_to_stop_says_so_and_gives_its_lease_back() {
    let cluster = start(three_nodes().flag("--timing", "wan").flag("--shutdown-delay", "4s")).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);

    let (exit, ()) = tokio::join!(follower.terminate(), shows(&cluster, leader, follower, "stopping"));

    assert!(exit.status.success());
    assert!(revokes_without_waiting(leader).await);
}

#[tokio::test]
async fn a_follower_behind_slow_links_loses_its_lease_until_they_mend() {
    let cluster = start(three_nodes().proxied_by_link()).await;
    let slow = cluster.follower().await;
    let healthy = cluster.others(slow)[0];
    shape_links(&cluster, slow, FAR);

    revoke_until_suspended(&cluster, healthy, slow, async || ()).await;

    let session = healthy.open_session("ada").await;
    slow.validate(&session.access_token).await.unwrap();
    healthy.revoke_session(&session).await.unwrap();
    assert_eq!(slow.validate(&session.access_token).await, refused("revoked"));

    shape_links(&cluster, slow, Link::default());
    recovers(&cluster, healthy, slow).await;
    eventually("it holds a lease again", async || holds_lease(&cluster, healthy, slow).await.filter(|holds| *holds))
        .await;
}

#[tokio::test]
async fn a_follower_that_stutters_loses_its_lease() {
    let cluster = start(three_nodes()).await;
    let stutterer = cluster.follower().await;
    let stutter = async || {
        stutterer.pause();
        sleep(Duration::from_millis(400)).await;
        stutterer.resume();
    };
    revoke_until_suspended(&cluster, cluster.others(stutterer)[0], stutterer, stutter).await;
}

#[tokio::test]
async fn a_far_region_under_wan_timing_keeps_its_lease() {
    let cluster = start(three_nodes().proxied_by_link().flag("--timing", "wan")).await;
    let (leader, far) = (cluster.leader().await, cluster.follower().await);
    shape_links(&cluster, far, FAR);

    for _ in 0..12 {
        leader.revoke_session(&leader.open_session("ada").await).await.unwrap();
    }

    assert_eq!(conditions(&cluster, leader, far).await, json!([]));
    assert_eq!(holds_lease(&cluster, leader, far).await, Some(true));
}

async fn start(blueprint: Blueprint) -> Cluster {
    let cluster = blueprint.flag("--lease-duration", LEASE.as_secs()).start().await;
    join_all(cluster.nodes().iter().map(|node| node.holds_lease(LEASE))).await;
    cluster
}

fn shape_links(cluster: &Cluster, node: &Node, link: Link) {
    for other in cluster.others(node) {
        cluster.link(node, other).shape(link);
        cluster.link(other, node).shape(link);
    }
}

/// Revokes, each time during a `fault`, until `sick` has been suspended and delays nobody.
async fn revoke_until_suspended(cluster: &Cluster, healthy: &Node, sick: &Node, fault: impl AsyncFn()) {
    let revoke = async || {
        let session = healthy.open_session("ada").await;
        tokio::join!(fault(), healthy.revoke_session(&session)).1.unwrap();
    };
    // An election on a busy machine ends the suspension and makes revocations wait, so then the story starts again.
    eventually("the member is suspended, and delays nobody even when it is paused", async || {
        revoke().await;
        let suspended = conditions(cluster, healthy, sick).await == json!(["lease_suspended"])
            && is_shown(cluster, healthy, sick, "lease_suspended").await;
        (suspended && !holds_lease(cluster, healthy, sick).await?).then_some(())?;
        sick.pause();
        let prompt = revokes_without_waiting(healthy).await;
        sick.resume();
        prompt.then_some(())
    })
    .await;
}

async fn revokes_without_waiting(node: &Node) -> bool {
    let session = node.open_session("grace").await;
    timeout(LEASE / 3, node.revoke_session(&session)).await == Ok(Ok(()))
}

async fn holds_lease(cluster: &Cluster, asked: &Node, member: &Node) -> Option<bool> {
    let vitals = asked.get("/v1/admin/cluster/vitals").bearer(cluster.operator().await).outcome(200).await.ok()?;
    vitals["items"].as_array()?.iter().find(|listed| listed["name"] == member.name())?["vitals"]["lease"].as_bool()
}
