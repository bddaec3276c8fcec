//! The cluster secret is changed node by node, with no pause in service and no loss.

use quorate_harness::{Cluster, Node, OPERATOR_PASSWORD, Traffic};

use crate::three_nodes;

#[tokio::test]
async fn the_secret_is_changed_under_traffic_and_the_old_one_then_opens_nothing() {
    let mut cluster = three_nodes().start().await;
    let stranger = cluster.add_node(0);
    let (members, stranger) = (&cluster.nodes()[..3], cluster.node(stranger));
    let (old, new) = (cluster.secret_file(), cluster.dir().join("new.secret"));
    cluster.write_secret(&new);
    let (admin, traffic) = (cluster.admin(cluster.node(0)).await, Traffic::start(&cluster).await);

    for (turn, node) in members.iter().enumerate() {
        if turn > 0 {
            admin.refuses("cluster reseal --yes", &["409"]).await;
        }
        node.set_flag("--secret-file", &new);
        node.set_flag("--previous-secret-file", &old);
        restart(&cluster, node, &traffic).await;
    }
    admin.text("cluster reseal --yes").await;
    for node in members {
        node.unset_flag("--previous-secret-file");
        restart(&cluster, node, &traffic).await;
    }
    let ledger = traffic.finish().await;
    ledger.assert_kept(&cluster).await;
    cluster.node(1).refresh(&ledger.live[0]).await.unwrap();

    stranger.run_to_exit().await.assert_refused(&["secret"]);

    admin.text("backup --output saved").await;
    let restore =
        format!("restore --backup saved --name r --data-dir r --peer-advertise {} -y", stranger.peer_address());
    admin.refuses(&format!("{restore} --secret-file cluster.secret"), &["secret"]).await;
    admin.text(&format!("{restore} --secret-file new.secret")).await;

    let intruder = admin.env("QUORATE_PASSWORD", "chosen-with-the-old-secret");
    intruder.refuses("operators recover --secret-file cluster.secret --yes", &[]).await;
    cluster.node(2).log_in(OPERATOR_PASSWORD).await.unwrap();

    cluster.kill_all();
    cluster.node(0).set_flag("--secret-file", &old);
    cluster.node(0).run_to_exit().await.assert_refused(&["secret"]);
}

async fn restart(cluster: &Cluster, node: &Node, traffic: &Traffic) {
    traffic.withdraw(node).await;
    assert!(node.terminate().await.status.success());
    node.start().await;
    traffic.admit(node).await;
    cluster.settles(node, &["n1", "n2", "n3"], &[]).await;
    traffic.flows().await;
}
