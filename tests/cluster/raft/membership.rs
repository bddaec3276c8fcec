//! Members come, go, move and restart under traffic, and no request fails on a node that is in service.

mod addresses;
mod links;
mod size;

use std::collections::BTreeSet;

use quorate_harness::{Traffic, jwt};

use crate::three_nodes;

const ALL: &[&str] = &["n1", "n2", "n3"];

#[tokio::test]
async fn every_node_restarts_in_turn_and_hands_leadership_over_first() {
    let cluster = three_nodes().start().await;
    let traffic = Traffic::start(&cluster).await;

    for node in cluster.nodes() {
        cluster.admin(node).await.text(&format!("cluster transfer-leader {}", node.name())).await;
        traffic.withdraw(node).await;
        let exit = node.terminate().await;
        assert!(exit.status.success(), "{exit:?}");
        // Only a handover lets the node see its successor before it goes.
        let (_, last_words) = exit.output.rsplit_once("stopping").unwrap();
        assert!(last_words.contains("the cluster has a leader"), "{last_words}");

        traffic.flows().await;
        node.start().await;
        traffic.admit(node).await;
        cluster.settles(node, ALL, &[]).await;
    }
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn leadership_goes_to_the_member_that_is_named() {
    let cluster = three_nodes().start().await;
    let (admin, traffic) = (cluster.admin(cluster.node(0)).await, Traffic::start(&cluster).await);

    for heir in ["n2", "n3", "n3", "n1"] {
        assert_eq!(admin.json(&format!("cluster transfer-leader {heir}")).await["leader"], heir);
        assert_eq!(cluster.leader().await.name(), heir);
        traffic.flows().await;
    }
    admin.refuses("cluster transfer-leader n9", &["404"]).await;
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn twenty_rotations_fail_no_request_and_leave_every_replica_alike() {
    let cluster = three_nodes().start().await;
    let traffic = Traffic::start(&cluster).await;

    let mut active = jwt::header(&cluster.node(0).client_token().await.unwrap())["kid"].take();
    let mut used = BTreeSet::new();
    for turn in 0..20 {
        let rotated = cluster.admin(cluster.node(turn % 3)).await.json("keys rotate").await;
        assert_eq!(rotated["previous_kid"], active);
        active = rotated["kid"].clone();
        assert!(used.insert(active.to_string()));
        assert_eq!(jwt::header(&cluster.node((turn + 1) % 3).client_token().await.unwrap())["kid"], active);
        traffic.flows().await;
    }

    let verdict = cluster.admin(cluster.follower().await).await.json("cluster verify").await;
    let hashes: Vec<_> = verdict["members"].as_array().unwrap().iter().map(|member| member["hash"].as_str()).collect();
    assert_eq!(verdict["matching"], true);
    assert_eq!(hashes, [Some(hashes[0].unwrap()); 3]);
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn verify_fails_and_names_a_member_that_does_not_answer() {
    let cluster = three_nodes().start().await;
    let (leader, down) = (cluster.leader().await, cluster.follower().await);
    down.kill();

    let run = cluster.admin(leader).await.run("cluster verify").await;
    assert_eq!(run.code, Some(1), "{run:#?}");
    assert!(run.stderr.contains(&format!("no hash came from {}", down.name())), "{run:#?}");
    assert!(run.stdout.contains(&format!("{}    -", down.name())), "{run:#?}");
}
