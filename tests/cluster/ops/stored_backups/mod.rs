//! The backups that a cluster stores by itself. `tests/interop/test_backups.py` has them against a real S3 server.

mod bucket;
mod credentials;
mod faults;
mod folder;
mod restoring;

use std::fs;
use std::path::{Path, PathBuf};

use quorate_harness::{Cluster, Node, eventually};
use serde_json::Value;

/// An interval under which a test sees the first backup and no later slot.
const ONCE: &str = "3650d";

/// Has every node back up to one folder, from its next start.
fn with_folder(cluster: &Cluster, interval: &str) -> PathBuf {
    let folder = cluster.dir().join("backups");
    for node in cluster.nodes() {
        node.set_flag("--backup-to", &folder);
        node.set_flag("--backup-interval", interval);
    }
    folder
}

/// Waits until what `node` says of backups meets `condition`.
async fn status_when(cluster: &Cluster, node: &Node, what: &str, condition: impl Fn(&Value) -> bool) -> Value {
    let token = cluster.operator().await;
    let ask = async || node.get("/v1/admin/backups?stored=false").bearer(token).outcome(200).await.ok();
    eventually(what, async || ask().await.filter(&condition)).await
}

/// The name of the last good backup, once there is one.
async fn good(cluster: &Cluster, node: &Node) -> String {
    let status = status_when(cluster, node, "a backup is good", |status| status["last_good"].is_object()).await;
    text(&status["last_good"]["name"])
}

/// Waits for a failure that has `phrase`.
async fn failure(cluster: &Cluster, node: &Node, phrase: &str) -> Value {
    let has = |status: &Value| status["last_failure"]["error"].as_str().is_some_and(|error| error.contains(phrase));
    status_when(cluster, node, &format!("a backup fails with {phrase:?}"), has).await
}

/// The command that makes the first node of `cluster` from `backup`.
fn restore(cluster: &Cluster, backup: &str) -> String {
    let (address, secret) = (cluster.node(0).peer_address(), "--secret-file cluster.secret");
    format!("restore --backup {backup} --name n1 --data-dir n1 {secret} --peer-advertise {address} --yes")
}

fn files(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).to_owned()
}
