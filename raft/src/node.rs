//! Starting and stopping a node, and the parts that its tasks share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use openraft::Raft;
use openraft::async_runtime::WatchReceiver;
use quorate_storage::types::{Member, RaftId, Types, Vote};
use quorate_storage::{Local, Owner, StateMachine, StateReader, Storage};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::admission::Claim;
use crate::clock::Estimate;
use crate::cluster::topology::Topology;
use crate::compaction::retention::Retention;
use crate::health::checkpoints::Checkpoints;
use crate::health::disk::Disk;
use crate::health::peer_status::PeerStatuses;
use crate::lease::Leases;
use crate::peer_query::QueryHandler;
use crate::read::barrier::Barrier;
use crate::read::read_index::Confirmations;
use crate::thread::Thread;
use crate::transport::{Links, Network, Refusals, Tls};
use crate::write::batching::BatchQueue;
use crate::write::forward::{Forwarder, Permit};
use crate::{ClusterSecret, Config, Machine, Seed, StartError, Stopped, Unavailable};

const CLOSING_TIME: Duration = Duration::from_secs(5);

/// One member of a cluster. Clones share it.
#[derive(Clone)]
pub struct Node<M: Machine>(pub(crate) Arc<Core<M>>);

pub(crate) struct Core<M: Machine> {
    pub id: RaftId,
    pub config: Config,
    pub raft: Raft<Types, StateMachine<M>>,
    pub storage: Storage,
    pub reader: StateReader<M>,
    pub links: Arc<Links>,
    pub topology: watch::Sender<Topology>,
    /// The greatest vote under which a heartbeat has come while the disk was stalled.
    pub heard_leader: watch::Sender<Option<Vote>>,
    pub disk: Disk,
    /// The clock that a majority of the voters agrees on.
    pub agreed_clock: Estimate,
    pub peer_statuses: PeerStatuses,
    pub checkpoints: Checkpoints,
    pub refusals: Refusals,
    pub query_handler: QueryHandler,
    pub barrier: Barrier,
    pub confirmations: Confirmations,
    pub leases: Leases,
    pub forwarder: Forwarder,
    pub batch_queue: BatchQueue,
    pub retention: Arc<Retention>,
    /// Held by the leader across the steps of a change of membership.
    pub changing_members: Mutex<()>,
    pub stop_announced: AtomicBool,
    pub stopping: CancellationToken,
    fault: watch::Sender<Option<Stopped>>,
    thread: Thread,
}

impl<M: Machine> Node<M> {
    /// Recovers the data folder and starts to look for the cluster, without waiting for it.
    pub async fn start(config: Config, peer_listener: TcpListener) -> Result<Self, StartError> {
        let (thread, peer_listener) = (Thread::start().map_err(failed)?, peer_listener.into_std().map_err(failed)?);
        let started = thread.handle.clone().spawn(async move {
            Self::start_on(thread, config, TcpListener::from_std(peer_listener).map_err(failed)?).await
        });
        let node = started.await.map_err(failed)??;
        // Not on replication's own thread, which the log blocks with an fsync each time that it begins a file.
        tokio::spawn(node.0.stopping.child_token().run_until_cancelled_owned(node.0.clone().watch_disk()));
        Ok(node)
    }

