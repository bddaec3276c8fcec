//! What the measurements ask of a Quorate cluster.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use quorate_harness::{Blueprint, Cluster, Node, Tokens};

use crate::options::{Options, WritesTo};
use crate::{Error, sessions, wait};

pub const NODES: usize = 3;
pub const RESTART_NOTE: &str =
    "A restart or a catch-up lasts from a killed follower's start until it is ready and has applied the log.";

/// A cluster, and some of the sessions that it holds.
pub struct Filled {
    pub cluster: Cluster,
    pub sessions: Vec<Tokens>,
}

pub fn blueprint(options: &Options) -> Result<Blueprint, Error> {
    Ok(Blueprint::new(options.binary()?, NODES))
}

/// Starts a cluster and opens `count` sessions through its leader. It keeps the tokens of `kept`, evenly spaced.
pub async fn fill(blueprint: Blueprint, count: usize, kept: usize) -> Result<Filled, Error> {
    let cluster = blueprint.start().await;
    eprintln!("opening {count} sessions");
    let mut sessions = sessions::open(cluster.leader().await.address(), count, (count / kept).max(1)).await?;
    sessions.truncate(kept);
    Ok(Filled { cluster, sessions })
}

pub fn pids(cluster: &Cluster) -> Vec<u32> {
    cluster.running().map(Node::pid).collect()
}

pub fn addresses(cluster: &Cluster) -> Vec<SocketAddr> {
    cluster.running().map(|node| node.address()).collect()
}

pub async fn writers(cluster: &Cluster, writes_to: WritesTo) -> Vec<SocketAddr> {
    match writes_to {
        WritesTo::All => addresses(cluster),
        WritesTo::Leader => vec![cluster.leader().await.address()],
    }
}

pub async fn term(cluster: &Cluster) -> Result<u64, Error> {
    Ok(cluster.leader().await.raft().await.ok_or("the leader does not answer")?.term)
}

/// Starts a stopped node, and waits until it is ready and has applied all that the leader had.
pub async fn rejoin(cluster: &Cluster, node: &Node) -> Result<(), Error> {
    let applied = cluster.leader().await.raft().await.ok_or("the leader does not answer")?.applied;
    node.spawn();
    wait::until("a restarted node has caught up", async || {
        if !node.is_running() {
            return Err(format!("{} stopped: {}", node.name(), node.log().lines().last().unwrap_or_default()).into());
        }
        let caught_up = node.is_ready().await && node.raft().await.is_some_and(|raft| raft.applied >= applied);
        Ok(caught_up.then_some(()))
    })
    .await
}

/// Kills a follower, and gives the time that it takes to [`rejoin`].
pub async fn restart_follower(cluster: &Cluster, wiped: bool) -> Result<Duration, Error> {
    let node = cluster.follower().await;
    node.kill();
    if wiped {
        node.wipe();
    }
    let started = Instant::now();
    rejoin(cluster, node).await?;
    let time = started.elapsed();
    whole(cluster).await;
    Ok(time)
}

/// Waits until every node is a healthy voter.
pub async fn whole(cluster: &Cluster) {
    let names: Vec<_> = cluster.nodes().iter().map(Node::name).collect();
    cluster.settles(cluster.leader().await, &names, &[]).await;
}
