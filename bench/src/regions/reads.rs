//! Reads across regions: how long they take, and what they add to the traffic between nodes.

use std::time::{Duration, Instant};

use quorate_harness::{Cluster, Node};

use super::Roles;
use super::table::{Goal, Table};
use crate::generators::closed_loop::Load;
use crate::requests::{self, Requests};
use crate::{Error, sessions};

pub const CONNECTIONS: usize = 2;
const TOKENS: usize = 32;
const WARM_UP: Duration = Duration::from_millis(200);
/// Whole rounds of lease renewals, so that each period has the same share of them.
const PERIOD: Duration = Duration::from_secs(2);

pub async fn idle_bytes_per_second(cluster: &Cluster) -> f64 {
    // The last entries of the start are still on their way.
    tokio::time::sleep(PERIOD / 2).await;
    let (before, started) = (peer_bytes(cluster), Instant::now());
    tokio::time::sleep(PERIOD).await;
    (peer_bytes(cluster) - before) as f64 / started.elapsed().as_secs_f64()
}

pub async fn measure(cluster: &Cluster, roles: &Roles<'_>, idle: f64, table: &Table) -> Result<(), Error> {
    for (place, node) in [("a follower", roles.follower), ("the learner", roles.learner)] {
        let sessions = sessions::open(node.address(), TOKENS, 1).await?;
        requests::validate(&sessions).send_each(node.address()).await?;
        let row = async |name: &str, script: Requests, goal| {
            let mut load = Load::connect(&script, &[node.address()], CONNECTIONS).await?;
            load.run(WARM_UP).await?;
            let (before, started) = (peer_bytes(cluster), Instant::now());
            let sample = load.run(PERIOD).await?;
            let added = (peer_bytes(cluster) - before) as f64 - idle * started.elapsed().as_secs_f64();
            // The idle traffic varies by more than a few slow requests add to it.
            let each = matches!(goal, Goal::Local).then(|| added / sample.requests() as f64);
            table.row(&format!("{name} on {place}"), &sample, each, goal);
            Ok::<_, Error>(())
        };
        row("validate", requests::validate(&sessions), Goal::Local).await?;
        row("client credentials", requests::client_credentials(), Goal::Local).await?;
        row("validate with quorum", requests::validate_with_quorum(&sessions), Goal::None).await?;
    }
    Ok(())
}

fn peer_bytes(cluster: &Cluster) -> u64 {
    cluster.nodes().iter().map(Node::peer_bytes).sum()
}
