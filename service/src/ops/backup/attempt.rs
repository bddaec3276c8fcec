//! One attempt that this node has claimed: store the backup, read it back, report, and only then remove old ones.

use std::io;
use std::time::Duration;

use metrics::counter;
use quorate_domain::model::{BackupLog, ReportBackup, command};
use quorate_domain::{BACKUP_TIME_LIMIT_MS, expendable_backups};
use quorate_raft::StorageError;

use super::schedule::TICK;
use super::{Backups, pipe};
use crate::base::{Call, Error};
use crate::infra::{BackupName, BackupStore, BackupStoreError, Upload};
use crate::settings::BackupSettings;

const TIME_LIMIT: Duration = Duration::from_millis(BACKUP_TIME_LIMIT_MS);
const REPORT_AGAIN_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    State(#[from] Error),
    #[error(transparent)]
    Store(#[from] BackupStoreError),
    #[error("it was written, and reading it back failed: {0}")]
    Check(#[from] StorageError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it took more than an hour")]
    TooSlow,
    #[error("another node has taken it over")]
    Superseded,
}

impl Backups {
    /// `log` is as the claim left it.
    pub(super) async fn attempt(&self, settings: &BackupSettings, log: BackupLog) {
        let (store, started_at_ms) = (&settings.store, log.last_started_ms);
        let name = BackupName { started_at_ms, cluster_id: self.store.node().cluster_id().to_owned() };
        let mut upload = store.upload(&name);
        let stored = tokio::select! {
            stored = self.write_and_check(store, &name, &mut upload) => stored,
            () = tokio::time::sleep(TIME_LIMIT) => Err(Failure::TooSlow),
            () = self.superseded(started_at_ms) => Err(Failure::Superseded),
        };
        let report = match &stored {
            Ok(bytes) => ReportBackup { started_at_ms, name: name.to_string(), bytes: *bytes, error: String::new() },
            Err(failure) => ReportBackup { started_at_ms, error: failure.to_string(), ..ReportBackup::default() },
        };
        let counted = match (stored, self.report(report).await) {
            (Ok(bytes), Some(true)) => Ok(bytes),
            (Ok(_), None) => {
                // The cluster may hold it for good. If it does not, the next good one removes it.
                tracing::warn!(%name, "a backup was stored, and no quorum answered the report of it");
                return;
            }
            (Ok(_), Some(false)) => Err(Failure::Superseded),
            (Err(failure), _) => Err(failure),
        };
        let tidied = match counted {
            Ok(bytes) => {
                counter!("quorate_backups_total", "outcome" => "ok").increment(1);
                tracing::info!(%name, to = %store.place(), bytes, "took a backup");
                remove_old(settings, &log, &name).await
            }
            Err(error) => {
                counter!("quorate_backups_total", "outcome" => "failed").increment(1);
                tracing::warn!(%error, "a backup failed");
                upload.abort().await
            }
        };
        if let Err(error) = tidied {
            tracing::warn!(%error, "old or unfinished backups stay until after the next good one");
        }
    }

    /// Gives the size.
    async fn write_and_check(
        &self,
        store: &BackupStore,
        name: &BackupName,
        upload: &mut Upload<'_>,
    ) -> Result<u64, Failure> {
        let backup = self.current_state().await?;
        let ((out, mut chunks), mut bytes) = (pipe(TIME_LIMIT), 0);
        let writer = tokio::task::spawn_blocking(move || backup.write_encrypted(out));
        while let Some(chunk) = chunks.recv().await {
            bytes += chunk.len() as u64;
            upload.write(chunk).await?;
        }
        let written = writer.await.map_err(io::Error::other)??;
        upload.finish().await?;

        let (stored, feed) = store.open(&name.to_string()).await?;
        let (checked, ()) = tokio::join!(tokio::task::spawn_blocking(move || written.check(stored)), feed);
        checked.map_err(io::Error::other)??;
        Ok(bytes)
    }

    /// Ends once a later attempt has been claimed.
    async fn superseded(&self, started_at_ms: u64) {
        while self.local_log().last_started_ms <= started_at_ms {
            tokio::time::sleep(TICK).await;
        }
    }

    /// Whether the cluster took the report, if that became known in time.
    async fn report(&self, report: ReportBackup) -> Option<bool> {
        let until_answered = async {
            loop {
                let command = command::Kind::ReportBackup(report.clone());
                match self.store.propose(&Call::job("backup"), None, command).await {
                    Ok(ruling) => return ruling.is_ok(),
                    Err(_) => tokio::time::sleep(REPORT_AGAIN_AFTER).await,
                }
            }
        };
        tokio::time::timeout(TIME_LIMIT, until_answered).await.ok()
    }
}

/// `log` names only attempts from before `good`, so however late this runs, it cannot remove that or a later one.
async fn remove_old(settings: &BackupSettings, log: &BackupLog, good: &BackupName) -> Result<(), BackupStoreError> {
    let stored = settings.store.list().await?;
    let own = stored.iter().filter(|stored| stored.name.cluster_id == good.cluster_id);
    let own: Vec<_> = own.map(|stored| stored.name.started_at_ms).collect();
    for started_at_ms in expendable_backups(log, &own, settings.keep) {
        let name = BackupName { started_at_ms, ..good.clone() };
        settings.store.remove(&name).await?;
        tracing::info!(%name, "removed a backup");
    }
    Ok(())
}