    async fn start_on(thread: Thread, config: Config, peer_listener: TcpListener) -> Result<Self, StartError> {
        let tls = Tls::new(&config).map_err(|error| StartError::Tls(error.to_string()))?;
        let (storage, machine) = open_storage::<M>(&config).await?;
        let (id, reader) = (storage.folder.raft_id(), machine.reader());
        let (topology, retention) = (watch::Sender::default(), Arc::<Retention>::default());
        let links = Arc::new(Links::new(&config, &tls, storage.folder.clone(), topology.subscribe()));

        let (disk, alarm) = (Disk::new(storage.log.clone()), storage.alarm.clone());
        let leases = Leases::new(storage.folder.cluster_id().is_some());
        let (batch_queue, batches) = BatchQueue::new();
        let network = Network {
            links: links.clone(),
            retention: retention.clone(),
            disk: disk.clone(),
            alarm,
            silence: leases.silence.clone(),
            batch_queue: batch_queue.clone(),
        };
        let raft = Raft::new(id, Arc::new(config.timing.openraft()), network, storage.log.clone(), machine).await;
        let raft = raft.map_err(|fatal| cause(&storage, fatal))?;

        let (forwarder, proposals) = Forwarder::new(config.timing)?;
        let core = Arc::new(Core {
            id,
            config,
            raft,
            storage,
            reader,
            links,
            topology,
            heard_leader: watch::Sender::default(),
            disk,
            agreed_clock: Estimate::default(),
            peer_statuses: PeerStatuses::default(),
            checkpoints: Checkpoints::default(),
            refusals: Refusals::default(),
            query_handler: QueryHandler::default(),
            barrier: Barrier::default(),
            confirmations: Confirmations::default(),
            leases,
            forwarder,
            batch_queue,
            retention,
            changing_members: Mutex::default(),
            stop_announced: AtomicBool::default(),
            stopping: CancellationToken::new(),
            fault: watch::Sender::default(),
            thread,
        });
        core.spawn(core.clone().follow_topology());
        core.spawn(core.clone().serve_peers(peer_listener, tls));
        core.spawn(core.clone().find_cluster_then_probe());
        proposals.into_iter().for_each(|proposals| core.spawn(core.clone().forward_batches(proposals)));
        core.spawn(core.clone().log_batches(batches));
        core.spawn(core.clone().run_barrier_rounds());
        core.spawn(core.clone().clear_writes());
        core.spawn(core.clone().hold_leases());
        core.spawn(core.clone().follow_stability());
        core.spawn(core.clone().run_grantor());
        core.spawn(core.clone().reconcile_members());
        core.spawn(core.clone().hash_checkpoints());
        core.spawn(core.clone().compact());
        core.spawn(core.clone().place_leader());
        Ok(Self(core))
    }

    /// Gets `command` applied exactly once, and returns its outcome once it is durable on a majority and no node
    /// can contradict it.
    ///
    /// It is refused until every member can apply its `format`, which is what lets an upgrade roll.
    pub async fn propose(
        &self,
        permit: Permit,
        command: Bytes,
        format: u32,
        correlation_id: &str,
    ) -> Result<Bytes, Unavailable> {
        if !self.0.all_can_apply(format) {
            return Err(Unavailable::UpgradePending);
        }
        let applied = self.0.submit(permit, command, correlation_id).await?;
        self.0.stable(applied.fence).await.then_some(applied.outcome).ok_or(Unavailable::OutcomeUnknown)
    }

    /// Whether a command of this format could be proposed now.
    pub fn all_can_apply(&self, format: u32) -> bool {
        self.0.all_can_apply(format)
    }

    /// Waits for leave to propose one command. Ask before making it, so that a write which is refused costs nothing.
    pub async fn admit(&self, claim: Claim) -> Result<Permit, Unavailable> {
        self.0.admit_write(claim).await
    }

    /// This node's state as it is, which may be out of date.
    pub fn local(&self) -> Local<M> {
        self.0.reader.local()
    }

    /// Waits until this node has applied a fenced write after the index `seen`, and returns the index of its latest.
    pub async fn next_fence(&self, seen: u64) -> Option<u64> {
        self.0.reader.progress().wait_for(|progress| progress.fence > seen).await.ok().map(|progress| progress.fence)
    }

    /// Empty until the node has found its cluster. A restore or a recovery makes a new one.
    pub fn cluster_id(&self) -> &str {
        self.0.storage.folder.cluster_id().unwrap_or_default()
    }

    /// The secret that is being replaced, if one is.
    pub fn previous_secret(&self) -> Option<&ClusterSecret> {
        self.0.config.previous_secret.as_ref()
    }

    /// The wall clock, or the majority's if this node's is far from it.
    pub fn now_ms(&self) -> u64 {
        self.0.agreed_clock.checked_wall_ms()
    }

    /// Whether this node believes that it leads. It may be mistaken.
    pub fn is_leader(&self) -> bool {
        self.0.is_leader()
    }

