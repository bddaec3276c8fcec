//! Showing and changing the cluster's members.

use quorate_domain::Resource;
use quorate_domain::model::{PreferRegion, Reseal, command};
use quorate_raft::{ChangeError, Condition, MemberChange, is_name};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::drift::{DifferingSetting, Drift};
use super::holders::{HolderInfo, OwnHolders};
use super::operators::LastKnownOperator;
use crate::base::input::{present, require};
use crate::base::{Call, Error};
use crate::state::{AuditTrail, Store};
use crate::tenancy::{AuthenticatedOperator, SuperOperator};

#[derive(Debug, Serialize, ToSchema)]
pub struct ClusterInfo {
    pub cluster_id: String,
    pub issuer: String,
    pub leader: Option<String>,
    pub term: u64,
    /// Where the leader should be.
    pub preferred_region: Option<String>,
    pub members: Vec<MemberInfo>,
    /// Those that should be the same on every member, and are not.
    pub differing_settings: Vec<DifferingSetting>,
    /// The services that have delayed revocations in the last 15 minutes: up to 20 of each member's.
    pub slow_holders: Vec<HolderInfo>,
    /// For `If-Match`. It covers the preferred region.
    pub etag: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct MemberInfo {
    pub name: String,
    pub role: MemberRole,
    pub address: String,
    /// The last log index that it said it had applied.
    pub applied: Option<u64>,
    /// Whether it answered just now.
    pub healthy: bool,
    pub version: Option<String>,
    /// Any other learner is promoted once it has caught up.
    pub permanent_learner: bool,
    /// Its `--region`, if it has one and has been heard from.
    pub region: Option<String>,
    /// What is wrong with it: any of `disk_stalled`, `lease_suspended`, `needs_snapshot` and `stopping`.
    pub conditions: Vec<&'static str>,
    /// How many processes of services are connected to it for leases, if it said.
    pub holders: Option<usize>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct MemberReach {
    pub name: String,
    /// Whether this node has heard from it in the last five seconds.
    pub reachable: bool,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClusterUpdate {
    /// Leadership moves to a healthy voter in this region, and returns there after an outage. Null for none.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>, required)]
    pub preferred_region: Option<Option<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MemberRole {
    Voter,
    Learner,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MemberUpdate {
    /// `HOST:PORT`
    pub address: Option<String>,
    /// A learner becomes a voter once it has caught up.
    pub role: Option<MemberRole>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Transfer {
    /// The name of a voter.
    pub to: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct StateComparison {
    pub index: u64,
    /// Whether every member answered, and with the same hash.
    pub matching: bool,
    pub members: Vec<MemberHash>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct MemberHash {
    pub name: String,
    pub hash: Option<String>,
}

/// Manages the cluster's members.
#[derive(Clone)]
pub struct Cluster {
    pub(super) store: Store,
    trail: AuditTrail,
    drift: Drift,
}

impl Cluster {
    pub(crate) fn new(store: &Store, trail: &AuditTrail, drift: &Drift) -> Self {
        Self { store: store.clone(), trail: trail.clone(), drift: drift.clone() }
    }

    pub async fn show(&self, _: &AuthenticatedOperator) -> Result<ClusterInfo, Error> {
        let (cluster, holders) =
            tokio::join!(self.store.node().raft()?.poll_cluster(), OwnHolders::of_each_member(&self.store, true));
        let (cluster, holders) = (cluster?, holders?);
        let holders_of = |member: &str| holders.iter().find(|(name, _)| name == member)?.1.as_ref();
        let members = cluster.members.into_iter().map(|member| MemberInfo {
            holders: holders_of(&member.name).map(|own| own.connected),
            name: member.name,
            role: if member.voter { MemberRole::Voter } else { MemberRole::Learner },
            address: member.address,
            applied: member.applied,
            healthy: member.up,
            version: member.version,
            permanent_learner: member.permanent_learner,
            region: member.region,
            conditions: member.conditions.into_iter().map(Condition::as_str).collect(),
        });
        let preferred_region = self.store.node().local(|state| state.preferred_region().map(str::to_owned));
        Ok(ClusterInfo {
            etag: Resource::Cluster(preferred_region.as_deref()).entity_tag(),
            cluster_id: cluster.id,
            issuer: self.store.settings().issuer.clone(),
            leader: cluster.leader,
            term: cluster.term,
            preferred_region,
            members: members.collect(),
            differing_settings: self.drift.differing_settings(),
            slow_holders: holders.into_iter().filter_map(|(_, own)| own).flat_map(|own| own.listed).collect(),
        })
    }

    /// What this node sees by itself, which is most wanted when it has no quorum.
    pub fn reach(&self, _: &LastKnownOperator) -> Result<Vec<MemberReach>, Error> {
        let members = self.store.node().raft()?.cluster().members;
        Ok(members.into_iter().map(|member| MemberReach { name: member.name, reachable: member.up }).collect())
    }

    pub async fn update(
        &self,
        call: &Call,
        operator: &SuperOperator,
        update: ClusterUpdate,
    ) -> Result<ClusterInfo, Error> {
        let region =
            update.preferred_region.ok_or_else(|| Error::Invalid("give a preferred_region, or null".into()))?;
        require("preferred_region", region.as_deref().is_none_or(is_name), "have 1 to 63 letters, digits or . _ -")?;
        let command = PreferRegion { region: region.unwrap_or_default() };
        self.store.act(call, operator, "cluster", |_| Ok(command::Kind::PreferRegion(command.clone()))).await?;
        self.show(operator).await
    }

    pub async fn update_member(
        &self,
        call: &Call,
        operator: &SuperOperator,
        name: &str,
        MemberUpdate { address, role }: MemberUpdate,
    ) -> Result<(), Error> {
        if address.is_none() && role.is_none() {
            return Err(Error::Invalid("give an address, a role or both".into()));
        }
        if !address.as_deref().is_none_or(is_dialable) {
            return Err(Error::Invalid("address: it must be a HOST:PORT that other nodes can dial".into()));
        }
        let change = MemberChange::Update { address, votes: role.map(|role| role == MemberRole::Voter) };
        self.change_member(call, operator, "cluster.change_member", name, change).await
    }

    pub async fn remove_member(&self, call: &Call, operator: &SuperOperator, name: &str) -> Result<(), Error> {
        self.change_member(call, operator, "cluster.remove_member", name, MemberChange::Remove).await
    }

    pub async fn transfer_leader(&self, call: &Call, operator: &SuperOperator, to: &str) -> Result<(), Error> {
        self.change_member(call, operator, "cluster.transfer_leader", to, MemberChange::Lead).await
    }

    pub async fn compare_states(&self, _: &AuthenticatedOperator) -> Result<StateComparison, Error> {
        let comparison = self.store.node().raft()?.compare_states().await?;
        let first = comparison.hashes.first().and_then(|(_, hash)| hash.clone());
        let matching = first.is_some() && comparison.hashes.iter().all(|(_, hash)| *hash == first);
        let members =
            comparison.hashes.into_iter().map(|(name, hash)| MemberHash { name, hash: hash.map(hex::encode) });
        Ok(StateComparison { index: comparison.index, matching, members: members.collect() })
    }

    /// Seals the data key with the current cluster secret, after which the previous one is no longer needed.
    pub async fn reseal(&self, call: &Call, operator: &SuperOperator) -> Result<(), Error> {
        let members = self.store.node().raft()?.poll_cluster().await?.members;
        if let Some(member) = members.iter().find(|member| !member.up || !member.same_secret) {
            let detail = format!("the member {} is down, or does not have this node's cluster secret", member.name);
            return Err(Error::conflict("secrets_differ", detail));
        }
        let resealed = self.store.act(call, operator, "vault", |reader| {
            let vault = self.store.master_key().reseal(reader.records()?.vault().ok_or(Error::Starting)?)?;
            Ok(command::Kind::Reseal(Reseal { vault: Some(vault) }))
        });
        resealed.await.map(drop)
    }

    async fn change_member(
        &self,
        call: &Call,
        operator: &SuperOperator,
        kind: &str,
        name: &str,
        change: MemberChange,
    ) -> Result<(), Error> {
        let result = self.store.node().raft()?.change_member(name, change).await.map_err(|error| match error {
            ChangeError::NoSuchMember => Error::NotFound("member"),
            ChangeError::WouldLoseQuorum => Error::conflict("would_lose_quorum", error.to_string()),
            ChangeError::CannotLead => Error::conflict("cannot_lead", error.to_string()),
            ChangeError::Unavailable(unavailable) => unavailable.into(),
        });
        if matches!(result, Err(Error::NotFound(_))) {
            return result;
        }
        let (outcome, correlation_id) = (result.as_ref().err().map_or("ok", Error::code), &call.correlation_id);
        tracing::info!(member = name, operator = operator.username(), outcome, correlation_id, "{kind}");
        // The change is not in this state, so it stands whether or not it can be recorded.
        if !matches!(result, Err(Error::Unavailable(_)))
            && let Err(error) = self.trail.note(call, operator, kind, name, outcome).await
        {
            tracing::warn!(%error, kind, "could not record an audit event");
        }
        result
    }

    pub(crate) async fn audit_refused_peers(&self) {
        let Ok(node) = self.store.node().raft() else { return };
        let (mut refused, name) = (node.refused_peers(), node.status().name);
        while refused.changed().await.is_ok() {
            let call = Call { address: refused.borrow_and_update().map(|address| address.ip()), ..Call::job("peers") };
            self.trail.note_stranger(&call, "peer.refused", &name, "handshake_failed").await;
        }
    }
}

fn is_dialable(address: &str) -> bool {
    let Some((host, port)) = address.rsplit_once(':') else { return false };
    let specific = match url::Host::parse(host) {
        Ok(url::Host::Domain(name)) => name.len() <= 253 && host.is_ascii(),
        Ok(url::Host::Ipv4(ip)) => !ip.is_unspecified(),
        Ok(url::Host::Ipv6(ip)) => !ip.is_unspecified(),
        Err(_) => false,
    };
    specific && port.parse::<u16>().is_ok_and(|port| port > 0)
}
