//! Applies committed entries for openraft, and publishes the result to readers.
//!
//! The order is fixed: publish the state, then announce its index, then answer the proposers. Whoever learns that an
//! index was applied here can therefore read it.

use std::io;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use aws_lc_rs::digest;
use futures_util::{Stream, TryStreamExt};
use openraft::storage::{ApplyResponder, EntryResponder, RaftStateMachine};
use openraft::{EntryPayload, RaftSnapshotBuilder};
use tokio::sync::watch;

use crate::applied_state::AppliedState;
use crate::types::{LeaderId, LogId, Snapshot, SnapshotMeta, StoredMembership, Types};
use crate::{Alarm, Error, LeaseTerms, Machine, RequestResult, SnapshotFile, Snapshots};

/// The thread also carries heartbeats, so it is given up this often. A long run of new entries is published as often.
const TURN: Duration = Duration::from_millis(5);

pub struct StateMachine<M> {
    replica: AppliedState<M>,
    commands_since_snapshot: u64,
    fence: u64,
    /// The index to which openraft replays the log before it starts.
    replays_to: u64,
    reader: StateReader<M>,
    snapshots: Arc<Snapshots>,
    alarm: Alarm,
}

/// The reading side of a [`StateMachine`].
#[derive(Clone)]
pub struct StateReader<M> {
    state: Arc<ArcSwap<Published<M>>>,
    progress: watch::Sender<Progress>,
    /// The state at the latest checkpoint, until it is taken.
    checkpoint: watch::Sender<Option<Local<M>>>,
}

/// One node's state at one log index. It may be out of date, and holding it delays nothing.
#[derive(Clone)]
pub struct Local<M>(Arc<Published<M>>);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Progress {
    /// The last applied index. Entry zero is the first membership, so it is as good as none.
    pub index: u64,
    /// The term and the leader that logged that entry.
    pub leader_id: LeaderId,
    pub time_ms: u64,
    /// No write after this index is fenced.
    pub fence: u64,
    pub lease_terms: LeaseTerms,
    /// An entry without commands counts as one.
    pub commands_since_snapshot: u64,
}

struct Published<M> {
    machine: M,
    progress: Progress,
}

/// A copy of the replica, to be written out while the original moves on.
pub struct SnapshotBuilder<M> {
    replica: AppliedState<M>,
    snapshots: Arc<Snapshots>,
    alarm: Alarm,
}

impl<M: Machine> StateMachine<M> {
    pub(crate) fn new(replica: AppliedState<M>, replays_to: u64, snapshots: Arc<Snapshots>, alarm: Alarm) -> Self {
        let state = Arc::new(ArcSwap::from_pointee(Published { machine: M::default(), progress: Progress::default() }));
        let reader = StateReader { state, progress: watch::Sender::default(), checkpoint: watch::Sender::default() };
        let this = Self {
            fence: replica.applied.map_or(0, |id| id.index),
            replica,
            commands_since_snapshot: 0,
            replays_to,
            reader,
            snapshots,
            alarm,
        };
        this.publish();
        this
    }

    pub fn reader(&self) -> StateReader<M> {
        self.reader.clone()
    }

    /// Nobody reads during a replay, and each version that was kept would make the writes after it copy what they change.
    fn publish(&self) {
        if self.replica.applied.map_or(0, |id| id.index) >= self.replays_to {
            let Local(version) = self.version();
            let progress = version.progress;
            self.reader.state.store(version);
            self.reader.progress.send_replace(progress);
        }
    }

    fn version(&self) -> Local<M> {
        let AppliedState { machine, applied, time_ms, lease_terms, .. } = &self.replica;
        let progress = Progress {
            index: applied.map_or(0, |id| id.index),
            leader_id: applied.map_or((0, 0), |id| (id.leader_id.term, id.leader_id.node_id)),
            time_ms: *time_ms,
            fence: self.fence.max(lease_terms.changed_at),
            lease_terms: *lease_terms,
            commands_since_snapshot: self.commands_since_snapshot,
        };
        Local(Arc::new(Published { machine: machine.clone(), progress }))
    }

    fn finish_run(&self, answers: &mut Vec<(ApplyResponder<Types>, Vec<RequestResult>)>) {
        self.publish();
        answers.drain(..).for_each(|(responder, results)| responder.send(results));
    }
}

