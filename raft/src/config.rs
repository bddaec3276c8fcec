//! What a node is started with, and the timing that follows from it.

use std::path::PathBuf;
use std::time::Duration;

use openraft::SnapshotPolicy;
use zeroize::Zeroizing;

use crate::ClusterSecret;

#[derive(Clone)]
pub struct Config {
    pub name: String,
    pub data_dir: PathBuf,
    pub secret: ClusterSecret,
    /// The secret that is being replaced. Peers and data that have only this one are still accepted.
    pub previous_secret: Option<ClusterSecret>,
    /// Replaces the certificates that are derived from the secret.
    pub peer_identity: Option<PeerIdentity>,
    /// Whether to enter the cluster as a learner that is never promoted.
    pub learner: bool,
    pub region: Option<String>,
    /// How often replicas compare hashes of their state, while it is changing.
    pub state_check_interval: Duration,
    /// The address that other nodes dial.
    pub advertise: String,
    pub seed: Seed,
    pub timing: Timing,
    /// How long read leases last while this node leads. With `None` it neither grants nor holds any.
    pub lease: Option<Duration>,
    /// How long a request waits for the cluster before it is refused.
    pub quorum_timeout: Duration,
    /// The number of commands between snapshots. With `None` it grows with the state.
    pub snapshot_every: Option<u64>,
}

/// An operator's own authority, and this node's certificate from it.
#[derive(Clone)]
pub struct PeerIdentity {
    pub authority_pem: String,
    pub chain_pem: String,
    pub key_pem: Zeroizing<String>,
}

/// How an empty node finds its cluster.
#[derive(Debug, Clone)]
pub enum Seed {
    /// The members of a cluster that may not exist yet, this node among them.
    Peers(Vec<Peer>),
    /// The address of a member of a running cluster.
    Join(String),
    None,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Peer {
    pub name: String,
    /// `HOST:PORT`, resolved on each connect.
    pub address: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    /// Round trips of up to about 30 ms.
    Lan,
    /// Round trips of up to about 300 ms.
    Wan,
}

/// Whether `text` will do as the name of a node or a region.
pub fn is_name(text: &str) -> bool {
    (1..=63).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}

impl Config {
    /// The current secret, then any previous one.
    pub(crate) fn secrets(&self) -> impl Iterator<Item = &ClusterSecret> {
        std::iter::once(&self.secret).chain(&self.previous_secret)
    }

    pub(crate) fn peers(&self) -> &[Peer] {
        match &self.seed {
            Seed::Peers(peers) => peers,
            _ => &[],
        }
    }

    pub(crate) fn peer_names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.peers().iter().map(|peer| peer.name.clone()).collect();
        names.sort();
        names
    }

    /// The addresses of the other nodes that the seed names.
    pub(crate) fn seed_addresses(&self) -> Vec<String> {
        match &self.seed {
            Seed::Join(address) => vec![address.clone()],
            _ => self.peers().iter().filter(|peer| peer.name != self.name).map(|peer| peer.address.clone()).collect(),
        }
    }
}

impl Timing {
    /// Long enough to be renewed before it ends, and no longer: a dead holder delays revocations by this much.
    pub fn default_lease(self) -> Duration {
        match self {
            Self::Lan => Duration::from_secs(1),
            Self::Wan => Duration::from_secs(2),
        }
    }

    pub(crate) fn openraft(self) -> openraft::Config {
        // The heartbeat interval is also the heartbeat's timeout, so it must exceed the round trip. Failover takes
        // the longest election timeout, plus a random one. A leader that stalls for nearly the longest is replaced.
        let (heartbeat_interval, election_timeout_min, election_timeout_max) = match self {
            Self::Lan => (80, 160, 420),
            Self::Wan => (450, 1100, 1600),
        };
        openraft::Config {
            cluster_name: "quorate".into(),
            heartbeat_interval,
            election_timeout_min,
            election_timeout_max,
            enable_pre_vote: Some(true),
            enable_leader_restore: Some(false),
            // A leader that can be heard but cannot hear must fall silent, or nobody would replace it.
            quorum_loss_probe_interval: Some(4 * election_timeout_max),
            backoff: "50ms".into(),
            // Both are left to `compaction`, which counts commands and knows what a lagging member still needs.
            snapshot_policy: SnapshotPolicy::Never,
            max_in_snapshot_log_to_keep: u64::MAX,
            api_channel_size: Some(1024),
            notification_channel_size: Some(4096),
            ..openraft::Config::default()
        }
    }

    /// How long a small call may take, setting up its connection included.
    pub(crate) fn call_timeout(self) -> Duration {
        match self {
            Self::Lan => Duration::from_millis(1500),
            Self::Wan => Duration::from_secs(3),
        }
    }

    /// How long after a quorum a healthy member may report that it has applied an entry: a few round trips.
    pub(crate) fn tolerated_delay_ms(self) -> u64 {
        match self {
            Self::Lan => 100,
            Self::Wan => 600,
        }
    }

    /// How many batches of writes, and how many barrier rounds, may be under way. Fewer make larger batches; more
    /// keep a request from waiting out a long round trip before its own begins.
    pub(crate) fn overlap(self) -> usize {
        match self {
            Self::Lan => 2,
            Self::Wan => 32,
        }
    }

    /// How many entries the leader replicates at once.
    pub(crate) fn entries_in_flight(self) -> usize {
        match self {
            Self::Lan => 1,
            Self::Wan => 4 * self.overlap(),
        }
    }
}
