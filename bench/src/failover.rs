//! The time from `kill -9` of a leader to the next write that succeeds, with one client for every system.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use quorate_harness::{Cluster, Credentials, Tokens};
use tokio::time::{interval, sleep, timeout};

use crate::connection::Connection;
use crate::figures::median;
use crate::generators::closed_loop::Script;
use crate::requests::{self, Requests};
use crate::{Error, cluster, sessions};

pub const ATTEMPT_EVERY: Duration = Duration::from_millis(5);
pub const ATTEMPT_LIMIT: Duration = Duration::from_millis(250);
const LIMIT: Duration = Duration::from_secs(60);
/// Longer than a lease or an election timeout, so that nothing is left of the last failover.
const CALM: Duration = Duration::from_millis(1500);

pub trait Replicated {
    /// Of every node, in order.
    fn addresses(&self) -> Vec<SocketAddr>;

    fn write(&self) -> Requests;

    async fn leading(&self) -> Result<usize, Error>;

    fn kill(&self, node: usize);

    /// Returns once all nodes are healthy.
    async fn revive(&self, node: usize) -> Result<(), Error>;
}

/// Kills the leader, and leaves the system healthy again.
pub async fn measure(system: &impl Replicated) -> Result<Duration, Error> {
    sleep(CALM).await;
    let (mut survivors, leader) = (system.addresses(), system.leading().await?);
    survivors.remove(leader);
    let killed = Instant::now();
    system.kill(leader);
    let written = timeout(LIMIT, first_write(system, &survivors)).await;
    let outage = killed.elapsed();
    written.map_err(|_| format!("no write succeeded within {LIMIT:?} of the leader's death"))?;
    system.revive(leader).await?;
    Ok(outage)
}

pub fn summary(outages: &[Duration]) -> String {
    let [least, most] = [outages.iter().min(), outages.iter().max()].map(|time| time.map_or(0, Duration::as_millis));
    format!("{} ms (median of {}, from {least} to {most})", median(outages).as_millis(), outages.len())
}

async fn first_write(system: &impl Replicated, survivors: &[SocketAddr]) {
    let (mut ticks, mut attempts) = (interval(ATTEMPT_EVERY), FuturesUnordered::new());
    let mut survivors = survivors.iter().cycle();
    loop {
        tokio::select! {
            _ = ticks.tick() => {
                attempts.extend(survivors.next().map(|node| timeout(ATTEMPT_LIMIT, attempt(*node, system.write()))));
            }
            Some(outcome) = attempts.next() => if outcome == Ok(true) { return },
        }
    }
}

async fn attempt(node: SocketAddr, write: Requests) -> bool {
    let Ok(mut connection) = Connection::open(node).await else { return false };
    connection.exchange(&write.request(0)).await.is_ok_and(|reply| write.accepts(0, &reply))
}

impl Replicated for Cluster {
    fn addresses(&self) -> Vec<SocketAddr> {
        cluster::addresses(self)
    }

    fn write(&self) -> Requests {
        let body = sessions::opening(&sessions::person(sessions::reserve(1)));
        Requests { list: vec![sessions::route(&Credentials::app()).request(&body)], ..requests::open_session() }
    }

    async fn leading(&self) -> Result<usize, Error> {
        let leader = self.leader().await.name();
        Ok(self.nodes().iter().position(|node| node.name() == leader).ok_or("the leader is not a node")?)
    }

    fn kill(&self, node: usize) {
        self.node(node).kill();
    }

    async fn revive(&self, node: usize) -> Result<(), Error> {
        cluster::rejoin(self, self.node(node)).await?;
        cluster::whole(self).await;
        Ok(())
    }
}

/// A cluster whose write is the revocation of one session, which also waits out the leases of the old leader.
pub struct Revoking<'a>(pub &'a Cluster, pub &'a Tokens);

impl Replicated for Revoking<'_> {
    fn addresses(&self) -> Vec<SocketAddr> {
        self.0.addresses()
    }

    fn write(&self) -> Requests {
        requests::revoke(std::slice::from_ref(self.1))
    }

    async fn leading(&self) -> Result<usize, Error> {
        self.0.leading().await
    }

    fn kill(&self, node: usize) {
        Replicated::kill(self.0, node);
    }

    async fn revive(&self, node: usize) -> Result<(), Error> {
        self.0.revive(node).await
    }
}
