//! Three etcd nodes with TLS between them, and otherwise with default settings, which include fsync.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_harness::{Endpoint, PortBlock, Process};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::cluster::NODES;
use crate::connection::{JSON, Route};
use crate::failover::Replicated;
use crate::figures::Figures;
use crate::options::{Options, WritesTo};
use crate::requests::{Method, Protocol, Requests, grpc};
use crate::{Error, generators, sessions, wait};

pub struct Etcd {
    // Fields drop in order: the processes must be gone before their folder and ports are given up.
    processes: RefCell<[Option<Process>; NODES]>,
    folder: TempDir,
    ports: PortBlock,
    binary: PathBuf,
    endpoints: Vec<Endpoint>,
}

impl Etcd {
    pub async fn if_wanted(options: &Options) -> Result<Option<Self>, Error> {
        if options.no_peers { Ok(None) } else { Self::start(options).await.map(Some) }
    }

    async fn start(options: &Options) -> Result<Self, Error> {
        let (folder, ports) = (TempDir::with_prefix("etcd-")?, PortBlock::claim());
        let endpoints = (0..NODES).map(|node| Endpoint::new(ports.address(node as u16))).collect();
        let etcd = Self { processes: RefCell::default(), folder, ports, binary: options.etcd.clone(), endpoints };
        (0..NODES).for_each(|node| etcd.spawn(node));
        etcd.healthy().await?;
        Ok(etcd)
    }

    pub fn pids(&self) -> Vec<u32> {
        self.processes.borrow().iter().flatten().map(Process::id).collect()
    }

    pub async fn follower(&self) -> Result<SocketAddr, Error> {
        Ok(self.addresses()[(self.leading().await? + 1) % NODES])
    }

    /// Stores `count` sessions, and gives a read of each. Reads are linearizable by default.
    pub async fn reads(&self, protocol: Protocol, count: usize) -> Result<Requests, Error> {
        puts(0..count).send_each(self.addresses()[self.leading().await?]).await?;
        if protocol == Protocol::Grpc {
            let messages = (0..count).map(|number| grpc::message(&[&key(number)]));
            return Ok(grpc::calls(method("/etcdserverpb.KV/Range"), messages, r#""subject""#));
        }
        let route = Route::post("/v3/kv/range", JSON);
        let read = |number| route.request(&json!({ "key": STANDARD.encode(key(number)) }).to_string());
        Ok(Requests::new((0..count).map(read), 200, r#""count":"1""#))
    }

    /// Puts one session again and again, which spares etcd a growing index.
    pub async fn put_for(&self, protocol: Protocol, period: Duration, options: &Options) -> Result<Figures, Error> {
        let servers = match options.writes_to {
            WritesTo::All => self.addresses(),
            WritesTo::Leader => vec![self.addresses()[self.leading().await?]],
        };
        let call = grpc::calls(method("/etcdserverpb.KV/Put"), [grpc::message(&[&key(0), &record(0)])], "");
        let (mut requests, before) = (protocol.choose(puts([0]), call), self.revision().await?);
        let figures = generators::run(&mut requests, &servers, options, &self.pids(), period).await?;
        let written = self.revision().await? - before;
        // Each connection may have had a put in flight at the end, and it may have been made.
        if !(figures.replies..=figures.replies + options.connections).contains(&written) {
            return Err(format!("{} puts raised the revision by {written}", figures.replies).into());
        }
        Ok(figures)
    }

    async fn revision(&self) -> Result<usize, Error> {
        let reply = self.ask(0, "/v3/kv/range", json!({ "key": STANDARD.encode("none") })).await?;
        Ok(reply["header"]["revision"].as_str().ok_or("etcd gave no revision")?.parse()?)
    }

    async fn ask(&self, node: usize, path: &str, body: Value) -> Result<Value, Error> {
        let reply = self.endpoints[node].post(path).json(body).outcome(200).await;
        Ok(reply.map_err(|failure| format!("etcd failed: {failure:?}"))?)
    }

    async fn healthy(&self) -> Result<(), Error> {
        for endpoint in &self.endpoints {
            wait::until("etcd is healthy", async || {
                for process in self.processes.borrow_mut().iter_mut().flatten() {
                    if !process.is_running() {
                        return Err(format!("etcd stopped: {}", process.output()).into());
                    }
                }
                Ok(endpoint.get("/health").outcome(200).await.ok().filter(|health| health["health"] == "true"))
            })
            .await?;
        }
        Ok(())
    }

    fn spawn(&self, node: usize) {
        let peer_url = |node: usize| format!("https://{}", self.ports.address((NODES + node) as u16));
        let members: Vec<_> = (0..NODES).map(|node| format!("e{node}={}", peer_url(node))).collect();
        let (name, client_url) = (format!("e{node}"), self.endpoints[node].url(""));
        let mut etcd = Command::new(&self.binary);
        // It reads settings from the environment too.
        etcd.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        etcd.args(["--name", &name, "--peer-auto-tls", "--initial-cluster", &members.join(",")]);
        etcd.args(["--listen-client-urls", &client_url, "--advertise-client-urls", &client_url]);
        etcd.args(["--listen-peer-urls", &peer_url(node), "--initial-advertise-peer-urls", &peer_url(node)]);
        etcd.arg("--data-dir").arg(self.folder.path().join(&name));
        let log = self.folder.path().join(format!("{name}.log"));
        self.processes.borrow_mut()[node] = Some(Process::spawn(&mut etcd, &log));
    }
}

impl Replicated for Etcd {
    fn addresses(&self) -> Vec<SocketAddr> {
        self.endpoints.iter().map(Endpoint::address).collect()
    }

    fn write(&self) -> Requests {
        puts([sessions::reserve(1)])
    }

    async fn leading(&self) -> Result<usize, Error> {
        wait::until("etcd has a leader", async || {
            for node in 0..NODES {
                let status = self.ask(node, "/v3/maintenance/status", json!({})).await?;
                if status["leader"].is_string() && status["leader"] == status["header"]["member_id"] {
                    return Ok(Some(node));
                }
            }
            Ok(None)
        })
        .await
    }

    fn kill(&self, node: usize) {
        self.processes.borrow_mut()[node] = None;
    }

    async fn revive(&self, node: usize) -> Result<(), Error> {
        self.spawn(node);
        self.healthy().await
    }
}

fn puts(numbers: impl IntoIterator<Item = usize>) -> Requests {
    let route = Route::post("/v3/kv/put", JSON);
    let body = |number| json!({ "key": STANDARD.encode(key(number)), "value": STANDARD.encode(record(number)) });
    Requests::new(numbers.into_iter().map(|number| route.request(&body(number).to_string())), 200, r#""revision""#)
}

fn key(number: usize) -> String {
    format!("session:{}", sessions::person(number))
}

fn record(number: usize) -> String {
    sessions::record(&sessions::person(number), UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(), 3600)
}

fn method(path: &'static str) -> Method {
    Method { path, by_client: false }
}
