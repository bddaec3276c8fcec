//! How an empty node comes to belong to a cluster.
//!
//! A cluster is founded only when every peer answers and all are empty, and only by the lowest name. A silent peer
//! may hold a cluster that the others, since wiped, once belonged to. An empty node takes no Raft call, so it can
//! neither vote nor acknowledge an entry before it has a cluster.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use quorate_proto::peer::hello_reply::Standing;
use quorate_proto::peer::{HelloReply, JoinRequest};
use quorate_storage::types::{Member, RaftId};
use tokio::time::Instant;

use crate::health::peer_status::ProbeResult;
use crate::node::{Core, cause};
use crate::transport::Lane;
use crate::{Machine, Seed, Stopped};

const POLL: Duration = Duration::from_millis(50);
const REPORT_EVERY: Duration = Duration::from_secs(10);

/// The cluster to bind the folder to, with its first members if this node is founding it.
struct Found {
    cluster_id: String,
    founders: BTreeMap<RaftId, Member>,
}

impl<M: Machine> Core<M> {
    pub async fn find_cluster_then_probe(self: Arc<Self>) {
        match self.find_cluster().await {
            Ok(()) => self.probe_forever().await,
            Err(why) => self.stop(why),
        }
    }

    async fn find_cluster(&self) -> Result<(), Stopped> {
        let mut founders = self.storage.folder.founders();
        if self.storage.folder.cluster_id().is_none() {
            let (found, folder) = (self.search().await?, self.storage.folder.clone());
            let event = if found.founders.is_empty() { "entering the cluster" } else { "starting a new cluster" };
            tracing::info!(cluster_id = found.cluster_id, "{event}");
            founders = found.founders.clone();
            let bound = tokio::task::spawn_blocking(move || folder.bind(found.cluster_id, found.founders)).await;
            bound.map_err(|error| cause(&self.storage, error))?.map_err(|error| Stopped::Storage(Arc::new(error)))?;
        }
        if !founders.is_empty() && !self.raft.is_initialized().await.map_err(|error| cause(&self.storage, error))? {
            self.raft.initialize(founders).await.map_err(|error| cause(&self.storage, error))?;
        }
        Ok(())
    }

    async fn search(&self) -> Result<Found, Stopped> {
        let addresses = self.config.seed_addresses();
        let mut next_report = Instant::now() + Duration::from_secs(1);
        loop {
            let answers = join_all(addresses.iter().map(|address| self.probe(address.clone()))).await;
            self.check_seed(&answers)?;
            match self.decide(&answers).await {
                Ok(found) => return Ok(found),
                Err(reason) if Instant::now() >= next_report => {
                    tracing::warn!(reason, "waiting to form or join a cluster");
                    next_report = Instant::now() + REPORT_EVERY;
                }
                Err(_) => {}
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// The cluster that `answers` lead to, or the reason to wait.
    async fn decide(&self, answers: &[ProbeResult]) -> Result<Found, String> {
        let mut members: Vec<_> = answers.iter().filter_map(ProbeResult::of_a_cluster).collect();
        let given_up: Vec<_> = members.iter().map(|member| &member.replaces_cluster_id).collect();
        members.retain(|member| !given_up.contains(&&member.cluster_id));
        let Some(first) = members.first() else { return self.found(answers) };
        if members.iter().any(|member| member.cluster_id != first.cluster_id) {
            return Err("the peers belong to different clusters".into());
        }
        if !members.iter().any(|member| member.caller() == Standing::Member) {
            self.join(&members).await?;
        }
        Ok(Found { cluster_id: first.cluster_id.clone(), founders: BTreeMap::new() })
    }

    fn found(&self, answers: &[ProbeResult]) -> Result<Found, String> {
        let (names, mut founders) = (self.config.peer_names(), BTreeMap::from([(self.id, self.member())]));
        for ProbeResult { address, reply } in answers {
            let reply = reply.as_ref().map_err(|failure| format!("{address}: {failure}"))?;
            let member = reply.member.clone().unwrap_or_default();
            if matches!(self.config.seed, Seed::Join(_)) {
                return Err(format!("{address} belongs to no cluster yet"));
            }
            if !self.config.peers().iter().any(|peer| peer.address == *address && peer.name == member.name) {
                return Err(format!(
                    "the node at {address} is named {:?}, which is not what --peers says",
                    member.name
                ));
            }
            // With different lists, two nodes could each take themselves for the lowest name.
            if reply.peer_names != names {
                return Err(format!("the node at {address} has other names in its --peers"));
            }
            founders.insert(reply.raft_id, member);
        }
        // Permanent learners join afterwards, like any other node.
        founders.retain(|_, member| member.wants_vote);
        match founders.values().map(|member| &member.name).min() {
            Some(lowest) if *lowest == self.config.name => {
                let cluster_id = hex::encode(crate::secret::random::<16>().map_err(|error| error.to_string())?);
                Ok(Found { cluster_id, founders })
            }
            Some(lowest) => Err(format!("{lowest} has the lowest name, and starts the cluster")),
            None => Err("every peer has --learner, and a cluster needs a voter".into()),
        }
    }

    /// Asks each node that is said to lead to admit this one.
    async fn join(&self, members: &[&HelloReply]) -> Result<(), String> {
        let mut reason = "the cluster has no leader".to_owned();
        let leaders: BTreeMap<_, _> =
            members.iter().filter_map(|m| Some((m.leader_id, (m.leader.clone()?, m)))).collect();
        for (id, (leader, member)) in leaders {
            let link = self.links.before_joining(&member.cluster_id, id, leader);
            let request = link.small(JoinRequest { raft_id: self.id, member: Some(self.member()) });
            match async { link.client(Lane::Control)?.join(request).await }.await {
                Ok(_) => return Ok(()),
                Err(status) => reason = format!("the leader has not admitted this node: {}", status.message()),
            }
        }
        Err(reason)
    }
}
