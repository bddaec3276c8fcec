//! The schedule and its retention, with a folder for a store.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use quorate_actors::tenant::Tenant;
use quorate_harness::{eventually, switches};
use quorate_service::infra::BackupName;
use serde_json::json;

use super::{ONCE, failure, files, good, status_when, text, with_folder};
use crate::node::metrics::Scrape;
use crate::{one_node, three_nodes};

#[tokio::test]
async fn each_slot_gets_one_backup_across_changes_of_leader_and_a_restart_of_all() {
    let cluster = three_nodes().flag("--backup-keep", 1000).lay_out();
    let folder = with_folder(&cluster, "1s");
    cluster.start_all().await;
    let mut takers = BTreeSet::new();
    for round in 0..3 {
        let leader = cluster.leader().await;
        let before = good(&cluster, leader).await;
        let later = status_when(&cluster, leader, "there is a later one", |it| it["last_good"]["name"] != before).await;
        takers.insert(text(&later["last_good"]["node"]));
        if round == 1 {
            cluster.kill_all();
        } else {
            leader.kill();
            cluster.leader().await;
        }
        cluster.start_all().await;
    }

    let trail = cluster.admin(cluster.node(0)).await.json("audit --kind cluster.backup --limit 1000").await;
    let good = trail.as_array().unwrap().iter().filter(|event| event["outcome"] == "ok");
    let good: Vec<_> = good.map(|event| text(&event["target"])).collect();
    let slots: BTreeSet<_> = good.iter().map(|name| BackupName::parse(name).unwrap().started_at_ms / 1000).collect();
    assert!(takers.len() > 1 && good.len() >= 4 && slots.len() == good.len(), "{takers:?} {good:?}");
    let settled: Vec<_> = good.iter().rev().cloned().collect();
    eventually("nothing else is left from then", async || files(&folder).starts_with(&settled).then_some(())).await;
}

#[tokio::test]
async fn a_backup_is_private_unreadable_and_known_to_every_node() {
    let cluster = three_nodes().lay_out();
    let folder = with_folder(&cluster, ONCE);
    cluster.start_all().await;
    Tenant::create(&cluster, "telltale").await.add_client("telltale-client", json!({})).await;
    let admin = cluster.admin(cluster.follower().await).await;
    let token = admin.json("api-tokens create nightly --role backup").await;
    let robot = admin.env("QUORATE_TOKEN", &text(&token["token"]));

    let taken = robot.json("backups take").await;

    let file = folder.join(text(&taken["name"]));
    let mode = |path: &std::path::Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        (mode(&folder), mode(&file), json!(file.metadata().unwrap().len())),
        (0o700, 0o600, taken["bytes"].clone())
    );
    robot.text("backup --output plain").await;
    let shows = |path| String::from_utf8_lossy(&fs::read(path).unwrap()).contains("telltale");
    assert_eq!((shows(cluster.dir().join("plain")), shows(file)), (true, false));
    let status = robot.json("backups list").await;
    assert_eq!((&status["stored"][0]["name"], &status["last_good"]), (&taken["name"], &taken));
    robot.refuses("cluster status", &["403"]).await;

    let started_s = BackupName::parse(&text(&taken["name"])).unwrap().started_at_ms as f64 / 1000.0;
    for node in cluster.nodes() {
        good(&cluster, node).await;
        let scrape = Scrape::of(node).await;
        assert!((scrape.value("quorate_backup_last_success_timestamp_seconds", &[]) - started_s).abs() < 0.01);
        assert_eq!(scrape.value("quorate_backup_interval_seconds", &[]), 3650.0 * 86_400.0);
        assert_eq!(scrape.value("quorate_backups_total", &["outcome=failed"]), 0.0);
        assert_eq!(scrape.value("quorate_health_check", &["check=backups"]), 0.0);
    }
}

#[tokio::test]
async fn staff_can_neither_see_nor_ask() {
    let cluster = one_node().lay_out();
    with_folder(&cluster, ONCE);
    cluster.start_all().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let staff = admin.env("QUORATE_TOKEN", &text(&admin.json("api-tokens create s --role staff").await["token"]));
    for line in ["backups list", "backups take"] {
        staff.refuses(line, &["403"]).await;
        admin.env("QUORATE_TOKEN", "wrong").refuses(line, &["401"]).await;
    }
}

#[tokio::test]
async fn retention_removes_only_this_clusters_own_oldest() {
    let cluster = one_node().flag("--backup-keep", 2).lay_out();
    let (node, folder) = (cluster.node(0), with_folder(&cluster, "1s"));
    node.start().await;
    let first = BackupName::parse(&good(&cluster, node).await).unwrap();
    let others = [
        "notes.txt".to_owned(),
        format!("{first}.kept"),
        BackupName { cluster_id: "0".repeat(32), ..first.clone() }.to_string(),
        BackupName { started_at_ms: 1, ..first.clone() }.to_string(),
    ];
    others.iter().for_each(|name| fs::write(folder.join(name), "not the cluster's").unwrap());

    eventually("the first has gone", async || (!folder.join(first.to_string()).exists()).then_some(())).await;
    eventually("two are left", async || (files(&folder).len() == others.len() + 2).then_some(())).await;
    assert!(others.iter().all(|name| folder.join(name).exists()));
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_turns_health_degraded_once_a_backup_is_overdue() {
    let cluster = one_node().lay_out();
    let (node, folder) = (cluster.node(0), with_folder(&cluster, "1s"));
    fs::write(&folder, "a file in the way").unwrap();
    node.start().await;
    failure(&cluster, node, "cannot write to").await;
    assert_eq!(node.get("/health").send().await.expect(200)["checks"]["backups"]["status"], "healthy");
    node.kill();

    let later = one_node().env("LD_PRELOAD", switches::shim().unwrap().to_str().unwrap());
    let later = later.env(switches::SHIFT_VARIABLE, "7200").lay_out();
    let again = later.node(0);
    again.set_flag("--data-dir", node.data_dir());
    again.set_flag("--secret-file", cluster.secret_file());
    again.set_flag("--backup-to", &folder);
    again.set_flag("--backup-interval", "1s");
    again.start().await;
    let health = again.get("/health").send().await.expect(503);
    assert_eq!(health["checks"]["backups"]["status"], "degraded");
    assert!(health["checks"]["backups"]["age_seconds"].as_u64() >= Some(7200));

    fs::remove_file(&folder).unwrap();
    good(&later, again).await;
    again.get("/health").send().await.expect(200);
}
