//! Sweeps of expired records, in steps small enough not to hold up other writes.

use quorate_domain::Timestamp;
use quorate_domain::model::{Sweep, command};

use crate::consensus::count;
use crate::time::millis;
use crate::{AuthenticatedOperator, Call, Error, Service};

const RECORDS_PER_STEP: u32 = 1000;

impl Service {
    /// Removes what has expired, and counts it.
    pub async fn sweep(&self, call: &Call, operator: &AuthenticatedOperator) -> Result<u64, Error> {
        let mut removed = 0;
        loop {
            let step = self.sweep_step(call).await?;
            removed += step;
            if step < RECORDS_PER_STEP.into() {
                self.note(call, operator, "cluster.sweep", &format!("{removed} records"), "ok").await?;
                return Ok(removed);
            }
        }
    }

    pub(crate) async fn sweep_forever(&self) {
        let call = Call::job("sweep");
        loop {
            tokio::time::sleep(self.settings.sweep_interval).await;
            match self.sweep_as_leader(&call).await {
                Ok(0) => {}
                Ok(removed) => tracing::info!(removed, "swept expired records"),
                Err(error) => tracing::debug!(%error, "a sweep was cut short"),
            }
        }
    }

    /// Writes nothing unless something had expired when it began.
    async fn sweep_as_leader(&self, call: &Call) -> Result<u64, Error> {
        let (began, mut removed) = (Timestamp(self.node.now_ms()), 0);
        while self.node.is_leader() && self.node.local().state.needs_sweep(&self.sweep_command(), began) {
            removed += self.sweep_step(call).await?;
        }
        Ok(removed)
    }

    async fn sweep_step(&self, call: &Call) -> Result<u64, Error> {
        count(self.propose(call, None, command::Kind::Sweep(self.sweep_command())).await?, "record")
    }

    fn sweep_command(&self) -> Sweep {
        Sweep {
            leeway_ms: millis(self.settings.leeway),
            limit: RECORDS_PER_STEP,
            audit_retention_ms: Some(millis(self.settings.audit_retention)),
            max_audit_events: Some(self.settings.max_audit_events),
        }
    }
}
