//! Passing on leadership.

use quorate_storage::types::RaftId;
use tokio::time::timeout;

use crate::Machine;
use crate::node::Core;

impl<M: Machine> Core<M> {
    /// If this node leads, passes leadership to the best-placed other voter, and waits a little for it to take over.
    pub async fn step_aside(&self) {
        if !self.is_leader() {
            return;
        }
        let up = self.roll_call().await;
        let keeps_time = |id: &RaftId| {
            let seen = self.survey.sightings().get(id).map(|sighting| sighting.clock);
            seen.zip(self.agreed_clock.get()).is_some_and(|(clock, agreed)| clock.agrees_with(agreed))
        };
        let membership = self.topology().membership;
        let heirs = membership.voter_ids().filter(|id| *id != self.id && up.contains_key(id));
        if let Some(heir) = heirs.max_by_key(|id| (keeps_time(id), self.matched(*id))) {
            self.transfer_to(heir).await;
        }
    }

    /// Returns once another member leads, or after a short time.
    pub async fn transfer_to(&self, heir: RaftId) {
        let mut topology = self.topology.subscribe();
        if self.raft.trigger().transfer_leader(heir).await.is_ok() {
            let succeeded = topology.wait_for(|now| now.leader.is_some_and(|leader| leader != self.id));
            let _ = timeout(self.config.timing.call_timeout(), succeeded).await.map(drop);
        }
    }
}
