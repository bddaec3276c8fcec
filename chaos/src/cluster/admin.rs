//! The operator's part: setting a cluster up, and seeing that it is whole again afterwards.

use std::io;
use std::time::Duration;

use quorate_harness::OPERATOR_PASSWORD;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::{Cluster, DEVICE_GRANT, EXCHANGE_GRANT, Node, REDIRECT_URI};
use crate::http::{Client, Reply, Request};

pub const CLIENT_ID: &str = "chaos";
pub const CLIENT_SECRET: &str = "secret-of-the-chaos-client";
/// For anything that must happen on a cluster with no fault. It is long, so that a slow machine is not a failure.
pub const PATIENCE: Duration = Duration::from_secs(45);
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Admin {
    /// The `Authorization` header, as a whole line.
    pub header: String,
}

impl Admin {
    /// Waits for the cluster to form, makes an API token and sets the clients up.
    pub async fn set_up(cluster: &Cluster, may_be_old: bool) -> io::Result<Self> {
        let (node, mut admin) = (&cluster.nodes[0], Self { header: String::new() });
        admin.await_ready(cluster).await?;
        let login = json!({ "username": "admin", "password": OPERATOR_PASSWORD });
        for (path, body, field) in
            [("/v1/admin/login", login, "session_token"), ("/v1/admin/api-tokens", json!({ "name": "chaos" }), "token")]
        {
            let token = async || Some(admin.call(node, "POST", path, &body).await?.json()[field].as_str()?.to_owned());
            admin.header = format!("authorization: Bearer {}\r\n", until(PATIENCE, token).await.ok_or(late(path))?);
        }
        if may_be_old {
            let probe = until(PATIENCE, async || admin.call(node, "GET", "/v1/lease", &Value::Null).await).await;
            cluster.has_lease_route.set(probe.ok_or(late("asking for the lease route"))?.status != 404);
            let api_keys = "/v1/tenants/default/api-keys";
            let probe = until(PATIENCE, async || admin.call(node, "GET", api_keys, &Value::Null).await).await;
            cluster.has_programs.set(probe.ok_or(late("asking for the API keys"))?.status != 404);
        }
        let (mut grants, mut permissions) = (vec!["authorization_code", "refresh_token"], vec!["sessions"]);
        permissions.extend(cluster.has_lease_route.get().then_some("lease"));
        if cluster.has_programs.get() {
            grants.extend([DEVICE_GRANT, EXCHANGE_GRANT]);
            permissions.push("delegate");
            admin.set_up_programs(node).await?;
        }
        let client = json!({
            "name": CLIENT_ID,
            "client_id": CLIENT_ID,
            "client_secret": CLIENT_SECRET,
            "grant_types": grants,
            "redirect_uris": [REDIRECT_URI],
            "require_consent": false,
            "permissions": permissions,
        });
        let register = async || {
            let reply = admin.call(node, "POST", "/v1/tenants/default/clients", &client).await?;
            matches!(reply.status, 201 | 409).then_some(())
        };
        until(PATIENCE, register).await.ok_or(late("registering the client"))?;
        // The model has no time, so it has no grace either.
        let (built_in, strict) = ("/v1/tenants/default/clients/quorate:default", json!({ "refresh_grace": 0 }));
        let change = async || admin.call(node, "PATCH", built_in, &strict).await.filter(|reply| reply.status == 200);
        until(PATIENCE, change).await.ok_or(late("changing the built-in client"))?;
        Ok(admin)
    }

    /// `None` if there was no reply.
    pub async fn call(&self, node: &Node, method: &str, path: &str, body: &Value) -> Option<Reply> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        Client::new(node.address, CALL_TIMEOUT).send(&Request::new(method, path, &self.header, &body)).await.ok()
    }

    pub async fn get(&self, node: &Node, path: &str) -> Option<Value> {
        Some(self.call(node, "GET", path, &Value::Null).await.filter(|reply| reply.status == 200)?.json())
    }

    pub async fn active_kid(&self, cluster: &Cluster) -> io::Result<String> {
        let active = async || {
            let keys = self.get(&cluster.nodes[0], "/v1/admin/keys").await?;
            let key = keys["items"].as_array()?.iter().find(|key| key["alg"] == "ES256" && key["state"] == "active")?;
            Some(key["kid"].as_str()?.to_owned())
        };
        until(PATIENCE, active).await.ok_or(late("listing the keys"))
    }

    /// Waits until every node is ready and votes.
    pub async fn await_whole(&self, cluster: &Cluster) -> io::Result<()> {
        let whole = async || {
            cluster.nodes.iter().try_for_each(Node::revive).ok()?;
            let asked = cluster.leader()?;
            let status = self.get(asked, "/v1/admin/cluster").await?;
            let members = status["members"].as_array()?;
            for member in members.iter().filter(|member| member["permanent_learner"] == true) {
                let path = format!("/v1/admin/cluster/members/{}", member["name"].as_str()?);
                self.call(asked, "PATCH", &path, &json!({ "role": "voter" })).await;
            }
            let voters = members.iter().filter(|member| member["role"] == "voter" && member["healthy"] == true);
            (voters.count() == cluster.nodes.len()).then_some(())
        };
        let lost = || cluster.nodes.iter().any(|node| !node.is_running() && !node.unasked_exits.borrow().is_empty());
        let settled = until(PATIENCE, async || if lost() { Some(false) } else { whole().await.map(|()| true) }).await;
        if settled != Some(true) {
            return Err(io::Error::other("after healing, not every node came back as a voter"));
        }
        self.await_ready(cluster).await
    }

    pub async fn compare_hashes(&self, cluster: &Cluster) -> io::Result<()> {
        let every_hash = async || {
            let reply = self.call(cluster.leader()?, "POST", "/v1/admin/cluster/verify", &Value::Null).await?.json();
            let hashes = reply["members"].as_array()?.iter().filter_map(|member| member["hash"].as_str());
            let hashes: Vec<_> = hashes.collect();
            let same = hashes.windows(2).all(|pair| pair[0] == pair[1]);
            (!same || hashes.len() == cluster.nodes.len()).then(|| (same, reply.to_string()))
        };
        match until(PATIENCE, every_hash).await.ok_or(late("hashing the state of every node"))? {
            (true, _) => Ok(()),
            (false, reply) => Err(io::Error::other(format!("the state hashes differ: {reply}"))),
        }
    }

    async fn await_ready(&self, cluster: &Cluster) -> io::Result<()> {
        for node in &cluster.nodes {
            let ready = async || {
                let ready = self.call(node, "GET", "/readyz", &Value::Null).await.is_some_and(|r| r.status == 200);
                (ready || !node.is_running()).then_some(ready)
            };
            if until(PATIENCE, ready).await != Some(true) {
                return Err(io::Error::other(format!("{} did not become ready", node.name)));
            }
        }
        Ok(())
    }
}

/// Repeats `attempt` until it gives something or `limit` has passed. It is always tried once.
pub async fn until<T>(limit: Duration, mut attempt: impl AsyncFnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + limit;
    loop {
        let found = attempt().await;
        if found.is_some() || Instant::now() >= deadline {
            return found;
        }
        sleep(Duration::from_millis(20)).await;
    }
}

pub(super) fn late(what: &str) -> io::Error {
    io::Error::other(format!("{what} did not succeed within {PATIENCE:?}"))
}
