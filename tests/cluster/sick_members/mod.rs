//! A member that cannot keep up loses its privileges, and the others do not notice.

#[cfg(target_os = "linux")]
mod disks;
mod leases;

use quorate_harness::{Cluster, Node, eventually};
use serde_json::{Value, json};

use crate::metrics::Scrape;

/// What `asked` says is wrong with `member`, or null if it cannot say.
async fn conditions(cluster: &Cluster, asked: &Node, member: &Node) -> Value {
    let status = asked.get("/v1/admin/cluster").bearer(cluster.operator().await).outcome(200).await.unwrap_or_default();
    let mut members = status["members"].as_array().into_iter().flatten();
    members.find(|listed| listed["name"] == member.name()).map_or(Value::Null, |listed| listed["conditions"].clone())
}

/// Waits until the API, the command line and the metrics of `asked` all show it.
async fn shows(cluster: &Cluster, asked: &Node, member: &Node, condition: &str) {
    let (admin, label) = (cluster.admin(asked).await, format!("condition={condition}"));
    eventually(&format!("{} shows {condition}", member.name()), async || {
        conditions(cluster, asked, member).await.as_array()?.contains(&json!(condition)).then_some(())?;
        let table = admin.run("cluster status").await.stdout;
        let listed = table.lines().any(|line| line.starts_with(member.name()) && line.contains(condition));
        (listed && Scrape::of(asked).await.value("quorate_raft_members_in_condition", &[&label]) == 1.0).then_some(())
    })
    .await;
}

async fn recovers(cluster: &Cluster, asked: &Node, member: &Node) {
    let well = async || (conditions(cluster, asked, member).await == json!([])).then_some(());
    eventually(&format!("{} is well", member.name()), well).await;
    member.ready().await;
}
