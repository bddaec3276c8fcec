//! The cluster of one trial: its nodes and holders, the links between them, and who is known to lead.

mod admin;
mod browser;
mod disk;
mod holder;
mod leaders;
mod network;
mod node;
mod programs;
mod renewals;

use std::cell::Cell;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use quorate_harness::switches::LEASE_STRETCH;
use quorate_harness::{ISSUER, PortBlock, command};
use tokio::time::Instant;

pub use self::admin::{Admin, CLIENT_ID, CLIENT_SECRET, PATIENCE, until};
pub use self::browser::{Browser, REDIRECT_URI};
pub use self::holder::Holder;
pub use self::leaders::{LeaderTerm, Leaders};
pub use self::network::{Effect, Imposed, Network, links_among};
pub use self::node::{Load, Node};
pub use self::programs::{API_KEY_OWNERS, DEVICE_GRANT, EXCHANGE_GRANT, Signer};
pub use self::renewals::Renewal;
use crate::history::{Library, Micros};
use crate::options::Kit;
use crate::random::Random;
use crate::schedule::{Consistency, Schedule, Timing};

/// How long a node keeps a request waiting before it answers 503.
pub const QUORUM_TIMEOUT: Duration = Duration::from_secs(2);
/// Far longer than any clock jump, so that nothing but a code or an assertion expires and the model needs no time.
const LIFETIME: &str = "400d";

pub struct Cluster {
    pub nodes: Vec<Node>,
    /// One of each library.
    pub holders: Vec<Holder>,
    pub network: Network,
    pub leaders: Leaders,
    /// Whether any wall clock has jumped. It stays set, since the log's time never goes back.
    pub has_jumped: Cell<bool>,
    /// Whether the nodes serve `/v1/lease`. It is known once the cluster has been set up.
    pub has_lease_route: Cell<bool>,
    /// The same for device codes, assertions, delegation and API keys.
    pub has_programs: Cell<bool>,
    consistency: Consistency,
    began: Instant,
    _distances: Vec<Imposed>,
    // Last, so that the processes are gone before their ports are given up.
    _ports: PortBlock,
}

impl Cluster {
    /// Starts the proxies and the processes, and waits for none of them.
    pub fn start(schedule: &Schedule, kit: &Kit, folder: &Path) -> io::Result<Self> {
        let secret = folder.join("cluster.secret");
        fs::create_dir_all(folder)?;
        let made = command(&kit.binary).arg("secret").output()?;
        OpenOptions::new().write(true).create_new(true).mode(0o600).open(&secret)?.write_all(&made.stdout)?;

        let (ports, size) = (PortBlock::claim(), schedule.nodes);
        let port = |row: usize, node: usize| ports.address((row * size + node) as u16);
        let (public, peer, proxy) = (|node| port(0, node), |node| port(1, node), |from: usize, to| port(2 + from, to));
        let network = Network::default();
        let mut nodes = Vec::new();
        for index in 0..size {
            // Nothing listens at a node's own entry, so a call that went round the proxies would fail.
            for to in (0..size).filter(|to| *to != index) {
                network.relay((index, to), proxy(index, to), peer(to), |_| ())?;
            }
            let peers: Vec<_> = (0..size).map(|to| format!("n{}={}", to + 1, proxy(index, to))).collect();
            let mut serve = command(&kit.binary);
            serve.arg("serve").arg("--secret-file").arg(&secret).args(settings(schedule));
            serve.args(["--peer-listen", &peer(index).to_string(), "--peers", &peers.join(",")]);
            serve.env("QUORATE_BOOTSTRAP_PASSWORD", quorate_harness::OPERATOR_PASSWORD).env("LD_PRELOAD", &kit.shim);
            // A backtrace would push the cause of an exit out of the last lines of the log.
            serve.env("RUST_BACKTRACE", "0");
            serve.env_remove("SABOTAGE").envs(schedule.sabotage.map(|sabotage| ("SABOTAGE", sabotage)));
            nodes.push(Node::new(index, public(index), folder, serve)?);
        }
        nodes.iter().try_for_each(|node| node.switches.set(LEASE_STRETCH, schedule.slow_motion - 1))?;
        nodes.iter().try_for_each(Node::start)?;
        let mut holders = Vec::new();
        for (library, caller) in Library::ALL.into_iter().zip(size..) {
            let proxies: Vec<_> = (0..size).map(|to| proxy(caller, to)).collect();
            let holder = Holder::start(library, caller, &proxies, schedule, kit, folder)?;
            for (to, &listen) in proxies.iter().enumerate() {
                let latest = holder.renewal.clone();
                network.relay(holder.link_to(to), listen, public(to), move |replies| {
                    Renewal::overheard(to, replies).into_iter().for_each(|heard| _ = latest.send_replace(Some(heard)));
                })?;
            }
            holders.push(holder);
        }
        Ok(Self {
            _distances: spread_out(schedule, &network),
            nodes,
            holders,
            network,
            leaders: Leaders::default(),
            has_jumped: Cell::default(),
            has_lease_route: Cell::new(true),
            has_programs: Cell::new(true),
            consistency: schedule.consistency,
            began: Instant::now(),
            _ports: ports,
        })
    }

    /// Otherwise the holders ask a node every time.
    pub fn grants_leases(&self) -> bool {
        self.has_lease_route.get() && self.consistency == Consistency::Lease
    }

    pub fn now(&self) -> Micros {
        self.began.elapsed().as_micros() as Micros
    }
}

/// Under `wan` the nodes are some way apart, and the last is far from all.
fn spread_out(schedule: &Schedule, network: &Network) -> Vec<Imposed> {
    let (size, mut random) = (schedule.nodes, Random::new(schedule.seed));
    let distances = [(links_among(size, |_, _| true), 8), (links_among(size, |from, to| from.max(to) == size - 1), 40)];
    let impose = |(links, least_ms)| network.impose(links, Effect::Delay { least_ms, jitter: random.fork().into() });
    distances.into_iter().filter(|_| schedule.timing == Timing::Wan).map(impose).collect()
}

fn settings(schedule: &Schedule) -> Vec<String> {
    let millis = |duration: Duration| format!("{}ms", duration.as_millis());
    let settings = [
        ("issuer", ISSUER),
        ("consistency", schedule.consistency.name()),
        ("timing", schedule.timing.name()),
        ("lease-duration", &millis(schedule.lease)),
        ("quorum-timeout", &millis(QUORUM_TIMEOUT)),
        ("allow-stale", &schedule.stale_reads.to_string()),
        ("snapshot-every", &schedule.snapshot_every.to_string()),
        ("access-token-ttl", LIFETIME),
        ("refresh-token-ttl", LIFETIME),
        ("session-ttl", LIFETIME),
        ("browser-session-ttl", LIFETIME),
        // Every code opens a session for the same user.
        ("max-sessions-per-subject", "1000000"),
        ("sign-in-limit", "0"),
        ("callback-limit", "0"),
        ("request-limit", "0"),
        ("key-rotation-interval", "0"),
        ("max-retired-keys", "1000"),
        ("disk-degraded-percent", "101"),
        ("disk-unhealthy-percent", "101"),
    ];
    settings.iter().map(|(name, value)| format!("--{name}={value}")).collect()
}
