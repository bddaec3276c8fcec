//! The metrics that are read off the state when they are asked for, rather than counted as things happen.

use metrics::gauge;
use quorate_domain::model::KeyState;
use quorate_raft::{Condition, Role};

use super::cluster::Cluster;
use super::holders;

impl Cluster {
    pub fn record_gauges(&self) {
        let Ok(node) = self.store.node().raft() else { return };
        let (replica, status, cluster) = (node.local(), node.status(), node.cluster());
        gauge!("quorate_live_sessions").set(replica.state.live_sessions() as f64);
        let signing = replica.state.key_ring().keys().filter(|key| key.state() == KeyState::Active);
        for key in signing.filter(|key| key.tenant.is_empty()) {
            let age_ms = self.store.now_ms().saturating_sub(key.activated_at_ms.unwrap_or(key.created_at_ms));
            gauge!("quorate_key_age_seconds", "alg" => key.algorithm().name()).set(age_ms as f64 / 1000.0);
        }

        holders::record_gauges(&self.store);

        let members = || cluster.members.iter();
        let furthest = members().filter(|member| member.up).filter_map(|member| member.applied).max().unwrap_or(0);
        let voters = members().filter(|member| member.voter).count();
        gauge!("quorate_raft_is_leader").set(u8::from(status.role == Role::Leader));
        gauge!("quorate_raft_has_leader")
            .set(u8::from(members().any(|m| m.up && Some(&m.name) == status.leader.as_ref())));
        gauge!("quorate_raft_term").set(status.term as f64);
        gauge!("quorate_raft_applied_index").set(status.applied as f64);
        gauge!("quorate_raft_lag_entries").set(furthest.saturating_sub(status.applied) as f64);
        gauge!("quorate_raft_members", "role" => "voter").set(voters as f64);
        gauge!("quorate_raft_members", "role" => "learner").set((members().count() - voters) as f64);
        gauge!("quorate_raft_members_healthy").set(members().filter(|member| member.up).count() as f64);
        for condition in Condition::ALL {
            let count = members().filter(|member| member.conditions.contains(&condition)).count();
            gauge!("quorate_raft_members_in_condition", "condition" => condition.as_str()).set(count as f64);
        }
        let leader = members().find(|member| Some(&member.name) == status.leader.as_ref());
        let away =
            leader.zip(replica.state.preferred_region()).is_some_and(|(it, home)| it.region.as_deref() != Some(home));
        gauge!("quorate_raft_leader_outside_preferred_region").set(u8::from(away));
        gauge!("quorate_state_mismatch").set(u8::from(status.state_mismatch));
    }
}
