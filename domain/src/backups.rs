//! When the cluster backs itself up, who does it, and what may be removed afterwards.
//!
//! A node claims an attempt and later reports on it. At most one is running, and only its report counts, so a slot
//! gets one good backup however many nodes believe that they lead.

use std::sync::Arc;

use crate::apply::{DONE, Ruling, Step};
use crate::callers::Caller;
use crate::ids::Timestamp;
use crate::model::{
    BackupAttempt, BackupLog, ClaimBackup, EndedBackup, OperatorRole, Refusal, Refused, ReportBackup, outcome,
};
use crate::{State, View};

/// The most backups of one kind that retention can be told to keep.
pub const MAX_BACKUPS_KEPT: usize = 1000;
/// After this long an attempt is taken for dead, whoever has it.
pub const BACKUP_TIME_LIMIT_MS: u64 = 3_600_000;
/// What the log has forgotten is never removed, so it remembers more than can be kept.
const REMEMBERED_GOOD: usize = MAX_BACKUPS_KEPT + 100;
const REMEMBERED_ABANDONED: usize = 100;
const FIRST_BACKOFF_MS: u64 = 2_000;
const LONGEST_BACKOFF_MS: u64 = 900_000;
const MAX_ERROR_BYTES: usize = 500;

/// From when `claim` would be granted. A time that has passed means now.
pub fn next_backup_at(log: &BackupLog, claim: &ClaimBackup) -> Timestamp {
    let backoff = |failures: u32| match failures {
        0 => 0,
        _ => (FIRST_BACKOFF_MS << (failures - 1).min(20)).min(LONGEST_BACKOFF_MS).min(claim.interval_ms),
    };
    Timestamp(match (&log.running, &log.last_failure) {
        // It backs off too, or a backup that kills its node would go on to kill each of the others.
        (Some(running), _) if running.term < claim.term || running.node == claim.node => {
            running.started_at_ms + backoff(log.failures)
        }
        (Some(running), _) => running.started_at_ms + BACKUP_TIME_LIMIT_MS,
        (None, _) if log.requested_at_ms != 0 => log.requested_at_ms,
        (None, Some(failure)) if log.failures > 0 => {
            next_slot(log, claim).max(failure.ended_at_ms + backoff(log.failures))
        }
        (None, _) => next_slot(log, claim),
    })
}

/// The first slot that has no good backup. However many have been missed, one backup makes up for them.
fn next_slot(log: &BackupLog, claim: &ClaimBackup) -> u64 {
    let Some(&last) = log.scheduled.last().filter(|last| **last >= log.resealed_at_ms) else { return 0 };
    let interval = claim.interval_ms.max(1);
    let into_slot = (last % interval + (interval - claim.anchor_ms % interval)) % interval;
    last.saturating_add(interval - into_slot)
}

/// Which of the attempts that have left something in a store may be removed from it, now that the running one is good.
///
/// Each kind is counted apart, so that asking for backups cannot push the scheduled ones out. Only what is there is
/// counted, so that each store keeps its own. What the log does not name is not this cluster's to remove.
pub fn expendable_backups(log: &BackupLog, stored: &[u64], keep: usize) -> Vec<u64> {
    let is_stored = |started: &&u64| stored.contains(started);
    let mut expendable: Vec<_> = log.abandoned.iter().filter(is_stored).copied().collect();
    for (good, scheduled) in [(&log.scheduled, true), (&log.requested, false)] {
        let has_new = log.running.as_ref().is_some_and(|running| running.scheduled == scheduled);
        expendable.extend(good.iter().rev().filter(is_stored).skip(keep.max(1) - usize::from(has_new)));
    }
    expendable
}

impl State {
    /// As this replica has it, which may be out of date. Absent until a backup has been claimed or asked for.
    pub fn backup_log(&self) -> Option<&Arc<BackupLog>> {
        self.backups.as_ref()
    }

