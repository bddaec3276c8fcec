//! The check that the cluster's own backups are happening.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Condition, HealthChecks};

/// Time for a backup to be taken, and tried again.
const GRACE: Duration = Duration::from_secs(3600);

#[derive(Debug, Serialize, ToSchema)]
pub struct BackupsCheck {
    pub status: Condition,
    /// Of the last good one. Until there is one, how long one has been wanted.
    pub age_seconds: u64,
}

impl HealthChecks {
    pub(super) fn check_backups(&self) -> Option<BackupsCheck> {
        let (interval, age) = (self.store.settings().backups.as_ref()?.interval, self.backups.age());
        let status = if age > interval + GRACE { Condition::Degraded } else { Condition::Healthy };
        Some(BackupsCheck { status, age_seconds: age.as_secs() })
    }
}
