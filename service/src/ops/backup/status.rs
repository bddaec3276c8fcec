//! How the cluster's own backups are going, for operators and for metrics, and asking for one now.

use std::sync::Arc;
use std::time::Duration;

use metrics::gauge;
use quorate_domain::model::{BackupLog, ClaimBackup, EndedBackup, RequestBackup, command, outcome};
use quorate_domain::next_backup_at;
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Backups;
use crate::base::time::{millis, precise};
use crate::base::{Call, Error};
use crate::infra::StoredBackup;
use crate::settings::BackupSettings;
use crate::tenancy::BackupOperator;

/// The status is wanted most when the store hangs, so it does not wait as long as a backup would.
const LIST_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Serialize, ToSchema)]
pub struct BackupStatus {
    pub cluster_id: String,
    /// That of the node which answers. Null if it has no `backup-to`.
    pub schedule: Option<ScheduleInfo>,
    /// True while a member of release 1 remains. No backup is taken until it has gone.
    pub upgrade_pending: bool,
    /// When the next attempt may start. Null while one is running, or without a schedule.
    #[schema(format = DateTime)]
    pub next_at: Option<String>,
    /// Whether one has been asked for, and has not ended yet.
    pub requested: bool,
    pub running: Option<RunningInfo>,
    pub last_good: Option<AttemptInfo>,
    pub last_failure: Option<AttemptInfo>,
    /// Failures since the last good one.
    pub failures: u32,
    /// What the store holds, of any cluster, newest first. Null if it was not listed.
    pub stored: Option<Vec<BackupInfo>>,
    /// Why the store could not be listed.
    pub store_error: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ScheduleInfo {
    pub to: String,
    /// In seconds.
    pub interval: u64,
    /// A time of day in UTC.
    pub at: String,
    pub keep: usize,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct RunningInfo {
    pub node: String,
    #[schema(format = DateTime)]
    pub started_at: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct AttemptInfo {
    pub node: String,
    /// A good backup holds every write that was acknowledged before this.
    #[schema(format = DateTime)]
    pub started_at: String,
    #[schema(format = DateTime)]
    pub ended_at: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct BackupInfo {
    pub name: String,
    pub cluster_id: String,
    #[schema(format = DateTime)]
    pub started_at: String,
    pub bytes: u64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct BackupRequest {
    /// It has been met once `last_good.started_at` is this or later.
    #[schema(format = DateTime)]
    pub requested_at: String,
}

impl Backups {
    pub async fn status(&self, _: &BackupOperator, with_stored: bool) -> Result<BackupStatus, Error> {
        let log = self.store.read(Consistency::Quorum, |reader| Ok(reader.view.backup_log().cloned())).await?;
        let (log, settings) = (log.unwrap_or_default(), self.store.settings().backups.as_ref());
        let next_at = |claim: ClaimBackup| precise(next_backup_at(&log, &claim).0.max(self.store.now_ms()));
        let running = log.running.as_ref();
        let stored = match settings.filter(|_| with_stored) {
            Some(settings) => Some(list(settings).await),
            None => None,
        };
        Ok(BackupStatus {
            cluster_id: self.store.node().cluster_id().to_owned(),
            schedule: settings.map(ScheduleInfo::of),
            upgrade_pending: !self.store.is_upgraded(),
            next_at: settings.filter(|_| running.is_none()).map(|settings| next_at(self.claim(settings))),
            requested: log.requested_at_ms != 0,
            running: running.map(|it| RunningInfo { node: it.node.clone(), started_at: precise(it.started_at_ms) }),
            last_good: log.last_good.as_ref().map(AttemptInfo::of),
            last_failure: log.last_failure.as_ref().map(AttemptInfo::of),
            failures: log.failures,
            store_error: stored.as_ref().and_then(|stored| stored.as_ref().err().cloned()),
            stored: stored.and_then(Result::ok),
        })
    }

    /// Returns once the cluster has the request, which outlives a change of leader.
    pub async fn request(&self, call: &Call, operator: &BackupOperator) -> Result<BackupRequest, Error> {
        if self.store.settings().backups.is_none() {
            return Err(Error::conflict("no_backup_store", "this node has nowhere to put a backup (backup-to)"));
        }
        match self.store.act(call, operator, "backup", |_| Ok(command::Kind::RequestBackup(RequestBackup {}))).await? {
            outcome::Kind::BackupLog(log) => Ok(BackupRequest { requested_at: precise(log.requested_at_ms) }),
            _ => Err(Error::WRONG_OUTCOME),
        }
    }

    pub fn record_gauges(&self) {
        let Some(settings) = &self.store.settings().backups else { return };
        let last_good_ms = self.local_log().last_good.as_ref().map_or(0, |good| good.started_at_ms);
        gauge!("quorate_backup_age_seconds").set(self.age());
        gauge!("quorate_backup_last_success_timestamp_seconds").set(Duration::from_millis(last_good_ms));
        gauge!("quorate_backup_interval_seconds").set(settings.interval);
    }

    /// Of the last good one. Until there is one, how long one has been wanted.
    pub(crate) fn age(&self) -> Duration {
        let log = self.local_log();
        let since_ms = Some(log.since_ms).filter(|since| *since != 0).unwrap_or(self.started_at_ms);
        let from_ms = log.last_good.as_ref().map_or(since_ms, |good| good.started_at_ms);
        Duration::from_millis(self.store.now_ms().saturating_sub(from_ms))
    }

    pub(super) fn local_log(&self) -> Arc<BackupLog> {
        self.store.node().local(|state| state.backup_log().cloned()).unwrap_or_default()
    }
}

async fn list(settings: &BackupSettings) -> Result<Vec<BackupInfo>, String> {
    let late = |_| format!("cannot list {}: no answer within {}s", settings.store.place(), LIST_TIMEOUT.as_secs());
    let stored = tokio::time::timeout(LIST_TIMEOUT, settings.store.list()).await.map_err(late)?;
    Ok(BackupInfo::of_whole(stored.map_err(|error| error.to_string())?))
}

impl BackupInfo {
    pub fn of_whole(stored: Vec<StoredBackup>) -> Vec<Self> {
        let info = |StoredBackup { name, bytes, .. }| Self {
            name: name.to_string(),
            started_at: precise(name.started_at_ms),
            cluster_id: name.cluster_id,
            bytes,
        };
        stored.into_iter().filter(|stored| stored.whole).map(info).collect()
    }
}

impl ScheduleInfo {
    fn of(settings: &BackupSettings) -> Self {
        let minutes = millis(settings.anchor) / 60_000;
        Self {
            to: settings.store.place().to_string(),
            interval: settings.interval.as_secs(),
            at: format!("{:02}:{:02}", minutes / 60, minutes % 60),
            keep: settings.keep,
        }
    }
}

impl AttemptInfo {
    fn of(ended: &EndedBackup) -> Self {
        let is_good = ended.error.is_empty();
        Self {
            node: ended.node.clone(),
            started_at: precise(ended.started_at_ms),
            ended_at: precise(ended.ended_at_ms),
            name: is_good.then(|| ended.name.clone()),
            bytes: is_good.then_some(ended.bytes),
            error: (!is_good).then(|| ended.error.clone()),
        }
    }
}
