//! A node refuses a secret or a data folder that is not its own, says why, and harms nothing.

use std::fs;

use quorate_harness::eventually;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_used_folder_refuses_the_wrong_secret() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let session = node.open_session("ada").await;
    node.kill();

    let wrong = cluster.dir().join("wrong.secret");
    cluster.write_secret(&wrong);
    node.set_flag("--secret-file", &wrong);
    node.run_to_exit().await.assert_refused(&["cluster secret"]);

    node.set_flag("--secret-file", cluster.secret_file());
    node.start().await;
    node.validate(&session.access_token).await.unwrap();
}

#[tokio::test]
async fn an_empty_node_with_the_wrong_secret_is_kept_out_and_told_why() {
    let mut cluster = one_node().start().await;
    let stranger = cluster.add_node(0);
    let stranger = cluster.node(stranger);
    let wrong = cluster.dir().join("wrong.secret");
    cluster.write_secret(&wrong);
    stranger.set_flag("--secret-file", &wrong);

    stranger.run_to_exit().await.assert_refused(&["cluster secret"]);

    cluster.node(0).open_session("ada").await;
}

#[tokio::test]
async fn a_cluster_forms_once_the_odd_secret_is_put_right() {
    let cluster = three_nodes().lay_out();
    let odd = cluster.node(2);
    let wrong = cluster.dir().join("wrong.secret");
    cluster.write_secret(&wrong);
    odd.set_flag("--secret-file", &wrong);

    cluster.nodes().iter().for_each(|node| node.spawn());
    odd.exit().await.assert_refused(&["cluster secret"]);
    cluster.node(0).logged(&["cluster secret"]).await;

    odd.set_flag("--secret-file", cluster.secret_file());
    cluster.start_all().await;
    assert_eq!(odd.jwks().await, cluster.node(0).jwks().await);
}

#[tokio::test]
async fn a_folder_in_use_is_refused() {
    let cluster = one_node().start().await;
    let owner = cluster.node(0);
    let elsewhere = one_node().lay_out();
    let intruder = elsewhere.node(0);
    intruder.set_flag("--data-dir", owner.data_dir());
    intruder.set_flag("--secret-file", cluster.secret_file());

    intruder.run_to_exit().await.assert_refused(&["in use", owner.data_dir().to_str().unwrap()]);

    owner.open_session("ada").await;
}

#[tokio::test]
async fn a_folder_of_another_cluster_is_refused() {
    let (ours, theirs) = (three_nodes().start().await, three_nodes().lay_out());
    // With one secret and the same names, only the cluster id tells the two apart.
    fs::copy(ours.secret_file(), theirs.secret_file()).unwrap();
    theirs.start_all().await;
    theirs.kill_all();
    let session = ours.node(0).open_session("ada").await;

    let confused = ours.node(2);
    confused.kill();
    confused.set_flag("--data-dir", theirs.node(2).data_dir());
    confused.run_to_exit().await.assert_refused(&["another cluster"]);

    confused.set_flag("--data-dir", confused.data_dir());
    confused.start().await;
    eventually("the node serves its own cluster again", async || confused.validate(&session.access_token).await.ok())
        .await;
}

#[tokio::test]
async fn a_folder_that_is_a_whole_cluster_by_itself_is_refused_too() {
    let (ours, theirs) = (three_nodes().start().await, one_node().lay_out());
    fs::copy(ours.secret_file(), theirs.secret_file()).unwrap();
    theirs.start_all().await;
    theirs.kill_all();
    ours.kill_all();

    let confused = ours.node(0);
    confused.set_flag("--data-dir", theirs.node(0).data_dir());
    confused.start().await;
    ours.others(confused).into_iter().for_each(|node| node.spawn());

    confused.exit().await.assert_refused(&["another cluster"]);
}
