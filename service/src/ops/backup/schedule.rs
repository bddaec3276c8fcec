//! The job that claims a backup when one is due.
//!
//! The leader claims at once. Any other node waits a while first, so it gets one only if the leader has no schedule.

use std::time::{Duration, Instant};

use metrics::counter;
use quorate_domain::model::{BackupLog, ClaimBackup, command, outcome};
use quorate_domain::{Timestamp, next_backup_at};

use super::Backups;
use crate::base::time::millis;
use crate::base::{Call, Error};
use crate::settings::BackupSettings;

pub(super) const TICK: Duration = Duration::from_millis(250);
const LEADERS_HEAD_START: Duration = Duration::from_secs(10);

impl Backups {
    pub(crate) async fn back_up_on_schedule(&self) {
        let Some(settings) = &self.store.settings().backups else { return };
        // Prometheus sees no increase in a series that starts at 1.
        for outcome in ["ok", "failed"] {
            counter!("quorate_backups_total", "outcome" => outcome).increment(0);
        }
        // When this node first saw the present turn, which is known by the attempt before it, go unclaimed.
        let mut unclaimed: Option<(u64, Instant)> = None;
        loop {
            tokio::time::sleep(TICK).await;
            let (log, claim, node) = (self.local_log(), self.claim(settings), self.store.node());
            let is_due = next_backup_at(&log, &claim) <= Timestamp(self.store.now_ms());
            if !is_due || !self.store.is_upgraded() || node.is_stopping() || node.status().leader.is_none() {
                unclaimed = None;
                continue;
            }
            unclaimed.take_if(|(turn, _)| *turn != log.last_started_ms);
            let (_, since) = unclaimed.get_or_insert_with(|| (log.last_started_ms, Instant::now()));
            if node.is_leader() || since.elapsed() >= LEADERS_HEAD_START {
                match self.propose_claim(claim).await {
                    Ok(log) => self.attempt(settings, log).await,
                    Err(error) => tracing::debug!(%error, "a backup was not claimed"),
                }
            }
        }
    }

    pub(super) fn claim(&self, settings: &BackupSettings) -> ClaimBackup {
        let node = self.store.node().status();
        ClaimBackup {
            node: node.name,
            term: node.term,
            interval_ms: millis(settings.interval),
            anchor_ms: millis(settings.anchor),
        }
    }

    async fn propose_claim(&self, claim: ClaimBackup) -> Result<BackupLog, Error> {
        match self.store.propose(&Call::job("backup"), None, command::Kind::ClaimBackup(claim)).await? {
            Ok(outcome::Kind::BackupLog(log)) => Ok(log),
            Ok(_) => Err(Error::WRONG_OUTCOME),
            Err(refused) => Err(Error::refused(refused, "backup")),
        }
    }
}
