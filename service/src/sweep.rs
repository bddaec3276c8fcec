//! The leader's sweeps of expired records, in steps small enough not to hold up other writes.

use quorate_domain::Timestamp;
use quorate_domain::model::{Sweep, command};

use crate::consensus::count;
use crate::time::millis;
use crate::{Call, Error, Service};

const RECORDS_PER_STEP: u32 = 1000;

impl Service {
    pub(crate) async fn sweep_forever(&self) {
        let call = Call::job("sweep");
        loop {
            tokio::time::sleep(self.settings.sweep_interval).await;
            if self.node.is_leader() {
                match self.sweep(&call).await {
                    Ok(0) => {}
                    Ok(removed) => tracing::info!(removed, "swept expired records"),
                    Err(error) => tracing::debug!(%error, "a sweep was cut short"),
                }
            }
        }
    }

    /// Removes what had expired when it began, and counts it.
    async fn sweep(&self, call: &Call) -> Result<u64, Error> {
        let (began, leeway) = (Timestamp(self.node.now_ms()), self.settings.leeway);
        let mut removed = 0;
        while self.node.is_leader() && self.node.local().state.needs_sweep(began, leeway) {
            let command = command::Kind::Sweep(Sweep { leeway_ms: millis(leeway), limit: RECORDS_PER_STEP });
            removed += count(self.propose(call, None, command).await?, "record")?;
        }
        Ok(removed)
    }
}