impl<M: Machine> RaftStateMachine<Types> for StateMachine<M> {
    type SnapshotData = SnapshotFile;
    type SnapshotBuilder = SnapshotBuilder<M>;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembership)> {
        Ok((self.replica.applied, self.replica.membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (mut answers, mut turn_began) = (Vec::new(), Instant::now());
        while let Some((entry, responder)) = entries.try_next().await? {
            let checkpoint = matches!(&entry.payload, EntryPayload::Normal(batch) if batch.0.checkpoint);
            let (mut results, mut yielded) = (Vec::new(), false);
            for request in self.replica.enter(&entry) {
                results.push(self.replica.apply_request(request).map_err(|cause| {
                    let what = format!("a command in log entry {}", entry.log_id.index);
                    self.alarm.raise(Error::Undecodable { what, detail: cause.0 })
                })?);
                if turn_began.elapsed() >= TURN {
                    tokio::task::yield_now().await;
                    (turn_began, yielded) = (Instant::now(), true);
                }
            }
            self.commands_since_snapshot += results.len().max(1) as u64;
            self.fence = results.iter().map(RequestResult::fence).fold(self.fence, u64::max);
            answers.extend(responder.map(|responder| (responder, results)));
            if checkpoint {
                self.publish();
                self.reader.checkpoint.send_replace(Some(self.version()));
            }
            if yielded {
                self.finish_run(&mut answers);
            }
        }
        self.finish_run(&mut answers);
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder<M> {
        self.commands_since_snapshot = 0;
        self.publish();
        SnapshotBuilder { replica: self.replica.clone(), snapshots: self.snapshots.clone(), alarm: self.alarm.clone() }
    }

    async fn install_snapshot(&mut self, meta: &SnapshotMeta, file: SnapshotFile) -> io::Result<()> {
        let snapshots = self.snapshots.clone();
        let installed = blocking(&self.alarm, move || snapshots.install(file)).await?;
        let replaced = std::mem::replace(&mut self.replica, installed);
        (self.commands_since_snapshot, self.fence) = (0, meta.last_log_id.map_or(0, |id| id.index));
        self.publish();
        // Freeing a large state takes long enough to delay other tasks.
        tokio::task::spawn_blocking(move || drop(replaced));
        tracing::info!(index = meta.last_log_id.map(|id| id.index), "installed snapshot");
        metrics::counter!("quorate_snapshots_total", "event" => "installed").increment(1);
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        let snapshots = self.snapshots.clone();
        blocking(&self.alarm, move || snapshots.current()).await
    }
}

impl<M: Machine> RaftSnapshotBuilder<Types> for SnapshotBuilder<M> {
    type SnapshotData = SnapshotFile;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        // Taken, so that what has changed meanwhile is freed on the other thread. A builder is used once.
        let (snapshots, replica) = (self.snapshots.clone(), std::mem::take(&mut self.replica));
        let built = crate::in_background(move || snapshots.build(replica)).await?;
        let snapshot = built.map_err(|error| self.alarm.raise(error))?;
        tracing::info!(index = snapshot.meta.last_log_id.map(|id| id.index), "built snapshot");
        metrics::counter!("quorate_snapshots_total", "event" => "built").increment(1);
        Ok(snapshot)
    }
}

impl<M> StateReader<M> {
    /// Takes no lock.
    pub fn local(&self) -> Local<M> {
        Local(self.state.load_full())
    }

    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    /// Waits for the state at a checkpoint. Of several that pass meanwhile, only the latest is given.
    pub async fn next_checkpoint(&self) -> Local<M> {
        loop {
            if let Some(state) = self.checkpoint.send_replace(None) {
                return state;
            }
            // The channel cannot close, because `self` holds a sender.
            let _ = self.checkpoint.subscribe().wait_for(Option::is_some).await.map(drop);
        }
    }
}

impl<M: Machine> Local<M> {
    /// The last log index that this state reflects.
    pub fn applied_index(&self) -> u64 {
        self.0.progress.index
    }

    pub fn progress(&self) -> Progress {
        self.0.progress
    }

    pub(crate) fn into_machine(self) -> M {
        self.0.machine.clone()
    }

    /// SHA-256 of the exported state: the same on every replica at one index. It reads the whole state.
    pub fn state_hash(self) -> io::Result<[u8; 32]> {
        let mut hash = digest::Context::new(&digest::SHA256);
        self.into_machine().export(&mut |record| {
            hash.update(&(record.len() as u64).to_be_bytes());
            hash.update(record);
            Ok(())
        })?;
        hash.finish().as_ref().try_into().map_err(io::Error::other)
    }
}

impl<M> Deref for Local<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.0.machine
    }
}

async fn blocking<T: Send + 'static>(
    alarm: &Alarm,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?.map_err(|error| alarm.raise(error))
}
