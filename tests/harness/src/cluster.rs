//! A set of nodes with one secret and one temporary folder, and what can be asked of them together.

use std::collections::BTreeMap;
use std::fs::OpenOptions;
use std::io::Write;
use std::net::Ipv4Addr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::{Blueprint, Cli, Credentials, Node, OPERATOR_PASSWORD, PortBlock, Proxy, command, eventually, refused};

const LOG_LINES_ON_FAILURE: usize = 60;

/// How long a search for the leader waits for one node, which may be paused.
const HEALTH_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Cluster {
    // Fields drop in order: the processes must be gone before their folder and ports are given up.
    nodes: Vec<Node>,
    /// By the names of the caller and of the node that it calls.
    links: BTreeMap<(String, String), Proxy>,
    dir: TempDir,
    ports: PortBlock,
    blueprint: Blueprint,
    operator: OnceCell<String>,
}

impl Cluster {
    pub(crate) fn new(blueprint: Blueprint) -> Self {
        let dir = TempDir::with_prefix("quorate-").expect("make a temporary folder");
        let (nodes, links, operator) = Default::default();
        let mut cluster = Self { nodes, links, dir, ports: PortBlock::claim(), blueprint, operator };
        cluster.write_secret(&cluster.secret_file());
        for _ in 0..cluster.blueprint.size {
            cluster.push_node();
        }
        if cluster.blueprint.proxied_by_link {
            let pairs =
                cluster.nodes.iter().flat_map(|from| cluster.others(from).into_iter().map(move |to| (from, to)));
            let proxy = |to: &Node| Proxy::start((Ipv4Addr::LOCALHOST, 0).into(), to.peer_address());
            cluster.links = pairs.map(|(from, to)| (link_key(from, to), proxy(to))).collect();
        }
        cluster.list_peers();
        cluster
    }

    pub fn node(&self, index: usize) -> &Node {
        &self.nodes[index]
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The nodes that have a process, paused ones included.
    pub fn running(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_running())
    }

    /// Every node but this one.
    pub fn others(&self, node: &Node) -> Vec<&Node> {
        self.nodes.iter().filter(|other| other.name() != node.name()).collect()
    }

