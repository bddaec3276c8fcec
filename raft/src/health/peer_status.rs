//! Members keep probing each other for their status. From the answers a node learns the majority's clock, and whether
//! it is in the wrong cluster, has been removed from its own, or holds a different state from the others.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use quorate_proto::peer::hello_reply::Standing;
use quorate_proto::peer::{HelloReply, HelloRequest};
use quorate_storage::types::RaftId;
use tokio::time::{Instant, timeout};

use crate::clock::{self, Offset};
use crate::node::Core;
use crate::transport::ProbeError;
use crate::{Machine, Seed, Stopped};

const INTERVAL: Duration = Duration::from_secs(1);
/// Used while no write can be logged for want of an agreed time.
const EAGER_INTERVAL: Duration = Duration::from_millis(50);

/// A member that has not answered for this long is taken to be down.
const SILENCE_LIMIT: Duration = Duration::from_secs(5);
/// How long after its start a node goes on checking its seed, which the cluster may outgrow.
const SEED_CHECK_TIME: Duration = Duration::from_secs(600);
/// A removed node may be the one that was asked to remove it, and has yet to answer.
const PARTING_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct PeerStatuses(Mutex<BTreeMap<RaftId, PeerStatus>>);

/// The last answer of another member.
#[derive(Clone)]
pub(crate) struct PeerStatus {
    pub at: Instant,
    pub clock: Offset,
    pub reply: HelloReply,
}

pub(crate) struct ProbeResult {
    pub address: String,
    pub reply: Result<HelloReply, ProbeError>,
}

impl PeerStatuses {
    pub fn lock(&self) -> MutexGuard<'_, BTreeMap<RaftId, PeerStatus>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ProbeResult {
    pub fn of_a_cluster(&self) -> Option<&HelloReply> {
        self.reply.as_ref().ok().filter(|reply| !reply.cluster_id.is_empty())
    }
}

impl<M: Machine> Core<M> {
    pub async fn probe(&self, address: String) -> ProbeResult {
        ProbeResult { reply: self.links.hello(&address, self.probe_request(None)).await, address }
    }

    /// The others may not have seen this node's hash yet, and it is about to fall silent.
    pub async fn announce_outvoted(&self, index: u64) {
        join_all(
            self.member_addresses().iter().map(|address| self.links.hello(address, self.probe_request(Some(index)))),
        )
        .await;
    }

    pub async fn answer_probe(&self, request: HelloRequest) -> HelloReply {
        if let Some(index) =
            request.outvoted_at.filter(|_| self.storage.folder.cluster_id() == Some(&request.cluster_id))
        {
            self.checkpoints.note_mismatch(index);
        }
        let caller = self.standing(&request).await.into();
        HelloReply { caller, ..self.describe() }
    }

    /// What each member that is up last said of itself, this one included.
    pub fn reports(&self) -> BTreeMap<RaftId, HelloReply> {
        let own = (self.id, self.describe());
        let statuses = self.peer_statuses.lock();
        let recent = statuses.iter().filter(|(_, status)| status.at.elapsed() < SILENCE_LIMIT);
        recent.map(|(id, status)| (*id, status.reply.clone())).chain([own]).collect()
    }

    /// As [`Self::reports`], of the members that answer now.
    pub async fn fresh_reports(&self) -> BTreeMap<RaftId, HelloReply> {
        let answers = self.probe_all(self.member_addresses()).await;
        let members = answers.iter().filter_map(|answer| self.in_own_cluster(answer)).cloned();
        members.chain([self.describe()]).map(|reply| (reply.raft_id, reply)).collect()
    }

