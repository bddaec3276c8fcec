//! Requests that each use up a session, made between turns in numbers that the turn before suggests.

use std::net::SocketAddr;
use std::time::Duration;

use quorate_harness::{Cluster, Tokens};

use crate::figures::Figures;
use crate::options::Options;
use crate::requests::Requests;
use crate::{Error, cluster, generators, sessions};

/// A turn ends early if they run out all the same. What is left over serves the next.
const MARGIN: f64 = 1.5;
const FIRST_GUESS_PER_SECOND: f64 = 10_000.0;
const LEAST_FOR_A_CONNECTION: usize = 16;

pub struct Supply<'a> {
    cluster: &'a Cluster,
    options: &'a Options,
    make: fn(&[Tokens]) -> Requests,
    unsent: Requests,
    per_second: f64,
}

impl<'a> Supply<'a> {
    pub fn new(cluster: &'a Cluster, options: &'a Options, make: fn(&[Tokens]) -> Requests, first: &[Tokens]) -> Self {
        Self { cluster, options, make, unsent: make(first).once(), per_second: FIRST_GUESS_PER_SECOND }
    }

    /// Opens sessions through the leader, so no follower has seen their tokens.
    pub async fn top_up(&mut self, period: Duration) -> Result<(), Error> {
        let needed = (self.per_second * period.as_secs_f64() * MARGIN) as usize;
        let lacking =
            needed.max(self.options.connections * LEAST_FOR_A_CONNECTION).saturating_sub(self.unsent.list.len());
        if lacking > 0 {
            let sessions = sessions::open(self.cluster.leader().await.address(), lacking, 1).await?;
            self.unsent.list.extend((self.make)(&sessions).list);
        }
        Ok(())
    }

    pub async fn spend(&mut self, servers: &[SocketAddr], period: Duration) -> Result<Figures, Error> {
        let pids = cluster::pids(self.cluster);
        let figures = generators::run(&mut self.unsent, servers, self.options, &pids, period).await?;
        self.per_second = figures.per_second;
        Ok(figures)
    }
}