    /// Holds the secret, and each node's data folder and log.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn secret_file(&self) -> PathBuf {
        self.dir().join("cluster.secret")
    }

    /// Writes a new cluster secret to `path`.
    pub fn write_secret(&self, path: &Path) {
        let binary = &self.blueprint.binary;
        let made = command(binary).arg("secret").output().unwrap_or_else(|error| panic!("run {binary:?}: {error}"));
        assert!(made.status.success(), "`quorate secret` failed: {made:?}");
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
        file.and_then(|mut file| file.write_all(&made.stdout)).expect("write the secret");
    }

    /// Lays out one more node, set to `--join` through the node at `sponsor`, and gives its index. It is not started.
    pub fn add_node(&mut self, sponsor: usize) -> usize {
        let sponsor = self.node(sponsor).peer_address();
        let node = self.push_node();
        node.set_flag("--join", sponsor.to_string());
        node.set_flag("--peer-advertise", node.peer_address().to_string());
        self.nodes.len() - 1
    }

    /// Sets each node's `--peers` to where all of them are now.
    pub fn list_peers(&self) {
        for from in &self.nodes {
            let address = |to: &Node| self.links.get(&link_key(from, to)).map_or(to.peer_address(), Proxy::address);
            let peers: Vec<_> = self.nodes.iter().map(|to| format!("{}={}", to.name(), address(to))).collect();
            from.set_flag("--peers", peers.join(","));
        }
    }

    /// What carries the calls that `from` makes to `to`, and the replies to them.
    pub fn link(&self, from: &Node, to: &Node) -> &Proxy {
        self.links.get(&link_key(from, to)).expect("only a cluster built with `proxied_by_link` has such links")
    }

    /// Starts every node that is not running, and waits until all are ready.
    pub async fn start_all(&self) {
        self.nodes.iter().filter(|node| !node.is_running()).for_each(Node::spawn);
        for node in &self.nodes {
            node.ready().await;
        }
    }

    /// `kill -9` of every node. All are paused first, so that none outlives another by any work.
    pub fn kill_all(&self) {
        self.running().for_each(Node::pause);
        self.running().for_each(Node::kill);
    }

    /// Leaves each node on its own.
    pub async fn cut_every_link(&self) {
        for node in &self.nodes {
            node.cut_inbound().await;
        }
    }

    pub fn heal(&self) {
        self.nodes.iter().filter(|_| self.blueprint.proxied).for_each(Node::heal);
        self.links.values().for_each(Proxy::heal);
    }

    /// Waits for a node that leads in the highest term that any node reports.
    pub async fn leader(&self) -> &Node {
        eventually("there is a leader", async || {
            let mut views = Vec::new();
            for node in self.running() {
                if let Ok(Some(status)) = tokio::time::timeout(HEALTH_TIMEOUT, node.raft()).await {
                    views.push((status.term, status.role == "leader", node));
                }
            }
            let (_, leads, node) = views.into_iter().max_by_key(|&(term, leads, _)| (term, leads))?;
            leads.then_some(node)
        })
        .await
    }

    /// A running node that is not the leader.
    pub async fn follower(&self) -> &Node {
        let leader = self.leader().await;
        self.others(leader).into_iter().find(|node| node.is_running()).expect("a running follower")
    }

    /// The session token of `admin`. It logs in only once, because a second login ends the first.
    pub async fn operator(&self) -> &str {
        let log_in = async || self.any_node().log_in(OPERATOR_PASSWORD).await.expect("log in as the operator");
        self.operator.get_or_init(log_in).await
    }

    /// The command line, run in [`dir`](Self::dir) against `node`, with no credential.
    pub fn cli(&self, node: &Node) -> Cli {
        Cli::new(&self.blueprint.binary, self.dir(), &node.url(""))
    }

    /// [`cli`](Self::cli), with the session of [`operator`](Self::operator).
    pub async fn admin(&self, node: &Node) -> Cli {
        self.cli(node).env("QUORATE_TOKEN", self.operator().await)
    }

    /// Waits until `asked` reports exactly these members, in order of name, and all of them healthy.
    pub async fn settles(&self, asked: &Node, voters: &[&str], learners: &[&str]) {
        let token = self.operator().await;
        eventually(&format!("{voters:?} vote and {learners:?} learn, all healthy"), async || {
            let status = asked.get("/v1/admin/cluster").bearer(token).outcome(200).await.ok()?;
            let members = status["members"].as_array()?;
            let named = |role: &str| {
                let in_role = members.iter().filter(|member| member["role"] == role);
                let mut names: Vec<_> = in_role.filter_map(|member| member["name"].as_str()).collect();
                names.sort_unstable();
                names
            };
            let healthy = members.iter().all(|member| member["healthy"] == true);
            (healthy && named("voter") == voters && named("learner") == learners).then_some(())
        })
        .await;
    }

    /// [`Endpoint::create_client`](crate::Endpoint::create_client), as the operator.
    pub async fn create_client(&self, id: &str, changes: Value) -> Credentials {
        self.any_node().create_client(self.operator().await, id, changes).await
    }

    /// Registers [`Credentials::app`].
    pub async fn register_app(&self) {
        self.any_node().register_app(self.operator().await).await;
    }

    /// Asks each running node once, with no waiting: the guarantee holds from the acknowledgement on.
    pub async fn assert_valid_everywhere(&self, token: &str) {
        for node in self.running() {
            assert_eq!(node.validate(token).await.map(drop), Ok(()), "on {}", node.name());
        }
    }

    /// Asks each running node once, with no waiting.
    pub async fn assert_revoked_everywhere(&self, token: &str) {
        for node in self.running() {
            assert_eq!(node.validate(token).await, refused("revoked"), "on {}", node.name());
        }
    }

    fn any_node(&self) -> &Node {
        self.running().next().expect("a running node")
    }

    fn push_node(&mut self) -> &Node {
        let Blueprint { binary, proxied, settings, .. } = &self.blueprint;
        let node = Node::new(self.nodes.len(), binary, self.dir.path(), &self.ports, *proxied, settings.clone());
        node.set_flag("--secret-file", self.secret_file());
        self.nodes.push_mut(node)
    }
}

fn link_key(from: &Node, to: &Node) -> (String, String) {
    (from.name().to_owned(), to.name().to_owned())
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for node in &self.nodes {
            let log = node.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = &lines[lines.len().saturating_sub(LOG_LINES_ON_FAILURE)..];
            eprintln!("---- {}: last {} of {} lines ----\n{}", node.name(), tail.len(), lines.len(), tail.join("\n"));
        }
        if std::env::var_os("KEEP_FAILED_CLUSTERS").is_some() {
            self.dir.disable_cleanup(true);
            eprintln!("kept {}", self.dir.path().display());
        } else {
            eprintln!("set KEEP_FAILED_CLUSTERS=1 to keep the whole logs and the data folders");
        }
    }
}
