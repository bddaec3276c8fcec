//! A member that cannot keep up loses its privileges, and the others do not notice.

#[cfg(target_os = "linux")]
mod disks;
mod leases;

use quorate_harness::{Cluster, Node, eventually};
use serde_json::{Value, json};

use crate::node::metrics::Scrape;

/// What `asked` says is wrong with `member`, or null if it cannot say.
async fn conditions(cluster: &Cluster, asked: &Node, member: &Node) -> Value {
    let status = asked.get("/v1/admin/cluster").bearer(cluster.operator().await).outcome(200).await.unwrap_or_default();
    let mut members = status["members"].as_array().into_iter().flatten();
    members.find(|listed| listed["name"] == member.name()).map_or(Value::Null, |listed| listed["conditions"].clone())
}

/// Whether the API, the command line and the metrics of `asked` all show it.
async fn is_shown(cluster: &Cluster, asked: &Node, member: &Node, condition: &str) -> bool {
    if !conditions(cluster, asked, member).await.as_array().is_some_and(|all| all.contains(&json!(condition))) {
        return false;
    }
    let table = cluster.admin(asked).await.run("cluster status").await.stdout;
    // On a busy machine another member can be late too.
    let rows: Vec<_> = table.lines().filter(|line| line.contains(condition)).collect();
    let label = format!("condition={condition}");
    rows.iter().any(|row| row.starts_with(member.name()))
        && Scrape::of(asked).await.value("quorate_raft_members_in_condition", &[&label]) == rows.len() as f64
}

async fn shows(cluster: &Cluster, asked: &Node, member: &Node, condition: &str) {
    let shown = async || is_shown(cluster, asked, member, condition).await.then_some(());
    eventually(&format!("{} shows {condition}", member.name()), shown).await;
}

async fn recovers(cluster: &Cluster, asked: &Node, member: &Node) {
    let well = async || (conditions(cluster, asked, member).await == json!([])).then_some(());
    eventually(&format!("{} is well", member.name()), well).await;
    member.ready().await;
}
