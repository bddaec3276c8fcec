//! The check of this node's clock against the majority's.

use serde::Serialize;
use utoipa::ToSchema;

use super::Condition;

const DEGRADED_BEYOND_MS: u64 = 5_000;
const UNHEALTHY_BEYOND_MS: u64 = 30_000;

#[derive(Debug, Serialize, ToSchema)]
pub struct ClockCheck {
    pub status: Condition,
    /// How far this node's clock is ahead of the majority's; null until that is known.
    pub skew_ms: Option<i64>,
}

impl ClockCheck {
    pub(super) fn new(skew_ms: Option<i64>) -> Self {
        let status = match skew_ms.map_or(0, i64::unsigned_abs) {
            skew if skew > UNHEALTHY_BEYOND_MS => Condition::Unhealthy,
            skew if skew > DEGRADED_BEYOND_MS => Condition::Degraded,
            _ => Condition::Healthy,
        };
        Self { status, skew_ms }
    }
}

#[cfg(test)]
mod tests {
    use super::Condition::*;
    use super::*;

    #[test]
    fn skew_counts_in_either_direction() {
        let statuses = [0, 5_000, -5_001, 30_000, 30_001, i64::MIN].map(|skew| ClockCheck::new(Some(skew)).status);
        assert_eq!(statuses, [Healthy, Healthy, Degraded, Degraded, Unhealthy, Unhealthy]);
        assert_eq!(ClockCheck::new(None).status, Healthy);
    }
}
