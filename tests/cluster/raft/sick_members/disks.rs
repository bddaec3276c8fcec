//! Disks that are slow, or that hang.

use std::time::Duration;

use quorate_harness::switches::{DELAYED, HANG, HANG_ALL, HANG_FOLDERS, HANG_SNAPSHOTS, SLOW_FSYNC_TENTHS, Switches};
use quorate_harness::{
    Blueprint, Cluster, Credentials, Failure, Node, Traffic, eventually, eventually_within, refused,
};
use serde_json::{Value, json};

use super::{recovers, shows};
use crate::{one_node, three_nodes};

const MIB: u64 = 1 << 20;
const BULK_BYTES: u64 = 200 << 10;
/// Unoptimised nodes take their time over so many megabytes.
const BULK_PATIENCE: Duration = Duration::from_secs(240);

struct Rig {
    cluster: Cluster,
    disks: Vec<Switches>,
}

#[tokio::test]
async fn a_leader_is_elected_when_every_fsync_takes_200_ms() {
    fails_over(2).await;
}

#[tokio::test]
async fn a_leader_is_elected_when_every_fsync_takes_a_second() {
    fails_over(10).await;
}

async fn fails_over(tenths: u8) {
    let rig = Rig::start(three_nodes()).await;
    let cluster = &rig.cluster;
    rig.disks.iter().for_each(|disk| disk.set(SLOW_FSYNC_TENTHS, tenths).unwrap());
    let session = eventually("a write succeeds", async || {
        cluster.node(0).try_open_session(json!({ "subject": "ada" })).await.ok()
    })
    .await;

    cluster.leader().await.kill();

    let leader = eventually_within(Duration::from_secs(10), "a leader is elected", async || {
        let views = futures_util::future::join_all(cluster.running().map(async |node| (node, node.raft().await)));
        views.await.into_iter().find_map(|(node, raft)| (raft?.role == "leader").then_some(node))
    });
    let leader = leader.await;
    eventually("a revocation succeeds", async || leader.revoke_session(&session).await.ok()).await;
    cluster.assert_revoked_everywhere(&session.access_token).await;
    assert!(rig.disks.iter().all(|disk| disk.get(DELAYED).unwrap() == 1), "a disk was not slow");
}

#[tokio::test]
async fn a_leader_whose_disk_hangs_says_so_and_hands_over() {
    let rig = Rig::start(three_nodes()).await;
    let (cluster, sick) = (&rig.cluster, rig.cluster.leader().await);
    let healthy = cluster.others(sick)[0];
    let (session, traffic) = (sick.open_session("ada").await, Traffic::start(cluster).await);
    traffic.withdraw(sick).await;

    rig.disk(sick).set(HANG, HANG_ALL).unwrap();

    says_that_its_disk_has_stalled(sick).await;
    let follows = async || sick.raft().await.filter(|raft| raft.role == "follower" && raft.leader.is_some());
    eventually("it follows another", follows).await;
    shows(cluster, healthy, sick, "disk_stalled").await;
    cluster.admin(healthy).await.refuses(&format!("cluster transfer-leader {}", sick.name()), &["disk"]).await;
    healthy.revoke_session(&session).await.unwrap();
    assert!(sick.validate(&session.access_token).await.is_err());

    rig.disk(sick).set(HANG, 0).unwrap();
    recovers(cluster, healthy, sick).await;
    assert_eq!(sick.validate(&session.access_token).await, refused("revoked"));
    traffic.finish().await.assert_kept(cluster).await;
}

#[tokio::test]
async fn an_idle_node_with_no_heir_says_that_its_disk_hangs_goes_on_validating_and_can_be_stopped() {
    let rig = Rig::start(one_node()).await;
    let node = rig.cluster.node(0);
    let session = node.open_session("ada").await;

    rig.disk(node).set(HANG, HANG_ALL).unwrap();

    says_that_its_disk_has_stalled(node).await;
    node.validate(&session.access_token).await.unwrap();
    assert!(node.terminate().await.status.success());
    rig.disk(node).set(HANG, 0).unwrap();
    node.start().await;
    node.validate(&session.access_token).await.unwrap();
}

/// That fsync is made on replication's own thread, so the node stops answering its peers.
#[tokio::test]
async fn a_leader_whose_disk_hangs_as_its_log_begins_a_file_says_so_is_replaced_and_can_be_stopped() {
    let rig = Rig::start(three_nodes().flag("--timing", "wan")).await;
    let (cluster, sick) = (&rig.cluster, rig.cluster.leader().await);
    let healthy = cluster.others(sick)[0];

    rig.disk(sick).set(HANG, HANG_FOLDERS).unwrap();
    eventually_within(BULK_PATIENCE, "the log begins a file", async || {
        let _ = write_bulk(cluster, healthy).await;
        (rig.disk(sick).get(DELAYED).unwrap() == 1).then_some(())
    })
    .await;

    says_that_its_disk_has_stalled(sick).await;
    assert!(sick.terminate().await.status.success());
    eventually("the others go on", async || write_bulk(cluster, healthy).await.ok()).await;
}

