//! Whom something is shared with, as callers give and see it.

use quorate_domain::model::{Share, Sharing};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::input::require;
use crate::base::{Error, random};
use crate::state::Reader;

/// In place of a tenant's id, which cannot be this.
pub const ANY_TENANT: &str = "*";
/// A list is one record, which each change copies.
const MAX_LISTED: usize = 10_000;

/// `"*"` for every tenant, those of the future included, or a list of ids.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected \"*\" or a list of tenants' ids")]
pub enum SharedWith {
    Everyone(Everyone),
    Listed(Vec<String>),
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
pub enum Everyone {
    #[serde(rename = "*")]
    Everyone,
}

impl SharedWith {
    pub(crate) fn of(share: &Share) -> Self {
        match share.everyone {
            Some(_) => Self::Everyone(Everyone::Everyone),
            None => Self::Listed(share.guests.iter().map(|guest| guest.tenant.clone()).collect()),
        }
    }

    pub(crate) fn to_record(&self, reader: &Reader<'_>) -> Result<Sharing, Error> {
        let seed = random::number()?;
        let Self::Listed(tenants) = self else { return Ok(Sharing { everyone: true, tenants: Vec::new(), seed }) };
        let plain = tenants.len() <= MAX_LISTED && !tenants.iter().any(|id| id == ANY_TENANT);
        require("tenants", plain, &format!("be \"*\" alone, or a list of up to {MAX_LISTED} ids"))?;
        if let Some(unknown) = tenants.iter().find(|id| reader.view.tenant(id).is_none()) {
            return Err(Error::NoSuchTenant(unknown.clone()));
        }
        Ok(Sharing { everyone: false, tenants: tenants.clone(), seed })
    }
}
