//! Light, steady requests to the nodes that are in service, none of which may fail.
//!
//! Each round opens a session, validates it, refreshes it and every other time revokes it, each step on the next
//! node. Nothing is retried.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::sync::Mutex;
use tokio::task::JoinHandle;

use crate::{Cluster, Endpoint, Failure, Node, Tokens, eventually, refused};

const PAUSE: Duration = Duration::from_millis(50);

/// Runs on the caller's runtime until it is finished or dropped.
#[derive(Debug)]
pub struct Traffic {
    // Held for a whole round, so that whoever takes it finds no request under way.
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

/// What the cluster has acknowledged.
#[derive(Debug, Default)]
pub struct Ledger {
    pub live: Vec<Tokens>,
    pub revoked: Vec<Tokens>,
}

#[derive(Debug, Default)]
struct State {
    in_service: Vec<Endpoint>,
    rounds: usize,
    ledger: Ledger,
    failures: Vec<String>,
}

impl Traffic {
    /// Starts on every running node, and returns once a session has been kept and another revoked.
    pub async fn start(cluster: &Cluster) -> Self {
        let in_service = cluster.running().map(|node| Endpoint::clone(node)).collect();
        let state = Arc::new(Mutex::new(State { in_service, ..State::default() }));
        let shared = state.clone();
        let task = tokio::spawn(async move {
            loop {
                shared.lock().await.round().await;
                tokio::time::sleep(PAUSE).await;
            }
        });
        let traffic = Self { state, task };
        traffic.flows().await;
        traffic
    }

    /// Puts a ready node in service.
    pub async fn admit(&self, node: &Node) {
        self.state.lock().await.in_service.push(Endpoint::clone(node));
    }

    /// Takes a node out of service, as a load balancer would before it is stopped.
    pub async fn withdraw(&self, node: &Node) {
        self.state.lock().await.in_service.retain(|endpoint| endpoint.address() != node.address());
    }

    /// Waits for one more round, and asserts that no request has failed so far.
    pub async fn flows(&self) {
        let before = self.state.lock().await.rounds;
        eventually("traffic flows", async || {
            assert!(!self.task.is_finished(), "the traffic has panicked");
            let state = self.state.lock().await;
            assert!(state.failures.is_empty(), "requests failed: {:#?}", state.failures);
            (state.rounds > before.max(1)).then_some(())
        })
        .await;
    }

    /// Stops, and asserts that no request failed.
    pub async fn finish(self) -> Ledger {
        self.flows().await;
        let mut state = self.state.lock().await;
        self.task.abort();
        assert!(state.failures.is_empty(), "requests failed: {:#?}", state.failures);
        std::mem::take(&mut state.ledger)
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Ledger {
    /// Asserts that every running node honours all of it.
    pub async fn assert_kept(&self, cluster: &Cluster) {
        assert!(!self.live.is_empty() && !self.revoked.is_empty(), "too little was written to tell");
        for tokens in &self.live {
            cluster.assert_valid_everywhere(&tokens.access_token).await;
        }
        for tokens in &self.revoked {
            cluster.assert_revoked_everywhere(&tokens.access_token).await;
        }
    }
}

impl State {
    async fn round(&mut self) {
        if let Err(failure) = self.try_round().await {
            self.failures.push(format!("round {}: {failure}", self.rounds));
        }
        self.rounds += 1;
    }

    async fn try_round(&mut self) -> Result<(), String> {
        let node = |step: usize| &self.in_service[(self.rounds + step) % self.in_service.len()];
        let failed = |step: usize, what: &'static str| {
            let address = node(step).address();
            move |failure: Failure| format!("{what} on {address}: {failure:?}")
        };
        let request = json!({ "subject": format!("traffic-{}", self.rounds) });
        let first = node(0).try_open_session(request).await.map_err(failed(0, "open"))?;
        node(1).validate(&first.access_token).await.map_err(failed(1, "validate"))?;
        let second = node(2).refresh(&first).await.map_err(failed(2, "refresh"))?;
        if self.rounds.is_multiple_of(2) {
            self.ledger.live.push(second);
            return Ok(());
        }
        node(3).revoke_session(&second).await.map_err(failed(3, "revoke"))?;
        let verdict = node(4).validate(&second.access_token).await;
        if verdict != refused("revoked") {
            return Err(format!("a revoked token on {}: {verdict:?}", node(4).address()));
        }
        self.ledger.revoked.push(second);
        Ok(())
    }
}
