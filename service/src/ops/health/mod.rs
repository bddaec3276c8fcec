//! Whether this node can do its job, and why not.
//!
//! Readiness asks only whether the node can issue and validate. The health report adds what an operator should see
//! to before that stops being so. Anyone may ask for it, so the checks that do I/O are [sampled](sample).

mod backups;
mod certificates;
mod clock;
mod disk;
mod gauges;
mod raft;
mod redis;
mod sample;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use quorate_raft::{Consistency, Unavailable};
use serde::Serialize;
use utoipa::ToSchema;

use self::backups::BackupsCheck;
use self::certificates::{CertificatesCheck, Expiries};
use self::clock::ClockCheck;
use self::disk::DiskCheck;
use self::raft::RaftCheck;
use self::redis::RedisCheck;
use self::sample::Sample;
use super::Backups;
use crate::base::Error;
use crate::base::time::{millis, precise};
use crate::events::Blocklist;
use crate::infra::Redis;
use crate::state::Store;

/// A probe must answer before whoever sent it gives up.
const PROBE_TIMEOUT: Duration = Duration::from_millis(900);

#[derive(Debug, Serialize, ToSchema)]
pub struct Health {
    /// The worst status among the checks.
    pub status: Condition,
    /// The node's name.
    pub node: String,
    pub version: &'static str,
    #[schema(format = DateTime)]
    pub timestamp: String,
    pub checks: Checks,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Healthy = 0,
    Degraded = 1,
    Unhealthy = 2,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Checks {
    pub raft: RaftCheck,
    pub disk: DiskCheck,
    /// Only on a node that has a Redis URL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redis: Option<RedisCheck>,
    pub certificates: CertificatesCheck,
    pub clock: ClockCheck,
    /// Only on a node that has `backup-to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backups: Option<BackupsCheck>,
}

/// What the checks keep between reports.
#[derive(Default)]
struct Watch {
    /// Set once the cluster has its first state and this node has handed over the first password, if it had to.
    started: AtomicBool,
    disk: Sample<DiskCheck>,
    redis: Sample<RedisCheck>,
    expiries: Expiries,
}

impl Health {
    pub fn is_healthy(&self) -> bool {
        self.status == Condition::Healthy
    }
}

impl Checks {
    fn conditions(&self) -> impl Iterator<Item = (&'static str, Condition)> {
        let always = [
            ("raft", self.raft.status),
            ("disk", self.disk.status),
            ("certificates", self.certificates.status),
            ("clock", self.clock.status),
        ];
        let redis = self.redis.as_ref().map(|redis| ("redis", redis.status));
        always.into_iter().chain(redis).chain(self.backups.as_ref().map(|backups| ("backups", backups.status)))
    }
}

/// Answers probes, and makes the health report.
#[derive(Clone)]
pub struct HealthChecks {
    store: Store,
    blocklist: Blocklist,
    backups: Backups,
    redis: Option<Arc<Redis>>,
    watch: Arc<Watch>,
}

impl HealthChecks {
    pub(crate) fn new(store: &Store, blocklist: &Blocklist, backups: &Backups, redis: &Option<Arc<Redis>>) -> Self {
        let (store, blocklist, backups) = (store.clone(), blocklist.clone(), backups.clone());
        Self { store, blocklist, backups, redis: redis.clone(), watch: Arc::default() }
    }

    /// Succeeds if this node can issue and validate now, and is not about to stop.
    pub async fn ready(&self) -> Result<(), Error> {
        if self.is_stopping() {
            return Err(Unavailable::Stopping.into());
        }
        if !self.watch.started.load(Ordering::Acquire) {
            return Err(Error::Starting);
        }
        let probe = self.store.read(Consistency::Quorum, |reader| reader.any_ring().map(drop));
        tokio::time::timeout(PROBE_TIMEOUT, probe).await.unwrap_or(Err(Unavailable::NoQuorum.into()))
    }

    pub(crate) fn announce_start(&self) {
        self.watch.started.store(true, Ordering::Release);
    }

    /// From now on the node says that it is not ready, though it serves whatever it is still sent.
    pub fn announce_stop(&self) {
        if let Ok(node) = self.store.node().raft() {
            node.announce_stop();
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.store.node().is_stopping()
    }

    pub async fn report(&self) -> Health {
        let (ready, disk, redis) = tokio::join!(self.ready(), self.check_disk(), self.check_redis());
        let (node, now) = (self.store.node().status(), SystemTime::now());
        let checks = Checks {
            raft: RaftCheck::new(ready, &node),
            disk: if node.disk_stalled { disk.stalled() } else { disk },
            redis,
            certificates: self.watch.expiries.check(now),
            clock: ClockCheck::new(node.clock_skew_ms),
            backups: self.check_backups(),
        };
        Health {
            status: checks.conditions().map(|(_, condition)| condition).fold(Condition::Healthy, Ord::max),
            node: node.name,
            version: env!("CARGO_PKG_VERSION"),
            timestamp: precise(now.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)),
            checks,
        }
    }
}

fn two_decimals(number: f64) -> f64 {
    (number * 100.0).round() / 100.0
}
