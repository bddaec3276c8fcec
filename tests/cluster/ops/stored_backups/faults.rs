//! One good backup for a slot, whatever becomes of the leader or the store.

use std::time::Duration;

use axum::http::Method;
use quorate_harness::{PortBlock, eventually};
use serde_json::json;

use super::bucket::Bucket;
use super::{ONCE, failure, files, good, status_when, text, with_folder};
use crate::node::metrics::Scrape;
use crate::storage::stored_formats::{RELEASE_1_MEMBER, with_data_folder};
use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_leader_that_is_killed_halfway_is_followed_by_the_next_which_also_meets_the_request() {
    let bucket = Bucket::start().await;
    let cluster = bucket.serving(three_nodes()).start().await;
    let (nightly, survivor) = (good(&cluster, cluster.node(0)).await, cluster.follower().await);
    bucket.hold_writes(true);
    let admin = cluster.admin(survivor).await;

    let (taken, doomed) = tokio::join!(admin.json("backups take"), async {
        eventually("a second object is written", async || (bucket.names().len() == 2).then_some(())).await;
        let leader = cluster.leader().await;
        leader.kill();
        bucket.hold_writes(false);
        leader.name()
    });

    assert_ne!(taken["node"], doomed);
    bucket.comes_to_hold(&[&nightly, &text(&taken["name"])]).await;
    assert_eq!(failure(&cluster, survivor, "stopped").await["last_failure"]["node"], doomed);
}

#[tokio::test]
async fn a_deposed_leader_that_finishes_late_is_not_counted() {
    let bucket = Bucket::start().await;
    bucket.hold_writes(true);
    let cluster = bucket.serving(three_nodes()).start().await;
    let late = bucket.has_any().await;
    let (deposed, other) = (cluster.leader().await, cluster.follower().await);
    let written = bucket.lock().objects[&late].clone();
    deposed.pause();
    bucket.hold_writes(false);
    let kept = good(&cluster, other).await;
    bucket.comes_to_hold(&[&kept]).await;

    // As if its write had been slow to land.
    bucket.lock().objects.insert(late, written);
    deposed.resume();

    deposed.logged(&["a backup failed", "taken it over"]).await;
    bucket.comes_to_hold(&[&kept]).await;
    assert_eq!(good(&cluster, deposed).await, kept);
    assert_eq!(Scrape::of(deposed).await.value("quorate_backups_total", &["outcome=ok"]), 0.0);
}

#[tokio::test]
async fn a_store_that_hangs_costs_a_timeout_and_nothing_else() {
    let bucket = Bucket::start().await;
    bucket.hold_writes(true);
    let cluster = bucket.serving(one_node()).flag("--backup-timeout", "1s").start().await;
    let node = cluster.node(0);

    let status = failure(&cluster, node, "no answer within 1s").await;
    node.open_session("ada").await;
    let scrape = Scrape::of(node).await;
    assert!(status["last_good"].is_null() && scrape.value("quorate_backup_age_seconds", &[]) >= 1.0);
    assert_eq!(scrape.value("quorate_backup_last_success_timestamp_seconds", &[]), 0.0);

    bucket.hold_writes(false);
    bucket.comes_to_hold(&[&good(&cluster, node).await]).await;
    assert!(Scrape::of(node).await.value("quorate_backups_total", &["outcome=failed"]) >= 1.0);
}

#[tokio::test]
async fn a_store_that_is_down_is_named_and_does_not_stop_the_node() {
    let (bucket, unused) = (Bucket::start().await, PortBlock::claim());
    let nodes = bucket.serving(one_node()).flag("--backup-s3-endpoint", format!("http://{}", unused.address(0)));
    let cluster = nodes.start().await;

    failure(&cluster, cluster.node(0), "cannot write to s3://bucket/nightly: Connection refused").await;
    assert!(cluster.node(0).terminate().await.status.success());
}

#[tokio::test]
async fn what_does_not_read_back_is_not_good_and_costs_no_older_backup() {
    let bucket = Bucket::start().await;
    let cluster = bucket.serving(one_node()).flag("--backup-keep", 1).start().await;
    let (nightly, admin) = (good(&cluster, cluster.node(0)).await, cluster.admin(cluster.node(0)).await);
    let asked = text(&admin.json("backups take").await["name"]);

    let changes: [fn(&mut Vec<u8>); 3] = [|it| it[200] ^= 1, |it| it.truncate(it.len() - 1), Vec::clear];
    for change in changes {
        bucket.lock().changes_reads = Some(change);
        admin.refuses("backups take", &["reading it back failed"]).await;
        bucket.comes_to_hold(&[&nightly, &asked]).await;
    }
    assert_eq!(good(&cluster, cluster.node(0)).await, asked);
}

