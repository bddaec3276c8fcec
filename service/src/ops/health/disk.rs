//! The check of the file system that holds the data folder.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Condition, HealthChecks, two_decimals};
use crate::settings::DiskSettings;

const GB: f64 = (1 << 30) as f64;

/// The figures are absent if the disk could not be measured.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct DiskCheck {
    pub status: Condition,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usage_percent: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub free_gb: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_gb: Option<f64>,
}

impl HealthChecks {
    pub(super) async fn check_disk(&self) -> DiskCheck {
        let settings = self.store.settings().disk.clone();
        let measuring = async move {
            let measured = tokio::task::spawn_blocking(move || measure(&settings)).await;
            measured.unwrap_or_else(|error| DiskCheck::unmeasured(error.to_string()))
        };
        self.watch
            .disk
            .take(measuring)
            .await
            .unwrap_or_else(|| DiskCheck::unmeasured("it did not answer in time".into()))
    }
}

fn measure(settings: &DiskSettings) -> DiskCheck {
    match rustix::fs::statvfs(&settings.data_dir) {
        Ok(disk) => {
            let bytes = |blocks: u64| blocks as f64 * disk.f_frsize as f64;
            judge(
                settings,
                bytes(disk.f_blocks.saturating_sub(disk.f_bfree)),
                bytes(disk.f_bavail),
                bytes(disk.f_blocks),
            )
        }
        Err(error) => DiskCheck::unmeasured(error.to_string()),
    }
}

fn judge(settings: &DiskSettings, used: f64, available: f64, total: f64) -> DiskCheck {
    // As `df` counts it: the blocks reserved for root are no room for a node.
    let percent = two_decimals(100.0 * used / (used + available).max(1.0));
    let status = if percent >= settings.unhealthy_percent.into() {
        Condition::Unhealthy
    } else if percent >= settings.degraded_percent.into() {
        Condition::Degraded
    } else {
        Condition::Healthy
    };
    DiskCheck {
        status,
        detail: None,
        usage_percent: Some(percent),
        free_gb: Some(two_decimals(available / GB)),
        total_gb: Some(two_decimals(total / GB)),
    }
}

impl DiskCheck {
    pub(super) fn stalled(self) -> Self {
        let detail = Some("the disk has stalled: an fsync of the log has not returned for seconds".into());
        Self { status: Condition::Unhealthy, detail, ..self }
    }

    fn unmeasured(cause: String) -> Self {
        let detail = Some(format!("cannot measure the data folder's disk: {cause}"));
        Self { status: Condition::Unhealthy, detail, usage_percent: None, free_gb: None, total_gb: None }
    }
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use super::Condition::*;
    use super::*;

    #[test]
    fn a_threshold_applies_from_its_own_value_and_reserved_blocks_are_no_room() {
        let settings = DiskSettings { data_dir: PathBuf::new(), degraded_percent: 85, unhealthy_percent: 95 };
        let statuses =
            [84.9, 85.0, 94.9, 95.0].map(|used| judge(&settings, used * GB, (100.0 - used) * GB, 200.0 * GB).status);
        assert_eq!(statuses, [Healthy, Degraded, Degraded, Unhealthy]);
    }
}
