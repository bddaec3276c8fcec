//! Sweeps of expired records, in steps small enough not to hold up other writes.

use std::time::Duration;

use quorate_domain::model::{Sweep, command};
use quorate_domain::{State, Timestamp};
use quorate_raft::Unavailable;

use crate::base::time::millis;
use crate::base::{Call, Error};
use crate::state::store::count;
use crate::state::{AuditTrail, Store};
use crate::tenancy::AuthenticatedOperator;

const RECORDS_PER_STEP: u32 = 1000;
const CUTOFF_POLL: Duration = Duration::from_millis(250);

/// Removes expired records.
#[derive(Clone)]
pub struct Sweeper {
    store: Store,
    trail: AuditTrail,
}

impl Sweeper {
    pub(crate) fn new(store: &Store, trail: &AuditTrail) -> Self {
        Self { store: store.clone(), trail: trail.clone() }
    }

    /// Removes what has expired, and counts it.
    pub async fn sweep(&self, call: &Call, operator: &AuthenticatedOperator) -> Result<u64, Error> {
        let mut removed = 0;
        loop {
            let step = self.sweep_step(call).await?;
            removed += step;
            if step < RECORDS_PER_STEP.into() {
                self.trail.note(call, operator, "cluster.sweep", &format!("{removed} records"), "ok").await?;
                return Ok(removed);
            }
        }
    }

    pub(crate) async fn sweep_forever(&self) {
        let call = Call::job("sweep");
        loop {
            let _ = tokio::time::timeout(self.store.settings().sweep_interval, self.cutoff()).await;
            match self.sweep_as_leader(&call).await {
                Ok(0) => {}
                Ok(removed) => tracing::info!(removed, "swept expired records"),
                Err(error) => tracing::debug!(%error, "a sweep was cut short"),
            }
        }
    }

    /// Returns once a tenant has been signed out. The feed learns of its sessions only as a sweep gets to them.
    async fn cutoff(&self) {
        loop {
            tokio::time::sleep(CUTOFF_POLL).await;
            if self.store.node().local(State::has_cutoffs) {
                return;
            }
        }
    }

    /// Writes nothing unless something had expired when it began.
    async fn sweep_as_leader(&self, call: &Call) -> Result<u64, Error> {
        let (began, mut removed) = (Timestamp(self.store.now_ms()), 0);
        while self.store.node().is_leader()
            && self.store.node().local(|state| state.needs_sweep(&self.sweep_command(), began))
        {
            removed += self.sweep_step(call).await?;
        }
        Ok(removed)
    }

    async fn sweep_step(&self, call: &Call) -> Result<u64, Error> {
        let full =
            self.store.node().local(|state| state.audit_events()) > self.store.settings().max_audit_events as usize;
        let sweep = |spares_quiet_tenants| {
            self.store.propose(call, None, command::Kind::Sweep(Sweep { spares_quiet_tenants, ..self.sweep_command() }))
        };
        let ruling = match sweep(full).await {
            Err(Error::Unavailable(Unavailable::UpgradePending)) => sweep(false).await,
            ruling => ruling,
        };
        count(ruling?, "record")
    }

    fn sweep_command(&self) -> Sweep {
        Sweep {
            leeway_ms: millis(self.store.settings().leeway),
            limit: RECORDS_PER_STEP,
            audit_retention_ms: Some(millis(self.store.settings().audit_retention)),
            max_audit_events: Some(self.store.settings().max_audit_events),
            spares_quiet_tenants: false,
        }
    }
}
