//! Rolls three loaded nodes from an earlier release to this build. Each release leads the other on the way, and sends it
//! a snapshot. No request may fail, and nothing that was acknowledged may be lost. `tests/upgrade/run` builds both.

mod holder;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use futures_util::future::join_all;
use quorate_harness::{Blueprint, Cluster, Node, Reply, Traffic, eventually};
use serde_json::json;

const CLIENTS: usize = 12;
const ROUNDS_PER_STEP: usize = 5;

struct Roll<'a> {
    cluster: &'a Cluster,
    clients: Vec<Traffic>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Ok([old, new]) = <[PathBuf; 2]>::try_from(std::env::args_os().skip(1).map(PathBuf::from).collect::<Vec<_>>())
    else {
        eprintln!("usage: quorate-upgrade OLD_BINARY NEW_BINARY");
        return ExitCode::FAILURE;
    };
    for consistency in ["lease", "quorum"] {
        println!("with --consistency {consistency}");
        let blueprint = Blueprint::new(&old, 3).flag("--consistency", consistency).flag("--snapshot-every", 200);
        roll(&blueprint.start().await, &old, &new, consistency == "lease").await;
    }
    println!("passed");
    ExitCode::SUCCESS
}

async fn roll(cluster: &Cluster, old: &Path, new: &Path, leases: bool) {
    let roll = Roll { cluster, clients: join_all((0..CLIENTS).map(|_| Traffic::start(cluster))).await };
    let [first, second, last] = [0, 1, 2].map(|index| cluster.node(index));
    roll.transfer(last, "the earlier release leads").await;

    roll.restart(first, new, true).await;
    roll.step("a node is upgraded, and catches up from the earlier release's snapshot").await;
    let refusal = roll.prefer_region(first).await.expect_problem(409);
    assert_eq!(refusal["code"], "upgrade_pending", "{refusal}");
    let service = first.create_client(cluster.operator().await, "service", json!({ "permissions": ["lease"] })).await;
    if leases {
        holder::assert_waited_for(first, last, &service).await;
        println!("  the earlier release, as leader, waits for a service that holds a lease from that node");
    }

    roll.transfer(first, "this build leads the earlier release").await;
    roll.restart(second, old, true).await;
    roll.step("the earlier release catches up from this build's snapshot").await;
    roll.restart(second, new, false).await;
    roll.step("a second node is upgraded").await;

    roll.transfer(last, "the earlier release leads this build").await;
    for node in [first, second] {
        assert!(!has_matched_a_digest(node).await, "{} keeps what the earlier release cannot", node.name());
    }
    roll.restart(last, new, false).await;
    roll.step("the leader is upgraded").await;

    eventually("the new format is taken", async || (roll.prefer_region(first).await.status == 200).then_some(())).await;
    roll.transfer(cluster.follower().await, "the new format is in use, and the leader changes").await;
    for node in cluster.nodes() {
        eventually("tokens are known by their digests", async || has_matched_a_digest(node).await.then_some(())).await;
    }

    let ledgers = join_all(roll.clients.into_iter().map(Traffic::finish)).await;
    join_all(ledgers.iter().map(|ledger| ledger.assert_kept(cluster))).await;
    let live: usize = ledgers.iter().map(|ledger| ledger.live.len()).sum();
    let revoked: usize = ledgers.iter().map(|ledger| ledger.revoked.len()).sum();
    println!("  no request failed; every node has the {live} sessions that were kept and the {revoked} revocations");
}

async fn has_matched_a_digest(node: &Node) -> bool {
    let metrics = node.get("/metrics").send().await;
    metrics.expect(200);
    metrics.text.lines().any(|line| line.strip_prefix("quorate_digest_matches_total ").is_some_and(|it| it != "0"))
}

impl Roll<'_> {
    /// Checks that the cluster is whole and serves, and that its members have one state.
    async fn step(&self, what: &str) {
        let leader = self.cluster.leader().await;
        self.cluster.settles(leader, &["n1", "n2", "n3"], &[]).await;
        for _ in 0..ROUNDS_PER_STEP {
            join_all(self.clients.iter().map(Traffic::flows)).await;
        }
        self.cluster.admin(leader).await.text("cluster verify").await;
        println!("  {what}");
    }

    async fn transfer(&self, heir: &Node, what: &str) {
        self.cluster.admin(heir).await.text(&format!("cluster transfer-leader {}", heir.name())).await;
        self.step(what).await;
    }

    /// As an operator would: out of the load balancer, stopped, started, and back in once it is ready.
    async fn restart(&self, node: &Node, binary: &Path, by_snapshot: bool) {
        let installs = || node.log().matches("installed snapshot").count();
        let installed_before = installs();
        join_all(self.clients.iter().map(|client| client.withdraw(node))).await;
        let exit = node.terminate().await;
        assert!(exit.status.success(), "{exit:?}");
        if by_snapshot {
            let leader = self.cluster.leader().await;
            let left_at = eventually("the leader answers", async || leader.raft().await).await.applied;
            eventually("the log is purged", async || leader.raft().await.filter(|raft| raft.purged > left_at)).await;
        }
        node.set_binary(binary);
        node.start().await;
        assert!(!by_snapshot || installs() > installed_before, "{} was sent no snapshot", node.name());
        join_all(self.clients.iter().map(|client| client.admit(node))).await;
    }

    /// A command that release 1 does not know.
    async fn prefer_region(&self, node: &Node) -> Reply {
        let request = node.patch("/v1/admin/cluster").bearer(self.cluster.operator().await);
        request.json(json!({ "preferred_region": "somewhere" })).send().await
    }
}
