//! Who leads, from each node's own account, for aiming faults and for the report.

use std::cell::RefCell;
use std::time::Duration;

use super::{Cluster, Load, Node};
use crate::history::Micros;
use crate::http::{Client, Request};

const POLL: Duration = Duration::from_millis(80);
/// A leader that has not said so for this long is not aimed at as one.
const FRESH: Micros = 400_000;

#[derive(Default)]
pub struct Leaders(RefCell<Vec<LeaderTerm>>);

/// The time over which a node was seen to lead in one term.
#[derive(Debug, Clone, Copy)]
pub struct LeaderTerm {
    pub node: usize,
    pub term: u64,
    pub from: Micros,
    pub to: Micros,
}

impl Leaders {
    pub fn leader_terms(&self) -> Vec<LeaderTerm> {
        self.0.borrow().clone()
    }
}

impl Cluster {
    pub fn leader(&self) -> Option<&Node> {
        let latest = self.leaders.0.borrow().iter().copied().max_by_key(|seen| seen.term)?;
        Some(&self.nodes[latest.node]).filter(|node| self.now() - latest.to < FRESH && node.is_running())
    }

    /// Never returns.
    pub async fn watch(&self, node: &Node) {
        let mut client = Client::new(node.address, Duration::from_millis(1200));
        loop {
            node.takes(Load::All).await;
            if let Ok(reply) = client.send(&Request::new("GET", "/health", "", "")).await
                && let raft = &reply.json()["checks"]["raft"]
                && let (Some("leader"), Some(term)) = (raft["role"].as_str(), raft["term"].as_u64())
            {
                let (mut leader_terms, now) = (self.leaders.0.borrow_mut(), self.now());
                match leader_terms.iter_mut().find(|seen| (seen.node, seen.term) == (node.index, term)) {
                    Some(seen) => seen.to = now,
                    None => leader_terms.push(LeaderTerm { node: node.index, term, from: now, to: now }),
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }
}
