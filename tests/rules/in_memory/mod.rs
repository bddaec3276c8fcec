//! A cluster of one node inside the test: the real API on a loopback port, over a service whose state is in memory.
//!
//! It takes the flags of `quorate serve`, through the same parser. Its clock stands still until the test advances it.
//! Timeouts, breakers, retries and the pauses of background jobs run on real time. Whatever needs Raft answers 503.

mod clock;
mod inbox;

use std::collections::BTreeMap;
use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::ops::Deref;
use std::sync::LazyLock;

use futures_util::future::LocalBoxFuture;
use quorate::{BOOTSTRAP_PASSWORD, Flags, Plan, variable};
use quorate_actors::{Deployment, Launch, Server};
use quorate_api::{Instruments, Listeners, Metrics};
use quorate_harness::{Credentials, Endpoint, ISSUER, OPERATOR_PASSWORD, eventually, refused};
use quorate_service::Service;
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

pub use self::clock::as_time_passes;
use self::inbox::Inbox;

const NAME: &str = "n1";
const CLUSTER_SECRET: &str = "the-secret-of-a-cluster-that-lives-for-one-test";

/// A process has one recorder, so every test's node counts into it.
static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics::install().unwrap());

#[must_use = "a blueprint does nothing until it is started"]
pub struct Blueprint {
    flags: BTreeMap<String, String>,
    sends_mail: bool,
    variables: Vec<(String, String)>,
    hosts: BTreeMap<String, Vec<IpAddr>>,
}

/// Its tasks end with the test's runtime.
pub struct Cluster {
    node: Node,
    service: Service,
    operator: OnceCell<String>,
    /// For the secret's file and the files of activity.
    _dir: TempDir,
}

/// Dereferences to its [`Endpoint`].
pub struct Node {
    endpoint: Endpoint,
    inbox: Inbox,
}

pub fn one_node() -> Blueprint {
    Blueprint { flags: BTreeMap::new(), sends_mail: false, variables: Vec::new(), hosts: BTreeMap::new() }
        .flag("--name", NAME)
        .flag("--issuer", ISSUER)
        // No test depends on how full this machine's disk is.
        .flag("--disk-degraded-percent", 101)
        .flag("--disk-unhealthy-percent", 101)
}

impl Blueprint {
    pub fn flag(mut self, flag: &str, value: impl ToString) -> Self {
        self.flags.insert(flag.to_owned(), value.to_string());
        self
    }

    /// Sets a variable of the node's environment.
    pub fn variable(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Has outbound calls find this name, and none but those that are given so.
    pub fn host(mut self, name: &str, address: &str) -> Self {
        self.hosts.entry(name.to_owned()).or_default().push(address.parse().unwrap());
        self
    }

    /// Starts the node, and registers [`Credentials::app`].
    pub async fn start(self) -> Cluster {
        let cluster = self.start_untouched().await;
        cluster.node.register_app(cluster.operator().await).await;
        cluster
    }

    /// Starts a node at which nobody has logged in.
    pub async fn start_untouched(self) -> Cluster {
        let (dir, inbox) = (TempDir::with_prefix("quorate-").unwrap(), Inbox::open().await);
        let plan = self.plan(&dir, &inbox);
        let instruments = Instruments { metrics: METRICS.clone(), tracer: None };
        let service = Service::in_memory(&clock::start(), &plan.raft.secret, plan.service);
        tokio::spawn(service.clone().run_jobs());

        let public = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let node = Node { endpoint: Endpoint::new(public.local_addr().unwrap()), inbox };
        let listeners = Listeners { public, admin: None, tls: None, revocations: None };
        tokio::spawn(quorate_api::serve(listeners, service.clone(), plan.api, instruments, CancellationToken::new()));
        eventually("the node is ready", async || node.is_ready().await.then_some(())).await;
        Cluster { node, service, operator: OnceCell::new(), _dir: dir }
    }

    fn plan(mut self, dir: &TempDir, inbox: &Inbox) -> Plan {
        let (secret_file, data_dir) = (dir.path().join("cluster.secret"), dir.path().join(NAME));
        fs::create_dir(&data_dir).unwrap();
        fs::write(&secret_file, CLUSTER_SECRET).unwrap();
        self = self.flag("--secret-file", secret_file.display()).flag("--data-dir", data_dir.display());
        if self.sends_mail {
            self = self.flag("--smtp-url", inbox.url()).flag("--mail-from", "no-reply@quorate.test");
        }
        let settings = self.flags.into_iter().map(|(flag, value)| (variable(flag.trim_start_matches('-')), value));
        let variables = settings.chain([(BOOTSTRAP_PASSWORD.to_owned(), OPERATOR_PASSWORD.to_owned())]);
        let variables = variables.chain(self.variables).map(|(name, value)| (name.into(), value.into()));
        let mut plan = Plan::new(Flags::default(), variables).unwrap();
        plan.service.outbound.hosts = Some(self.hosts).filter(|hosts| !hosts.is_empty());
        plan
    }
}

impl Cluster {
    pub fn node(&self, index: usize) -> &Node {
        assert_eq!(index, 0, "a story about several nodes belongs in tests/cluster");
        &self.node
    }

    /// For a test that calls a use case itself.
    pub fn service(&self) -> &Service {
        &self.service
    }

    /// The session token of `admin`. It logs in only once, because a second login ends the first.
    pub async fn operator(&self) -> &str {
        self.operator.get_or_init(async || self.node.log_in(OPERATOR_PASSWORD).await.unwrap()).await
    }

    pub async fn create_client(&self, id: &str, changes: Value) -> Credentials {
        self.node.create_client(self.operator().await, id, changes).await
    }

    pub async fn assert_valid_everywhere(&self, token: &str) {
        assert_eq!(self.node.validate(token).await.map(drop), Ok(()));
    }

    pub async fn assert_revoked_everywhere(&self, token: &str) {
        assert_eq!(self.node.validate(token).await, refused("revoked"));
    }
}

impl Launch for Blueprint {
    type Deployment = Cluster;

    fn flag(self, flag: &str, value: impl ToString) -> Self {
        Blueprint::flag(self, flag, value)
    }

    fn with_onboarding(self) -> Self {
        Self { sends_mail: true, ..self }.flag("--onboarding", true)
    }

    async fn start(self) -> Cluster {
        Blueprint::start(self).await
    }
}

impl Deployment for Cluster {
    fn first_server(&self) -> &dyn Server {
        &self.node
    }

    fn servers(&self) -> Vec<&dyn Server> {
        vec![&self.node]
    }

    fn operator_token(&self) -> LocalBoxFuture<'_, &str> {
        Box::pin(self.operator())
    }
}

impl Server for Node {
    fn name(&self) -> &str {
        NAME
    }

    fn mail(&self) -> String {
        self.inbox.text()
    }
}

impl Deref for Node {
    type Target = Endpoint;

    fn deref(&self) -> &Endpoint {
        &self.endpoint
    }
}
