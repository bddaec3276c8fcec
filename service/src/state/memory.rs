//! For tests: the real state machine with no Raft and no disk under it, and a clock that moves only when it is told to.
//!
//! It is a cluster of one that always leads. So it shows what a rule does, and nothing of leases, lag or failover.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use quorate_domain::model::{Algorithm, Key, KeyState};
use quorate_raft::{Machine, Position, Role, Status, Unavailable};
use tokio::sync::watch;

use super::keys::{Material, first_keys};
use super::replica::Replica;
use super::vault::DataKey;
use crate::base::Error;
use crate::base::time::millis;

const NAME: &str = "n1";

/// Clones share it.
#[derive(Debug, Clone)]
pub struct TestClock {
    now_ms: Arc<AtomicU64>,
    start: (u64, Instant),
}

pub(crate) struct Memory {
    pub(super) clock: TestClock,
    log: watch::Sender<Log>,
    answer: OnceLock<Answer>,
}

#[derive(Default)]
struct Log {
    replica: Replica,
    index: u64,
    /// The index of the latest fenced write.
    fence: u64,
}

type Answer = Box<dyn Fn(Bytes) -> BoxFuture<'static, Option<Bytes>> + Send + Sync>;

impl TestClock {
    pub fn at(unix_ms: u64) -> Self {
        Self { now_ms: Arc::new(AtomicU64::new(unix_ms)), start: (unix_ms, Instant::now()) }
    }

    pub fn advance(&self, by: Duration) {
        self.now_ms.fetch_add(millis(by), Ordering::SeqCst);
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms.load(Ordering::SeqCst)
    }

    pub(super) fn instant(&self) -> Instant {
        let (start_ms, start) = self.start;
        start + Duration::from_millis(self.now_ms() - start_ms)
    }
}

impl Memory {
    pub fn new(clock: TestClock) -> Self {
        Self { clock, log: watch::Sender::default(), answer: OnceLock::new() }
    }

    pub(super) fn with_replica<T>(&self, query: impl FnOnce(&Replica) -> T) -> T {
        // A copy, as on a real node, so that a query holds no lock.
        let replica = self.log.borrow().replica.clone();
        query(&replica)
    }

    pub(super) fn apply(&self, command: &[u8]) -> Result<Bytes, Unavailable> {
        let mut outcome = Err(Unavailable::OutcomeUnknown);
        self.log.send_modify(|log| {
            log.index += 1;
            if let Ok(applied) = log.replica.apply(command, Position { index: log.index, time_ms: self.clock.now_ms() })
            {
                (log.fence, outcome) = (log.fence.max(applied.fence), Ok(applied.outcome));
            }
        });
        outcome
    }

    pub(super) async fn next_fence(&self, seen: u64) -> Option<u64> {
        self.log.subscribe().wait_for(|log| log.fence > seen).await.ok().map(|log| log.fence)
    }

    pub(super) fn status(&self) -> Status {
        Status {
            name: NAME.to_owned(),
            role: Role::Leader,
            leader: Some(NAME.to_owned()),
            term: 1,
            applied: self.log.borrow().index,
            snapshot: 0,
            purged: 0,
            clock_skew_ms: None,
            state_mismatch: false,
            disk_stalled: false,
        }
    }

    pub(super) fn set_query_handler(&self, answer: Answer) {
        self.answer.get_or_init(|| answer);
    }

    pub(super) async fn ask(&self, query: Bytes) -> Vec<(String, Option<Bytes>)> {
        let answer = match self.answer.get() {
            Some(answer) => answer(query).await,
            None => None,
        };
        vec![(NAME.to_owned(), answer)]
    }
}

/// A test's first keys. RSA keys take so long to make that all the tests of a process share one pair. Blocks.
pub(crate) fn throwaway_keys(data_key: &DataKey) -> Result<Vec<Key>, Error> {
    static RSA: LazyLock<[Result<Material, Error>; 2]> =
        LazyLock::new(|| [(); 2].map(|()| Material::generate(Algorithm::Rs256)));
    let mut keys = first_keys([Algorithm::Es256], data_key)?;
    for (material, state) in RSA.iter().zip([KeyState::Active, KeyState::Next]) {
        keys.push(material.as_ref().map_err(Error::clone)?.seal(None, state, data_key)?);
    }
    Ok(keys)
}