#[tokio::test]
async fn a_store_that_refuses_to_delete_still_gets_good_backups() {
    let bucket = Bucket::start().await;
    bucket.lock().refuses = Some(Method::DELETE);
    let cluster = bucket.serving(one_node()).flag("--backup-keep", 1).start().await;
    let (nightly, admin) = (good(&cluster, cluster.node(0)).await, cluster.admin(cluster.node(0)).await);
    admin.text("backups take").await;
    admin.text("backups take").await;
    cluster.node(0).logged(&["stay until after the next good one", "AccessDenied"]).await;

    bucket.lock().refuses = None;
    bucket.comes_to_hold(&[&nightly, &text(&admin.json("backups take").await["name"])]).await;
}

#[tokio::test]
async fn another_node_stands_in_for_a_leader_that_has_no_store() {
    let cluster = three_nodes().start().await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);
    cluster.admin(leader).await.refuses("backups take", &["409", "backup-to"]).await;

    follower.set_flag("--backup-to", cluster.dir().join("backups"));
    follower.restart().await;

    let status = status_when(&cluster, leader, "a backup is good", |status| status["last_good"].is_object()).await;
    assert_eq!((&status["last_good"]["node"], &status["schedule"]), (&json!(follower.name()), &json!(null)));
}

#[tokio::test]
async fn none_is_taken_beside_a_member_of_release_1_and_one_as_soon_as_it_has_gone() {
    let (cluster, unused) = (with_data_folder(RELEASE_1_MEMBER), PortBlock::claim());
    let (node, folder) = (cluster.node(0), with_folder(&cluster, ONCE));
    node.set_flag("--peers", format!("n1={},old={}", node.peer_address(), unused.address(0)));
    node.start().await;
    let admin = cluster.admin(node).await;

    admin.refuses("backups take", &["409"]).await;
    admin.text("backup --output saved").await;
    let age = async || Duration::from_secs_f64(Scrape::of(node).await.value("quorate_backup_age_seconds", &[]));
    eventually("the age grows", async || (age().await > Duration::from_secs(1)).then_some(())).await;
    assert!(admin.run("backups list").await.stdout.contains("once every member has been upgraded"));
    assert_eq!(files(&folder), [""; 0]);

    admin.text("cluster remove old --yes").await;
    assert_eq!([good(&cluster, node).await], files(&folder)[..]);
}

#[tokio::test]
async fn none_is_taken_while_the_secret_awaits_resealing_and_one_at_once_afterwards() {
    let cluster = one_node().lay_out();
    let (node, new) = (cluster.node(0), cluster.dir().join("new.secret"));
    with_folder(&cluster, ONCE);
    node.start().await;
    let (old, admin) = (good(&cluster, node).await, cluster.admin(node).await);
    cluster.write_secret(&new);
    node.set_flag("--secret-file", &new);
    node.set_flag("--previous-secret-file", cluster.secret_file());
    node.restart().await;

    admin.refuses("backups take", &["reseal first"]).await;
    admin.refuses("backup --output saved", &["reseal first"]).await;
    eventually("the trail says that the download failed", async || {
        admin.text("audit --kind cluster.backup").await.contains("reseal_pending").then_some(())
    })
    .await;
    admin.text("cluster reseal --yes").await;
    status_when(&cluster, node, "there is a later backup", |status| status["last_good"]["name"] != old).await;
    let settled = admin.json("backups list").await;
    admin.text("cluster reseal --yes").await;
    assert_eq!(admin.json("backups list").await["next_at"], settled["next_at"], "the secret has not changed again");

    let restore = |backup: &str, secret: &str| {
        let place = format!("--name r --data-dir from-{secret} --peer-advertise {}", node.peer_address());
        format!("restore --backup backups/{backup} --secret-file {secret} {place} --yes")
    };
    admin.refuses(&restore(&old, "new.secret"), &["different cluster secret"]).await;
    admin.text(&restore(&old, "cluster.secret")).await;
    admin.text(&restore("", "new.secret")).await;
}