    /// Waits until the node cannot go on.
    pub async fn stopped(&self) -> Stopped {
        let core = &self.0;
        let mut fault = core.fault.subscribe();
        let fault = async { fault.wait_for(Option::is_some).await.ok().and_then(|fault| fault.clone()) };
        let ended = async {
            // These seldom change, unlike the full metrics, and they end with Raft.
            let mut metrics = core.raft.server_metrics();
            while metrics.changed().await.is_ok() {}
            format!("{:?}", core.raft.metrics().borrow_watched().running_state)
        };
        tokio::select! {
            biased;
            Some(fault) = fault => fault,
            () = core.storage.alarm.raised() => cause(&core.storage, "storage failed"),
            failure = ended => cause(&core.storage, failure),
        }
    }

    /// Tells the others that this node will stop soon, so that leadership is not moved to it.
    pub fn announce_stop(&self) {
        self.0.stop_announced.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.0.stop_announced.load(Ordering::Relaxed)
    }

    /// Gives up leadership and leases for good, ahead of a shutdown. Requests are still served.
    pub async fn hand_over(&self) {
        self.0.raft.runtime_config().elect(false);
        self.0.step_down().await;
        let _ = timeout(self.0.config.timing.call_timeout(), self.0.retire_from_leases()).await;
    }

    /// Stops replicating and unlocks the data folder.
    pub async fn shutdown(&self) {
        self.0.stopping.cancel();
        let close = async {
            if let Err(error) = self.0.raft.shutdown().await {
                tracing::warn!(%error, "replication did not stop cleanly");
            }
            let storage = self.0.storage.clone();
            // It fails only if the runtime is going down, and the lock ends with the process.
            let _ = self.0.runtime().spawn_blocking(move || storage.close()).await;
        };
        if timeout(CLOSING_TIME, close).await.is_err() {
            tracing::warn!("the disk did not answer; stopping without it, which loses nothing that was acknowledged");
        }
        self.0.thread.end();
    }
}

impl<M: Machine> Core<M> {
    pub fn is_leader(&self) -> bool {
        self.topology.borrow().leader == Some(self.id)
    }

    /// This node, as it describes itself.
    pub fn member(&self) -> Member {
        let Config { name, advertise, learner, .. } = &self.config;
        Member { name: name.clone(), address: advertise.clone(), wants_vote: !learner, moved: false, format: M::FORMAT }
    }

    pub fn runtime(&self) -> &Handle {
        &self.thread.handle
    }

    /// Runs `task` until it ends or the node stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.thread.handle.spawn(self.stopping.child_token().run_until_cancelled_owned(task));
    }

    /// Takes the node out of service, and tells whoever runs it why.
    pub fn stop(&self, why: Stopped) {
        self.fault.send_modify(|first| *first = first.take().or(Some(why)));
        self.stopping.cancel();
    }

    /// As [`Self::stop`], and no node will start on this data folder again.
    pub async fn stop_for_good(&self, why: Stopped) {
        let (folder, text) = (self.storage.folder.clone(), why.to_string());
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || folder.condemn(&text)).await {
            tracing::error!(%error, "could not mark the data folder as unusable");
        }
        self.stop(why);
    }
}

async fn open_storage<M: Machine>(config: &Config) -> Result<(Storage, StateMachine<M>), StartError> {
    let config = config.clone();
    let opened = tokio::task::spawn_blocking(move || {
        let unseeded = matches!(config.seed, Seed::None);
        if unseeded && !config.data_dir.exists() {
            return Err(StartError::NoSeed(config.data_dir));
        }
        let previous = config.previous_secret.as_ref().map(ClusterSecret::check).unwrap_or_default();
        let owner = Owner { name: &config.name, secret_check: &config.secret.check(), previous_check: &previous };
        let (storage, machine) = Storage::open(&config.data_dir, &owner)?;
        if unseeded && storage.folder.cluster_id().is_none() {
            return Err(StartError::NoSeed(config.data_dir));
        }
        Ok((storage, machine))
    });
    opened.await.map_err(failed)?
}

fn failed(error: impl ToString) -> Stopped {
    Stopped::Raft(error.to_string())
}

/// A storage failure says it better than openraft's report of it.
pub(crate) fn cause(storage: &Storage, failure: impl ToString) -> Stopped {
    storage.alarm.cause().map_or_else(|| Stopped::Raft(failure.to_string()), Stopped::Storage)
}
