//! Members are added, replaced and removed.

use quorate_harness::{Node, Traffic, assert_members, eventually};
use serde_json::json;

use super::ALL;
use crate::three_nodes;

#[tokio::test]
async fn a_cluster_grows_from_three_to_five_and_shrinks_back_by_its_leader_and_a_follower() {
    let mut cluster = three_nodes().start().await;
    let newcomers = [cluster.add_node(1), cluster.add_node(2)];
    let traffic = Traffic::start(&cluster).await;

    for index in newcomers {
        cluster.node(index).start().await;
        traffic.admit(cluster.node(index)).await;
    }
    cluster.settles(cluster.node(4), &["n1", "n2", "n3", "n4", "n5"], &[]).await;
    traffic.flows().await;

    for remove_leader in [true, false] {
        let leaving = if remove_leader { cluster.leader().await } else { cluster.follower().await };
        let staying: Vec<_> = cluster.running().filter(|node| node.name() != leaving.name()).collect();
        traffic.withdraw(leaving).await;
        cluster.admin(staying[0]).await.text(&format!("cluster remove {} --yes", leaving.name())).await;

        assert!(leaving.exit().await.output.contains("removed"));
        cluster.settles(staying[0], &staying.iter().map(|node| node.name()).collect::<Vec<_>>(), &[]).await;
        traffic.flows().await;
    }
    let ledger = traffic.finish().await;

    // Two of the three that are left are a majority, as they would not be of five.
    cluster.follower().await.kill();
    cluster.leader().await.open_session("ada").await;
    ledger.assert_kept(&cluster).await;
}

#[tokio::test]
async fn a_wiped_leader_is_replaced_under_its_old_name() {
    let cluster = three_nodes().start().await;
    let (wiped, traffic) = (cluster.leader().await, Traffic::start(&cluster).await);

    traffic.withdraw(wiped).await;
    wiped.kill();
    wiped.wipe();
    traffic.flows().await;
    wiped.start().await;
    traffic.admit(wiped).await;
    cluster.settles(wiped, ALL, &[]).await;

    // From here on, no write goes through without the replacement's vote.
    let other = cluster.others(wiped)[0];
    traffic.withdraw(other).await;
    other.kill();
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn a_permanent_learner_serves_and_gets_a_vote_only_when_told_to() {
    let mut cluster = three_nodes().start().await;
    let [learner, voter] = [cluster.add_node(0), cluster.add_node(0)].map(|index| cluster.node(index));
    let (admin, traffic) = (cluster.admin(cluster.node(0)).await, Traffic::start(&cluster).await);

    learner.set_switch("--learner");
    learner.start().await;
    traffic.admit(learner).await;
    // That a later arrival is promoted shows that the learner was passed over.
    voter.start().await;
    cluster.settles(learner, &["n1", "n2", "n3", "n5"], &["n4"]).await;
    let status = admin.json("cluster status").await;
    let listed = status["members"].as_array().unwrap().iter().find(|member| member["name"] == "n4").unwrap();
    assert_members(listed, json!({ "permanent_learner": true, "address": learner.peer_address() }));
    admin.refuses("cluster transfer-leader n4", &[]).await;
    traffic.flows().await;

    admin.text("cluster set-role n4 voter").await;
    admin.text("cluster set-role n5 learner --yes").await;
    cluster.settles(learner, &["n1", "n2", "n3", "n4"], &["n5"]).await;
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn a_change_that_would_lose_the_quorum_is_refused() {
    let cluster = three_nodes().start().await;
    let leader = cluster.leader().await;
    let [down, needed] = cluster.others(leader)[..] else { panic!("two followers") };
    let admin = cluster.admin(leader).await;
    down.kill();
    let traffic = Traffic::start(&cluster).await;
    eventually("the leader misses the member", async || {
        let status = admin.json("cluster status").await;
        status["members"].as_array()?.iter().any(|member| member["healthy"] == false).then_some(())
    })
    .await;

    admin.refuses(&format!("cluster remove {} --yes", needed.name()), &["would_lose_quorum"]).await;
    admin.refuses(&format!("cluster set-role {} learner --yes", needed.name()), &["would_lose_quorum"]).await;
    admin.refuses("cluster remove n9 --yes", &["404"]).await;

    admin.text(&format!("cluster remove {} --yes", down.name())).await;
    cluster.settles(leader, &cluster.running().map(Node::name).collect::<Vec<_>>(), &[]).await;
    assert!(down.run_to_exit().await.output.contains("removed"));
    traffic.finish().await.assert_kept(&cluster).await;
}