#[tokio::test]
async fn a_follower_whose_disk_hangs_stops_holding_the_log_and_later_gets_a_snapshot() {
    let rig = Rig::start(three_nodes().flag("--snapshot-every", 20)).await;
    let (cluster, leader, sick) = (&rig.cluster, rig.cluster.leader().await, rig.cluster.follower().await);
    let traffic = Traffic::start(cluster).await;
    traffic.withdraw(sick).await;

    rig.disk(sick).set(HANG, HANG_ALL).unwrap();

    shows(cluster, leader, sick, "disk_stalled").await;
    let written = leader.raft().await.unwrap().applied;
    eventually("the log is purged", async || leader.raft().await.filter(|raft| raft.purged > written)).await;
    shows(cluster, leader, sick, "needs_snapshot").await;

    rig.disk(sick).set(HANG, 0).unwrap();
    sick.logged(&["installed snapshot"]).await;
    recovers(cluster, leader, sick).await;
    traffic.finish().await.assert_kept(cluster).await;
}

#[tokio::test]
async fn the_log_is_bounded_while_a_snapshot_is_stuck_on_a_member_that_seems_well() {
    let rig = Rig::start(three_nodes().flag("--snapshot-every", 20).flag("--timing", "wan")).await;
    let (cluster, leader, sick) = (&rig.cluster, rig.cluster.leader().await, rig.cluster.follower().await);
    let write_bulk = async || {
        write_bulk(cluster, leader).await.unwrap();
        leader.raft().await.unwrap()
    };
    let left_at = leader.raft().await.unwrap().applied;
    sick.terminate().await;
    eventually("the log is purged", async || (write_bulk().await.purged > left_at).then_some(())).await;
    rig.disk(sick).set(HANG, HANG_SNAPSHOTS).unwrap();
    sick.spawn();
    eventually("a snapshot is stuck", async || (rig.disk(sick).get(DELAYED).unwrap() == 1).then_some(())).await;

    let stuck_at = leader.raft().await.unwrap().applied;
    eventually_within(BULK_PATIENCE, "the log is purged all the same", async || {
        let raft = write_bulk().await;
        assert!((raft.applied - raft.purged) * BULK_BYTES < 40 * MIB, "the log goes on growing: {raft:?}");
        (raft.purged > stuck_at).then_some(())
    })
    .await;

    assert!(!sick.log().contains("installed snapshot"));
    rig.disk(sick).set(HANG, 0).unwrap();
    recovers(cluster, leader, sick).await;
}

impl Rig {
    async fn start(blueprint: Blueprint) -> Self {
        let cluster = blueprint.lay_out();
        let disks = cluster.nodes().iter().map(Node::use_shim).collect();
        cluster.start_all().await;
        cluster.register_app().await;
        Self { cluster, disks }
    }

    fn disk(&self, node: &Node) -> &Switches {
        &self.disks[self.cluster.nodes().iter().position(|other| other.name() == node.name()).unwrap()]
    }
}

/// Makes the log grow and the state not: the id is taken, which is found only when the command is applied. A write that
/// succeeded would be in each snapshot for ten seconds, as its outcome, and a larger snapshot allows a larger log.
async fn write_bulk(cluster: &Cluster, node: &Node) -> Result<Value, Failure> {
    let uris = (0..BULK_BYTES / 1024).map(|number| format!("https://app.test/{number}/{}", "x".repeat(1000)));
    let client = json!({
        "client_id": Credentials::app().id,
        "name": "bulky",
        "grant_types": ["client_credentials"],
        "redirect_uris": uris.collect::<Vec<_>>(),
    });
    node.post("/v1/tenants/default/clients").bearer(cluster.operator().await).json(client).outcome(409).await
}

async fn says_that_its_disk_has_stalled(node: &Node) {
    let health = eventually("the disk is unhealthy", async || {
        Some(node.get("/health").send().await).filter(|health| health.json["checks"]["disk"]["status"] == "unhealthy")
    });
    let health = health.await;
    assert_eq!((health.status, &health.json["status"]), (503, &json!("unhealthy")));
    assert!(health.json["checks"]["disk"]["detail"].as_str().unwrap().contains("stalled"), "{}", health.text);
}
