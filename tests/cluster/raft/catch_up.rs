//! A node that is behind, wiped or new gets the cluster's state, by snapshot once the log has been compacted.

use futures_util::future::join_all;
use quorate_harness::{Cluster, Node, Tokens, eventually};

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_node_left_behind_catches_up_by_snapshot() {
    let cluster = three_nodes().flag("--snapshot-every", 20).start().await;
    let laggard = cluster.follower().await;
    let revoked = laggard.open_session("ada").await;

    laggard.kill();
    cluster.leader().await.revoke_session(&revoked).await.unwrap();
    let missed = write_until_compacted(&cluster.others(laggard)).await;
    laggard.start().await;

    laggard.logged(&["installed snapshot"]).await;
    assert_knows(&cluster, &missed, &revoked).await;

    // What it installed is on its own disk too.
    laggard.restart().await;
    assert_knows(&cluster, &missed, &revoked).await;
}

#[tokio::test]
async fn a_snapshot_overrules_what_a_running_node_had_cached() {
    let cluster = three_nodes().proxied().flag("--snapshot-every", 20).start().await;
    let laggard = cluster.follower().await;
    let revoked = laggard.open_session("ada").await;
    laggard.validate(&revoked.access_token).await.unwrap();

    laggard.cut_inbound().await;
    cluster.leader().await.revoke_session(&revoked).await.unwrap();
    let missed = write_until_compacted(&cluster.others(laggard)).await;
    laggard.heal();

    laggard.logged(&["installed snapshot"]).await;
    assert_knows(&cluster, &missed, &revoked).await;
    cluster.assert_valid_everywhere(&laggard.refresh(&missed[0]).await.unwrap().access_token).await;
}

#[tokio::test]
async fn a_wiped_node_returns_under_its_old_name_and_votes_again() {
    let cluster = three_nodes().start().await;
    // The lowest name is the one that would start a new cluster if it took the others for empty.
    let wiped = cluster.node(0);
    let (live, revoked) = (wiped.open_session("ada").await, wiped.open_session("ada").await);
    wiped.revoke_session(&revoked).await.unwrap();

    wiped.kill();
    wiped.wipe();
    wiped.start().await;
    assert_knows(&cluster, &[live], &revoked).await;

    becomes_a_voter(wiped).await;
    wiped.open_session("ada").await;
    cluster.node(1).kill();
    cluster.leader().await;
    cluster.assert_valid_everywhere(&wiped.open_session("grace").await.access_token).await;
}

#[tokio::test]
async fn a_new_node_joins_by_snapshot_and_is_promoted() {
    let mut cluster = one_node().flag("--snapshot-every", 20).start().await;
    let revoked = cluster.node(0).open_session("ada").await;
    cluster.node(0).revoke_session(&revoked).await.unwrap();
    let missed = write_until_compacted(&[cluster.node(0)]).await;

    let newcomer = cluster.add_node(0);
    let newcomer = cluster.node(newcomer);
    newcomer.start().await;

    newcomer.logged(&["installed snapshot"]).await;
    assert_knows(&cluster, &missed, &revoked).await;
    becomes_a_voter(newcomer).await;
    cluster.assert_valid_everywhere(&newcomer.open_session("grace").await.access_token).await;
}

#[tokio::test]
async fn a_namesake_cannot_replace_a_member_that_the_quorum_needs() {
    let mut cluster = three_nodes().start().await;
    let impostor = cluster.add_node(0);
    let (impostor, leader) = (cluster.node(impostor), cluster.leader().await);
    let [dead, needed, ..] = cluster.others(leader)[..] else { panic!("two followers") };
    dead.kill();

    impostor.set_flag("--name", needed.name());
    impostor.set_flag("--join", leader.peer_address().to_string());
    impostor.spawn();
    impostor.logged(&["the quorum needs"]).await;

    cluster.leader().await.open_session("ada").await;
}

#[tokio::test]
async fn a_leader_that_finds_its_snapshot_damaged_stops_and_another_sends_one() {
    let cluster = three_nodes().flag("--snapshot-every", 20).start().await;
    let laggard = cluster.follower().await;
    laggard.kill();
    let leader = cluster.leader().await;
    let missed = write_until_compacted(&cluster.others(laggard)).await;

    let snapshot = leader.data_dir().join("snapshot");
    eventually("no snapshot is due", async || leader.raft().await.filter(|raft| raft.applied < raft.snapshot + 20))
        .await;
    std::fs::write(&snapshot, "this is not a snapshot").unwrap();
    laggard.spawn();

    leader.exit().await.assert_refused(&[snapshot.to_str().unwrap(), "damaged"]);
    laggard.ready().await;
    cluster.assert_valid_everywhere(&missed[0].access_token).await;
}

#[tokio::test]
async fn a_learner_that_has_just_died_is_not_given_a_vote() {
    let mut cluster = one_node().start().await;
    let learner = cluster.add_node(0);
    let (voter, learner) = (cluster.node(0), cluster.node(learner));
    learner.set_switch("--learner");
    learner.start().await;
    let admin = cluster.admin(voter).await;
    admin.json("cluster status").await;
    learner.kill();

    admin.text("cluster set-role n2 voter").await;

    // This fenced write outlasts the dead learner's lease, and so several chances to promote it.
    cluster.create_client("meanwhile", serde_json::json!({})).await;
    assert_eq!(admin.json("cluster status").await["members"][1]["role"], "learner");
    learner.start().await;
    becomes_a_voter(learner).await;
}

/// Opens sessions until none of `nodes` still has the log entries from before the call.
async fn write_until_compacted(nodes: &[&Node]) -> Vec<Tokens> {
    let applied = async |node: &&Node| node.raft().await.unwrap().applied;
    let before = join_all(nodes.iter().map(applied)).await.into_iter().max().unwrap();
    let mut sessions = Vec::new();
    eventually("the log is compacted", async || {
        for _ in 0..10 {
            sessions.push(nodes[0].open_session(&format!("subject-{}", sessions.len())).await);
        }
        let compacted = async |node: &&Node| node.raft().await.unwrap().purged > before;
        join_all(nodes.iter().map(compacted)).await.into_iter().all(|done| done).then_some(())
    })
    .await;
    sessions
}

async fn assert_knows(cluster: &Cluster, live: &[Tokens], revoked: &Tokens) {
    cluster.assert_revoked_everywhere(&revoked.access_token).await;
    for session in live {
        cluster.assert_valid_everywhere(&session.access_token).await;
    }
}

async fn becomes_a_voter(node: &Node) {
    eventually("the node is promoted", async || node.raft().await.filter(|raft| raft.role != "learner")).await;
}

/// Only a lower bound is asserted, which no slowness can fail.
#[tokio::test]
async fn a_dead_member_is_not_dialled_in_a_tight_loop() {
    let cluster = three_nodes().start().await;
    let (leader, dead) = (cluster.leader().await, cluster.follower().await);
    dead.kill();
    leader.open_session("ada").await;
    let in_its_place = tokio::net::TcpListener::bind(dead.peer_address()).await.unwrap();

    let began = std::time::Instant::now();
    for _ in 0..100 {
        tokio::time::timeout(quorate_harness::PATIENCE, in_its_place.accept()).await.unwrap().unwrap();
    }

    assert!(began.elapsed().as_millis() > 700, "it was dialled 100 times in {:?}", began.elapsed());
}
