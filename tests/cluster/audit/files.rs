//! The files that hold a node's activity: their rotation, and what happens when they are damaged or out of reach.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use quorate_actors::operator::column;
use quorate_actors::policies::{policy, report};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Credentials, eventually};
use serde_json::Value;

use crate::blueprints::with_loopback::one_node;
use crate::node::metrics::Scrape;

const FILE_BYTES: u64 = 4096;
const DROPPED: &str = "quorate_audit_dropped_total";

#[tokio::test]
async fn files_rotate_and_the_oldest_go() {
    let cluster = one_node().flag("--audit-file-bytes", FILE_BYTES).flag("--audit-files", 3).start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let subjects: Vec<_> = (0..12).map(|n| format!("subject-{n:02}")).collect();

    for subject in &subjects {
        report(node, Credentials::app(), subject, 8).await;
        default.recorded(&format!("subject={subject}"), 8).await;
    }

    let files = files_in(&node.data_dir().join("audit"));
    assert_eq!(files.len(), 3, "{files:?}");
    assert!(files.iter().all(|file| file.metadata().unwrap().len() < 2 * FILE_BYTES));
    let texts: Vec<_> = files.iter().map(|file| fs::read_to_string(file).unwrap()).collect();
    let lines = texts.iter().flat_map(|text| text.lines());
    let on_disk: Vec<Value> = lines.map(|line| serde_json::from_str(line).unwrap()).collect();
    let mut found = default.pages("/audit?kind=decision", 7).await;
    found.reverse();
    assert_eq!(column(&found, "subject"), column(&on_disk, "subject"));
    let sent: Vec<_> = subjects.iter().flat_map(|subject| [subject.as_str(); 8]).collect();
    assert!(found.len() < sent.len() && sent.ends_with(&column(&found, "subject")));
    assert_eq!(default.get("/audit").await.expect(200)["complete_since"], found[0]["at"]);
    assert_eq!(Scrape::of(node).await.value(DROPPED, &["at=file"]), 0.0);
}

#[tokio::test]
async fn a_stop_loses_nothing_and_a_torn_line_costs_only_itself() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    report(node, Credentials::app(), "before", 2).await;
    assert!(node.terminate().await.status.success());
    let last = files_in(&node.data_dir().join("audit")).pop().expect("a file of activity");
    OpenOptions::new().append(true).open(last).unwrap().write_all(b"{\"kind\":\"deci\xc3").unwrap();

    node.start().await;
    report(node, Credentials::app(), "after", 1).await;

    assert_eq!(column(&default.recorded("kind=decision", 3).await, "subject"), ["before", "before", "after"]);
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_costs_counted_events_and_no_request() {
    let cluster = one_node().flag("--audit-file-bytes", FILE_BYTES).lay_out();
    let (node, folder) = (cluster.node(0), cluster.dir().join("activity"));
    node.set_flag("--audit-dir", &folder);
    node.start().await;
    cluster.register_app().await;
    let default = Tenant::named(&cluster, "default").await;
    let ada = default.enter("ada").await;
    default.grant("ada", "reader", policy("reports:read")).await;
    default.recorded("kind=sign_in", 1).await;
    assert!(!files_in(&folder).is_empty() && !node.data_dir().join("audit").exists());

    // Permissions would not stop a node that runs as root.
    fs::remove_dir_all(&folder).unwrap();
    fs::write(&folder, "in the way").unwrap();

    eventually("events are counted as dropped", async || {
        assert!(default.allows(&ada, "reports:read").await);
        (Scrape::of(node).await.value(DROPPED, &["at=file"]) > 0.0).then_some(())
    })
    .await;
    assert!(node.is_ready().await);

    fs::remove_file(&folder).unwrap();
    fs::create_dir_all(&folder).unwrap();
    report(node, Credentials::app(), "afterwards", 1).await;
    default.recorded("subject=afterwards", 1).await;
}

#[tokio::test]
async fn a_node_does_not_start_with_settings_that_keep_no_audit() {
    for flag in ["--audit-files", "--audit-file-bytes"] {
        one_node().flag(flag, 0).lay_out().node(0).run_to_exit().await.assert_refused(&[&flag[2..]]);
    }
}

/// In order of name.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}
