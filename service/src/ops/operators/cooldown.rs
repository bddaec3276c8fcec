//! Telling `staff` about the rotation cooldown beforehand, since a try within it counts towards locking their account.

use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Operators;
use crate::base::Error;
use crate::base::time::millis;
use crate::tenancy::AuthenticatedOperator;

#[derive(Debug, Serialize, ToSchema)]
pub struct Cooldown {
    /// Until this operator may rotate a key, or 0 if they may now.
    pub seconds_left: u64,
}

impl Operators {
    pub async fn rotation_cooldown(&self, operator: &AuthenticatedOperator) -> Result<Cooldown, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let ends = reader.records()?.cooldown_ends(millis(reader.settings.rotation_cooldown));
                let left_ms = if operator.is_super() { 0 } else { ends.0.saturating_sub(reader.now.0) };
                Ok(Cooldown { seconds_left: left_ms.div_ceil(1000) })
            })
            .await
    }
}