    /// Like the others here it is not fenced: no verdict on a token depends on it.
    pub(crate) fn claim_backup(&mut self, claim: ClaimBackup, step: &mut Step) -> Ruling {
        require_system(step)?;
        if self.backups.as_ref().is_some_and(|log| next_backup_at(log, &claim) > step.now) {
            return Err(Refusal::NotDue.into());
        }
        let log = self.open_backup_log(step.now);
        if let Some(dead) = log.running.take() {
            let error = format!("{} stopped, or lost the lead, before it had finished", dead.node);
            step.audit_as("cluster.backup", &error, "failed");
            fail(log, dead, error, step.now);
        }
        let started_at_ms = next_start(log, step.now);
        let scheduled = next_slot(log, &claim) <= started_at_ms;
        log.last_started_ms = started_at_ms;
        log.running = Some(BackupAttempt { started_at_ms, node: claim.node, term: claim.term, scheduled });
        Ok(outcome::Kind::BackupLog(log.clone()))
    }

    pub(crate) fn report_backup(&mut self, report: ReportBackup, step: &mut Step) -> Ruling {
        require_system(step)?;
        let log = self.backups.as_mut().map(Arc::make_mut).ok_or(Refusal::NotFound)?;
        // A node that does not know whether its report arrived sends it again, and must not be told to remove it.
        if report.error.is_empty() && log.scheduled.iter().chain(&log.requested).any(|it| *it == report.started_at_ms) {
            return DONE;
        }
        let attempt = log.running.take_if(|it| it.started_at_ms == report.started_at_ms).ok_or(Refusal::NotFound)?;
        if log.requested_at_ms <= attempt.started_at_ms {
            log.requested_at_ms = 0;
        }
        if !report.error.is_empty() {
            step.audit_as("cluster.backup", &report.error, "failed");
            fail(log, attempt, report.error, step.now);
            return DONE;
        }
        step.audit("cluster.backup", &report.name);
        let good = if attempt.scheduled { &mut log.scheduled } else { &mut log.requested };
        remember(good, attempt.started_at_ms, REMEMBERED_GOOD);
        log.last_good = Some(EndedBackup { name: report.name, bytes: report.bytes, ..ended(attempt, step.now) });
        log.failures = 0;
        DONE
    }

    pub(crate) fn request_backup(&mut self, step: &mut Step) -> Ruling {
        if !matches!(&step.caller, Caller::Operator(signed_in) if signed_in.role == OperatorRole::Backup) {
            step.caller.require_super()?;
        }
        step.audit("cluster.request_backup", "");
        let log = self.open_backup_log(step.now);
        log.requested_at_ms = next_start(log, step.now);
        Ok(outcome::Kind::BackupLog(log.clone()))
    }

    /// Opens a slot at once, since no backup so far can be read with the new secret.
    pub(crate) fn outdate_backups(&mut self, now: Timestamp) {
        if let Some(log) = self.backups.as_mut().map(Arc::make_mut) {
            (log.resealed_at_ms, log.failures) = (next_start(log, now), 0);
        }
    }

    fn open_backup_log(&mut self, now: Timestamp) -> &mut BackupLog {
        let fresh = || Arc::new(BackupLog { since_ms: now.0, ..BackupLog::default() });
        Arc::make_mut(self.backups.get_or_insert_with(fresh))
    }
}

impl<'a> View<'a> {
    pub fn backup_log(&self) -> Option<&'a Arc<BackupLog>> {
        self.needs_latest();
        self.state.backup_log()
    }
}

fn require_system(step: &Step) -> Result<(), Refused> {
    matches!(step.caller, Caller::System).then_some(()).ok_or(Refusal::Forbidden.into())
}

fn next_start(log: &BackupLog, now: Timestamp) -> u64 {
    now.0.max(log.last_started_ms + 1)
}

fn fail(log: &mut BackupLog, attempt: BackupAttempt, mut error: String, now: Timestamp) {
    error.truncate(error.floor_char_boundary(MAX_ERROR_BYTES));
    remember(&mut log.abandoned, attempt.started_at_ms, REMEMBERED_ABANDONED);
    log.last_failure = Some(EndedBackup { error, ..ended(attempt, now) });
    log.failures = log.failures.saturating_add(1);
}

fn ended(BackupAttempt { started_at_ms, node, .. }: BackupAttempt, now: Timestamp) -> EndedBackup {
    EndedBackup { started_at_ms, ended_at_ms: now.0, node, ..EndedBackup::default() }
}

fn remember(starts: &mut Vec<u64>, started_at_ms: u64, most: usize) {
    starts.push(started_at_ms);
    starts.drain(..starts.len().saturating_sub(most));
}
