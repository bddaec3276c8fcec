//! The command line.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Parser, Subcommand, ValueEnum};

use crate::Error;
use crate::leases::services::Role;

/// Measures three-node clusters on loopback, beside their peers, as they grow, or from services that hold leases.
#[derive(Parser)]
#[command(disable_help_subcommand = true)]
pub struct Options {
    /// What to run [default: all]
    ///
    /// Beside peers: validate, validate-grpc, validate-bulk, introspect, client-credentials, validate-unseen,
    /// open-session, refresh, revoke, open-session-grpc, refresh-grpc, revoke-grpc, failover, steady, memory, idle.
    ///
    /// With --baseline: those from validate to revoke-grpc, but for validate-bulk and validate-unseen; and restart.
    ///
    /// With --scale: snapshot, restart, failover, rates, expiry, churn, overload, neighbour, flood, tenants.
    ///
    /// With --leases: rust, python, node, axum, fastapi-middleware, fastapi-dependency, express, busy-holders,
    /// paused-holder.
    names: Vec<String>,
    /// Measure growth, churn and overload instead. The defaults are then 3 rounds of 5s, after 2s
    #[arg(long)]
    pub scale: bool,
    /// Measure service leases instead: the three libraries beside a local verify, and what holders cost a revocation.
    /// A turn is then 1s by default
    #[arg(long, conflicts_with_all = ["scale", "rtt", "no_peers"])]
    pub leases: bool,
    /// Measure latency across regions instead: three voters and a learner, with this round trip between them
    #[arg(long, value_parser = round_trip)]
    #[arg(conflicts_with_all = ["names", "scale", "duration", "warm_up", "connections"])]
    pub rtt: Option<Duration>,
    /// Leave out etcd, oidc-provider and Redis. The empty handler and the raw verification stay
    #[arg(long)]
    pub no_peers: bool,
    /// Turns that each side takes. The median is reported
    #[arg(long, default_value = "7", default_value_if("scale", "true", "3"), value_parser = count(1, 99))]
    pub rounds: usize,
    /// The length of a turn
    #[arg(long, default_value = "2s", value_parser = period)]
    #[arg(default_value_ifs([("scale", "true", "5s"), ("leases", "true", "1s")]))]
    pub duration: Duration,
    /// How long each side runs before its first turn
    #[arg(long, default_value = "1s", default_value_if("scale", "true", "2s"), value_parser = period)]
    pub warm_up: Duration,
    /// Requests in flight. Over HTTP, each has a connection of its own
    #[arg(long, default_value = "64", value_parser = count(3, 512))]
    pub connections: usize,
    /// The most gRPC calls in flight that share a connection
    #[arg(long, default_value = "64", value_parser = count(1, 64))]
    pub streams: usize,
    /// Where writes are sent, for Quorate and etcd alike
    #[arg(long, value_enum, default_value = "all")]
    pub writes_to: WritesTo,
    /// Sessions that a cluster starts with, and the smaller size of --scale. A tenth of them are validated
    #[arg(long, default_value = "100000", value_parser = count(2_000, 10_000_000))]
    pub sessions: usize,
    /// Sessions for `restart`, `memory` and `expiry`, and the larger size of --scale
    #[arg(long, default_value = "1000000", value_parser = count(2_000, 10_000_000))]
    pub many_sessions: usize,
    /// Tenants on one shared API, for `tenants`
    #[arg(long, default_value = "10000", value_parser = count(2_000, 100_000))]
    pub tenants: usize,
    /// How many times `failover` kills the leader
    #[arg(long, default_value = "10", value_parser = count(1, 1_000))]
    pub kills: usize,
    /// The length of `steady`
    #[arg(long, default_value = "60s", value_parser = period)]
    pub steady: Duration,
    /// The length of `churn`
    #[arg(long, default_value = "3m", value_parser = period)]
    pub churn: Duration,
    /// The length of `overload`, and of each flood in `neighbour`
    #[arg(long, default_value = "15s", value_parser = period)]
    pub overload: Duration,
    /// The server to measure [default: the `quorate` beside this program]
    #[arg(long)]
    binary: Option<PathBuf>,
    /// Compare with this other build of the server instead, such as the last release
    #[arg(long, conflicts_with_all = ["scale", "leases", "rtt"])]
    baseline: Option<PathBuf>,
    /// The etcd to measure
    #[arg(long, default_value = "etcd")]
    pub etcd: PathBuf,
    /// Has npm's packages under `node` and `oidc-provider`, and Python's under `python`, and gets the chart
    #[arg(long, default_value = "target/bench")]
    pub folder: PathBuf,
    #[command(subcommand)]
    pub hidden: Option<Hidden>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum WritesTo {
    /// A third of the connections to each node
    All,
    Leader,
}

#[derive(Subcommand)]
pub enum Hidden {
    #[command(hide = true)]
    EmptyHandler { address: SocketAddr },
    #[command(hide = true)]
    Service { role: Role },
}

impl Options {
    /// Those of `known` that were asked for, in its order.
    pub fn select(&self, known: &[&'static str]) -> Result<Vec<&'static str>, Error> {
        if let Some(unknown) = self.names.iter().find(|name| !known.contains(&name.as_str())) {
            return Err(format!("`{unknown}` is not one of {}", known.join(", ")).into());
        }
        let asked = |known: &&str| self.names.is_empty() || self.names.iter().any(|name| name == known);
        Ok(known.iter().copied().filter(asked).collect())
    }

    pub fn binary(&self) -> Result<PathBuf, Error> {
        match &self.binary {
            Some(path) => find_server(path),
            None => find_server(&std::env::current_exe()?.with_file_name("quorate")),
        }
    }

    pub fn baseline(&self) -> Result<Option<PathBuf>, Error> {
        self.baseline.as_deref().map(find_server).transpose()
    }

    /// How many tokens are validated again and again.
    pub fn tokens(&self) -> usize {
        self.sessions / 10
    }
}

fn find_server(path: &Path) -> Result<PathBuf, Error> {
    path.canonicalize().map_err(|error| format!("cannot find the server {}: {error}", path.display()).into())
}

fn count(least: u64, most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=most)
}

/// Up to the most that `--timing wan` is made for.
fn round_trip(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_millis(1)..=Duration::from_millis(300);
    let round_trip = humantime::parse_duration(text).ok().filter(|time| allowed.contains(time));
    round_trip.ok_or_else(|| "it must be from 1ms to 300ms, such as 80ms".into())
}

/// Bounded above because every latency is kept, and below because wrk looks at the time ten times a second.
fn period(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_millis(200)..=Duration::from_secs(3600);
    let period = humantime::parse_duration(text).ok().filter(|time| allowed.contains(time));
    period.ok_or_else(|| "it must be from 200ms to 1h, such as 5s".into())
}
