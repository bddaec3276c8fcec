//! Showing the services that hold leases, and those among them that delay revocations.

use std::time::Duration;

use metrics::gauge;
use quorate_raft::{HolderIdentity, HolderStatus};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::Error;
use crate::base::time::precise;
use crate::state::{PeerQuery, Store};

/// Less than it takes to find that a member is down, beside which this is asked.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long after its last delay a holder is named as slow.
const NAMED_FOR_MS: u64 = 15 * 60_000;
const MAX_NAMED: usize = 20;

/// A process of a service, as its node knows it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct HolderInfo {
    /// The node that it is connected to.
    pub member: String,
    pub client_id: String,
    /// Its `X-Holder-Name`.
    pub name: Option<String>,
    pub address: Option<String>,
    pub state: HolderState,
    /// For how many more seconds it gets no lease.
    pub suspended_for: u64,
    /// How often it has kept revocations waiting for more than 100 ms.
    pub delays: u64,
    pub last_delay_ms: Option<u64>,
    pub last_delay_at: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HolderState {
    /// It answers from memory.
    Leased,
    /// It is connected, and has not asked for a lease lately.
    Idle,
    /// It has delayed revocations, and gets no lease for a while.
    Suspended,
    /// It delayed revocations, and is no longer connected.
    Gone,
}

/// One member's answer to [`PeerQuery::Holders`].
#[derive(Serialize, Deserialize)]
pub(super) struct OwnHolders {
    pub connected: usize,
    pub listed: Vec<HolderInfo>,
}

impl OwnHolders {
    /// With `only_slow`, it lists those whose delays are the most recent.
    pub fn of(store: &Store, only_slow: bool) -> Self {
        let mut holders = statuses(store);
        let connected = holders.iter().filter(|holder| holder.connected).count();
        if only_slow {
            holders.retain(|holder| holder.last_delay_ms.is_some_and(|(ago_ms, _)| ago_ms < NAMED_FOR_MS));
            holders.sort_by_key(|holder| holder.last_delay_ms);
            holders.truncate(MAX_NAMED);
        }
        let (member, now_ms) = (store.node().status().name, store.now_ms());
        Self { connected, listed: holders.into_iter().map(|holder| describe(&member, holder, now_ms)).collect() }
    }

    /// By the name of each member. One that is down, or of a release without service leases, has no answer.
    pub async fn of_each_member(store: &Store, only_slow: bool) -> Result<Vec<(String, Option<Self>)>, Error> {
        store.query_peers(&PeerQuery::Holders { only_slow }, PATIENCE).await
    }
}

pub(super) fn record_gauges(store: &Store) {
    let holders = statuses(store);
    for (state, label) in
        [(HolderState::Leased, "leased"), (HolderState::Idle, "idle"), (HolderState::Suspended, "suspended")]
    {
        let count = holders.iter().filter(|holder| state_of(holder) == state).count();
        gauge!("quorate_lease_holders", "state" => label).set(count as f64);
    }
}

fn statuses(store: &Store) -> Vec<HolderStatus> {
    store.node().raft().map(|node| node.service_holders()).unwrap_or_default()
}

fn state_of(holder: &HolderStatus) -> HolderState {
    match holder {
        HolderStatus { connected: false, .. } => HolderState::Gone,
        HolderStatus { suspended_ms: 1.., .. } => HolderState::Suspended,
        HolderStatus { leased: true, .. } => HolderState::Leased,
        _ => HolderState::Idle,
    }
}

fn describe(member: &str, holder: HolderStatus, now_ms: u64) -> HolderInfo {
    let state = state_of(&holder);
    let HolderIdentity { client, address, name } = holder.identity;
    HolderInfo {
        member: member.to_owned(),
        client_id: client,
        name,
        address: address.map(|address| address.to_string()),
        state,
        suspended_for: holder.suspended_ms.div_ceil(1000),
        delays: holder.delays,
        last_delay_ms: holder.last_delay_ms.map(|(_, delay_ms)| delay_ms),
        last_delay_at: holder.last_delay_ms.map(|(ago_ms, _)| precise(now_ms.saturating_sub(ago_ms))),
    }
}
