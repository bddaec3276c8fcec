//! What the [`Store`](super::Store) rests on: a member of a Raft cluster, or in tests a state machine in memory.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use quorate_domain::State;
use quorate_raft::{Claim, Consistency, Node, Permit, Reading, Status, Unavailable};

use super::replica::Replica;

pub(crate) enum Consensus {
    Raft(Node<Replica>),
    #[cfg(feature = "testing")]
    Memory(super::memory::Memory),
}

/// Leave to propose one command. Only Raft has a queue to hold a place in.
pub(super) struct Admitted(Option<Permit>);

impl Consensus {
    pub(super) async fn read<T: Send>(
        &self,
        consistency: Consistency,
        query: impl FnMut(&Replica) -> Reading<T> + Send,
    ) -> Result<T, Unavailable> {
        match self {
            Self::Raft(node) => node.read(consistency, query).await,
            #[cfg(feature = "testing")]
            Self::Memory(memory) => Ok(memory.with_replica(query).value),
        }
    }

    pub(super) async fn admit(&self, claim: Claim) -> Result<Admitted, Unavailable> {
        match self {
            Self::Raft(node) => Ok(Admitted(Some(node.admit(claim).await?))),
            #[cfg(feature = "testing")]
            Self::Memory(_) => Ok(Admitted(None)),
        }
    }

    pub(super) fn all_can_apply(&self, format: u32) -> bool {
        self.raft().map_or(true, |node| node.all_can_apply(format))
    }

    pub(super) async fn propose(
        &self,
        Admitted(permit): Admitted,
        command: Bytes,
        format: u32,
        correlation_id: &str,
    ) -> Result<Bytes, Unavailable> {
        match self {
            Self::Raft(node) => {
                node.propose(permit.ok_or(Unavailable::Overloaded)?, command, format, correlation_id).await
            }
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.apply(&command),
        }
    }

    pub(super) fn with_replica<T>(&self, query: impl FnOnce(&Replica) -> T) -> T {
        match self {
            Self::Raft(node) => query(&node.local()),
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.with_replica(query),
        }
    }

    /// Runs `query` on this node's state as it is, which may be out of date. It is for background jobs and gauges.
    pub fn local<T>(&self, query: impl FnOnce(&State) -> T) -> T {
        self.with_replica(|replica| query(&replica.state))
    }

    /// For members, backups and whatever else only a real cluster has.
    pub fn raft(&self) -> Result<&Node<Replica>, Unavailable> {
        match self {
            Self::Raft(node) => Ok(node),
            #[cfg(feature = "testing")]
            Self::Memory(_) => Err(Unavailable::NoQuorum),
        }
    }

    pub(super) fn now_ms(&self) -> u64 {
        match self {
            Self::Raft(node) => node.now_ms(),
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.clock.now_ms(),
        }
    }

    pub(super) fn instant(&self) -> Instant {
        match self {
            Self::Raft(_) => Instant::now(),
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.clock.instant(),
        }
    }

    pub fn status(&self) -> Status {
        match self {
            Self::Raft(node) => node.status(),
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.status(),
        }
    }

    pub fn cluster_id(&self) -> &str {
        match self {
            Self::Raft(node) => node.cluster_id(),
            #[cfg(feature = "testing")]
            Self::Memory(_) => "test",
        }
    }

    /// Whether this node believes that it leads. It may be mistaken.
    pub fn is_leader(&self) -> bool {
        match self {
            Self::Raft(node) => node.is_leader(),
            #[cfg(feature = "testing")]
            Self::Memory(_) => true,
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.raft().is_ok_and(Node::is_stopping)
    }

    /// Waits until this node has applied a fenced write after the index `seen`, and returns the index of its latest.
    pub async fn next_fence(&self, seen: u64) -> Option<u64> {
        match self {
            Self::Raft(node) => node.next_fence(seen).await,
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.next_fence(seen).await,
        }
    }

    /// Sets how this node answers the others' queries. Only the first call counts.
    pub fn set_query_handler(
        &self,
        answer: impl Fn(Bytes) -> BoxFuture<'static, Option<Bytes>> + Send + Sync + 'static,
    ) {
        match self {
            Self::Raft(node) => node.set_query_handler(answer),
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.set_query_handler(Box::new(answer)),
        }
    }

    pub(super) async fn query_peers(&self, query: Bytes, patience: Duration) -> Vec<(String, Option<Bytes>)> {
        match self {
            Self::Raft(node) => node.query_peers(query, patience).await,
            #[cfg(feature = "testing")]
            Self::Memory(memory) => memory.ask(query).await,
        }
    }
}
