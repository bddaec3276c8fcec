//! Members move to other addresses.

use std::net::Ipv4Addr;

use quorate_harness::Traffic;

use super::ALL;
use crate::three_nodes;

const ELSEWHERE: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

#[tokio::test]
async fn a_member_is_found_at_the_address_that_an_operator_sets() {
    let cluster = three_nodes().start().await;
    let (leader, moved) = (cluster.leader().await, cluster.follower().await);
    let (admin, traffic) = (cluster.admin(leader).await, Traffic::start(&cluster).await);

    traffic.withdraw(moved).await;
    moved.terminate().await;
    moved.move_to(ELSEWHERE);
    let address = moved.peer_address().to_string();
    admin.text(&format!("cluster set-address {} {address} --yes", moved.name())).await;
    assert!(admin.text("cluster status").await.contains(&address));

    // The others keep their --peers, which names the old address.
    moved.unset_flag("--peers");
    moved.set_flag("--peer-advertise", &address);
    moved.start().await;
    traffic.admit(moved).await;
    cluster.settles(leader, ALL, &[]).await;
    admin.text(&format!("cluster transfer-leader {}", moved.name())).await;
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn the_cluster_forms_again_when_every_node_restarts_at_a_new_address() {
    let cluster = three_nodes().start().await;
    let ledger = Traffic::start(&cluster).await.finish().await;

    cluster.kill_all();
    cluster.nodes().iter().for_each(|node| node.move_to(ELSEWHERE));
    cluster.list_peers();
    cluster.start_all().await;
    cluster.settles(cluster.node(0), ALL, &[]).await;
    ledger.assert_kept(&cluster).await;

    // And back, to an address that the nodes know only by its host name.
    cluster.kill_all();
    let by_name =
        cluster.nodes().iter().map(|node| format!("{}=localhost:{}", node.name(), node.peer_address().port()));
    let peers = by_name.collect::<Vec<_>>().join(",");
    for node in cluster.nodes() {
        node.move_to(Ipv4Addr::LOCALHOST);
        node.set_flag("--peers", &peers);
    }
    cluster.start_all().await;
    Traffic::start(&cluster).await.finish().await;
    ledger.assert_kept(&cluster).await;
}
