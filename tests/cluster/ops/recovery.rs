//! When the majority is gone for good, a survivor starts a new cluster that the old members cannot enter.

use quorate_harness::{Failure, Node, Traffic, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_lone_survivor_is_recovered_and_the_old_members_cannot_rejoin() {
    let cluster = three_nodes().flag("--quorum-timeout", "3s").start().await;
    let (survivor, lost) = (cluster.node(2), [cluster.node(0), cluster.node(1)]);
    let session = survivor.open_session("ada").await;
    survivor.validate(&session.access_token).await.unwrap();
    let old_id = cluster.admin(survivor).await.json("cluster status").await["cluster_id"].take();

    lost.into_iter().for_each(Node::kill);
    assert_eq!(survivor.try_open_session(json!({ "subject": "ada" })).await, Err(Failure::Unavailable));
    survivor.kill();
    let run = cluster.cli(survivor).run(&recover(survivor, "--yes")).await;
    assert_eq!(run.code, Some(0), "{run:#?}");
    assert!(run.stderr.contains("passwords and client secrets roll back"), "{run:#?}");
    assert!(run.stdout.contains("EMPTY") && !run.stdout.contains(old_id.as_str().unwrap()), "{run:#?}");

    survivor.start().await;
    assert_eq!(survivor.validate(&session.access_token).await, refused("unknown_key"));
    assert_eq!(survivor.refresh(&session).await, refused("invalid_grant"));
    let traffic = Traffic::start(&cluster).await;

    // Together, these two are a majority of the old cluster.
    lost.into_iter().for_each(Node::spawn);
    for node in lost {
        node.exit().await.assert_refused(&["recovered"]);
    }
    let ledger = traffic.finish().await;

    // They remember it when there is nobody to tell them.
    survivor.terminate().await;
    for node in lost {
        node.run_to_exit().await.assert_refused(&["recovered"]);
        node.wipe();
    }
    lost[1].unset_flag("--peers");
    lost[1].set_flag("--join", survivor.peer_address().to_string());
    survivor.start().await;
    cluster.start_all().await;
    ledger.assert_kept(&cluster).await;
    Traffic::start(&cluster).await.finish().await;
}

#[tokio::test]
async fn a_recovery_that_keeps_sessions_and_keys_loses_nothing_that_the_survivor_had() {
    let cluster = three_nodes().flag("--snapshot-every", 10).start().await;
    let mut ledger = Traffic::start(&cluster).await.finish().await;
    let survivor = cluster.follower().await;
    let last = survivor.open_session("ada").await;
    survivor.revoke_session(&last).await.unwrap();
    cluster.assert_revoked_everywhere(&last.access_token).await;
    ledger.revoked.push(last);
    cluster.kill_all();

    let summary = cluster.cli(survivor).json(&recover(survivor, "--yes --keep-sessions --keep-keys")).await;
    assert_eq!((&summary["sessions_kept"], &summary["sessions_ended"]), (&json!(ledger.live.len()), &json!(0)));
    survivor.start().await;
    ledger.assert_kept(&cluster).await;
    survivor.refresh(&ledger.live[0]).await.unwrap();
}

#[tokio::test]
async fn a_recovery_that_is_refused_changes_nothing() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let (cli, line, session) = (cluster.cli(node), recover(node, "--yes"), node.open_session("ada").await);
    cluster.write_secret(&cluster.dir().join("other.secret"));

    cli.refuses(&line, &["in use"]).await;
    node.terminate().await;
    cli.refuses(&recover(node, "--json"), &["--yes"]).await;
    cli.refuses(&line.replace("cluster.secret", "other.secret"), &["secret"]).await;
    cli.refuses(&line.replace("--name n1", "--name n2"), &["n1"]).await;
    cli.refuses(&line.replace("--data-dir n1", "--data-dir absent"), &["absent"]).await;
    assert!(!cluster.dir().join("absent").exists());

    node.start().await;
    node.validate(&session.access_token).await.unwrap();
}

fn recover(node: &Node, flags: &str) -> String {
    let (name, address) = (node.name(), node.peer_address());
    format!("recover --name {name} --data-dir {name} --secret-file cluster.secret --peer-advertise {address} {flags}")
}