    pub fn in_own_cluster<'a>(&self, answer: &'a ProbeResult) -> Option<&'a HelloReply> {
        answer.of_a_cluster().filter(|peer| Some(&*peer.cluster_id) == self.storage.folder.cluster_id())
    }

    fn probe_request(&self, outvoted_at: Option<u64>) -> HelloRequest {
        let cluster_id = self.storage.folder.cluster_id().unwrap_or_default().to_owned();
        HelloRequest { raft_id: self.id, cluster_id, outvoted_at }
    }

    fn member_addresses(&self) -> Vec<String> {
        let membership = self.topology().membership;
        membership.nodes().filter(|(id, _)| **id != self.id).map(|(_, member)| self.links.address_of(member)).collect()
    }

    fn describe(&self) -> HelloReply {
        let topology = self.topology();
        HelloReply {
            raft_id: self.id,
            member: Some(self.member()),
            cluster_id: self.storage.folder.cluster_id().unwrap_or_default().to_owned(),
            caller: Standing::Unknown.into(),
            leader_id: topology.leader.unwrap_or_default(),
            leader: topology.leader_member().map(|(_, leader)| leader.clone()),
            peer_names: self.config.peer_names(),
            wall_ms: clock::wall_ms(),
            applied: self.reader.local().applied_index(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            secret_ids: self.links.secret_ids.clone(),
            checkpoint: self.checkpoints.latest(),
            replaces_cluster_id: self.storage.folder.replaces_cluster_id().to_owned(),
            region: self.config.region.clone().unwrap_or_default(),
            conditions: self.known_conditions(),
        }
    }

    pub async fn probe_forever(&self) {
        let (mut topology, started) = (self.topology.subscribe(), Instant::now());
        let mut seeds = self.config.seed_addresses();
        loop {
            let membership = topology.borrow_and_update().membership.clone();
            let mut addresses = [self.member_addresses(), seeds.clone()].concat();
            addresses.sort();
            addresses.dedup();

            let answers = self.probe_all(addresses).await;
            self.peer_statuses.lock().retain(|id, _| membership.get_node(id).is_some());
            if answers.iter().any(|answer| self.in_own_cluster(answer).is_some()) || started.elapsed() > SEED_CHECK_TIME
            {
                seeds.clear();
            }
            if let Err(why) = if seeds.is_empty() { Ok(()) } else { self.check_seed(&answers) } {
                return self.stop(why);
            }
            self.compare_checkpoints().await;
            self.step_down_if_clock_is_off().await;

            let interval = if self.agreed_clock.get().is_some() { INTERVAL } else { EAGER_INTERVAL };
            let _ = timeout(interval, topology.wait_for(|now| now.membership != membership)).await;
        }
    }

    /// Fails if most of the seed has another secret or another cluster. A lone odd peer proves nothing.
    pub fn check_seed(&self, answers: &[ProbeResult]) -> Result<(), Stopped> {
        let seeds = self.config.seed_addresses();
        let needed = if matches!(self.config.seed, Seed::Join(_)) { 1 } else { self.config.peers().len() / 2 + 1 };
        let most = |odd: &dyn Fn(&ProbeResult) -> bool| {
            let odd = answers.iter().filter(|answer| seeds.contains(&answer.address) && odd(answer));
            let odd: Vec<_> = odd.map(|answer| answer.address.as_str()).collect();
            (odd.len() >= needed).then(|| odd.join(", "))
        };
        if let Some(peers) = most(&|answer| matches!(answer.reply, Err(ProbeError::WrongSecret))) {
            return Err(Stopped::WrongSecret { peers });
        }
        let own = self.storage.folder.cluster_id();
        let foreign = |answer: &ProbeResult| {
            let (peer, former) = (answer.of_a_cluster(), self.storage.folder.replaces_cluster_id());
            peer.zip(own).is_some_and(|(peer, own)| peer.cluster_id != own && peer.cluster_id != former)
        };
        most(&foreign).map_or(Ok(()), |peers| Err(Stopped::OtherCluster { path: self.config.data_dir.clone(), peers }))
    }

    /// Takes in each answer as it comes, so that a silent member delays nothing.
    async fn probe_all(&self, addresses: Vec<String>) -> Vec<ProbeResult> {
        let mut asked: FuturesUnordered<_> = addresses.into_iter().map(|address| self.probe(address)).collect();
        let mut answers = Vec::new();
        self.agree_on_time();
        while let Some(answer) = asked.next().await {
            if answer
                .of_a_cluster()
                .is_some_and(|peer| Some(&*peer.replaces_cluster_id) == self.storage.folder.cluster_id())
            {
                self.stop_for_good(Stopped::Superseded(answer.address.clone())).await;
            }
            if let Some(member) = self.in_own_cluster(&answer) {
                if member.caller() == Standing::Removed {
                    tokio::time::sleep(PARTING_TIME).await;
                    self.stop(Stopped::Removed);
                }
                let status =
                    PeerStatus { at: Instant::now(), clock: Offset::of(member.wall_ms), reply: member.clone() };
                self.peer_statuses.lock().insert(member.raft_id, status);
                self.agree_on_time();
            }
            answers.push(answer);
        }
        answers
    }

    /// Without a majority the last agreement stands: it runs on with the boot-time clock.
    fn agree_on_time(&self) {
        let (voters, statuses) =
            (self.topology().membership.voter_ids().collect::<Vec<_>>(), self.peer_statuses.lock());
        let own = Offset::of(clock::wall_ms());
        let clock = |id: &RaftId| if *id == self.id { Some(own) } else { statuses.get(id).map(|seen| seen.clock) };
        if let Some(agreed) = clock::majority(voters.iter().filter_map(clock).collect(), voters.len()) {
            self.agreed_clock.set(agreed);
        }
    }

    async fn step_down_if_clock_is_off(&self) {
        let own = Offset::of(clock::wall_ms());
        if self.is_leader() && self.agreed_clock.get().is_some_and(|agreed| !agreed.agrees_with(own)) {
            tracing::error!("this node's clock is more than 30 s from the majority's; giving up leadership");
            self.step_down().await;
        }
    }

    async fn standing(&self, caller: &HelloRequest) -> Standing {
        let (id, topology) = (caller.raft_id, self.topology());
        // The first membership is never replaced by another at its index, so it is as good as committed.
        let founding = topology.membership.log_id().is_some_and(|log_id| log_id.index == 0);
        let settled = if founding { &topology.membership } else { &topology.committed };
        if settled.get_node(&id).is_some() {
            return Standing::Member;
        }
        if self.is_leader()
            && self.storage.folder.cluster_id() == Some(&caller.cluster_id)
            && self.read_index().await.is_ok()
        {
            let listed = self.raft.with_raft_state(move |state| {
                let members = &state.membership_state;
                members.effective().get_node(&id).or(members.committed().get_node(&id)).is_some()
            });
            if listed.await.is_ok_and(|listed| !listed) {
                return Standing::Removed;
            }
        }
        Standing::Unknown
    }
}
