//! How many sessions each tenant has, and holding it to its quota.

use imbl::{OrdMap, OrdSet};

use super::SubjectKey;
use crate::State;
use crate::apply::Step;
use crate::ids::{SessionId, Timestamp};
use crate::model::{Refusal, Refused};

/// An ended session's record is also what says that its code has been spent, so it outlasts any code.
const KEPT_AFTER_ENDING_MS: u64 = 300_000;

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Census {
    by_tenant: OrdMap<SubjectKey, Counts>,
    /// By tenant, and then by when they were ended.
    ended: OrdSet<(SubjectKey, Timestamp, SessionId)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Counts {
    live: u64,
    ended: u64,
}

impl Census {
    /// `ended_at` is absent for a live session.
    pub fn add(&mut self, tenant: &str, id: SessionId, ended_at: Option<Timestamp>) {
        let key = key_of(tenant);
        let counts = self.by_tenant.entry(key).or_default();
        *(if ended_at.is_some() { &mut counts.ended } else { &mut counts.live }) += 1;
        self.ended.extend(ended_at.map(|at| (key, at, id)));
    }

    pub fn remove(&mut self, tenant: &str, id: SessionId, ended_at: Option<Timestamp>) {
        let key = key_of(tenant);
        let Some(counts) = self.by_tenant.get_mut(&key) else { return };
        *(if ended_at.is_some() { &mut counts.ended } else { &mut counts.live }) -= 1;
        if *counts == Counts::default() {
            self.by_tenant.remove(&key);
        }
        if let Some(at) = ended_at {
            self.ended.remove(&(key, at, id));
        }
    }

    pub fn live(&self, tenant: &str) -> u64 {
        self.by_tenant.get(&key_of(tenant)).map_or(0, |counts| counts.live)
    }

    /// The session that was ended first, if the tenant has more ended ones than `most`.
    fn surplus(&self, tenant: &str, most: u32) -> Option<(Timestamp, SessionId)> {
        let key = key_of(tenant);
        self.by_tenant.get(&key).filter(|counts| counts.ended > most.into())?;
        self.ended.get_next(&(key, Timestamp(0), SessionId::MIN)).map(|(_, at, id)| (*at, *id))
    }
}

impl State {
    /// Refuses a session that would put the tenant over its quota.
    pub(super) fn check_session_quota(&self, tenant: &str, quota: u32) -> Result<(), Refused> {
        if self.sessions.census.live(tenant) < quota.into() {
            Ok(())
        } else {
            Err(Refusal::OverQuota.about("sessions"))
        }
    }

    /// An ended session is kept until it would have expired, so a tenant could fill memory by ending each as it opens the
    /// next. It keeps no more of those than its quota. A token whose session is gone is revoked all the same.
    pub(super) fn drop_surplus_endings(&mut self, tenant: &str, quota: u32, step: &Step) {
        for _ in 0..2 {
            let surplus = self.sessions.census.surplus(tenant, quota);
            let Some((_, id)) = surplus.filter(|(at, _)| at.plus_ms(KEPT_AFTER_ENDING_MS) <= step.now) else { return };
            self.sessions.remove(id);
        }
    }
}

fn key_of(tenant: &str) -> SubjectKey {
    SubjectKey::new(tenant, "")
}
