//! A template, or the policy of a role, a group or a client, in a configuration.

use quorate_domain::model::{PutPolicy, command};
use quorate_domain::{Grantee, Held};
use serde_json::json;

use super::{PolicyFields, PolicyInfo, known};
use crate::base::{Declared, Error, Fields};
use crate::state::Reader;

pub(crate) fn declared(held: Held<'_>) -> Declared {
    let derived = ["policy_id", "role", "group", "client_id", "template"];
    Declared::new(PolicyInfo::of(held, None), json!({ "conditions": {} }), &derived)
}

/// The command that makes the policy what `fields` say.
pub(crate) fn declare(
    reader: &Reader<'_>,
    tenant: &str,
    grantee: Grantee<'_>,
    id: &str,
    fields: Fields,
) -> Result<command::Kind, Error> {
    let entitlement = Some(fields.parse::<PolicyFields>()?.entitlement(id)?);
    let grantee = known(reader, reader.tenant(tenant)?, grantee)?.key();
    Ok(command::Kind::PutPolicy(PutPolicy {
        tenant: tenant.to_owned(),
        id: id.to_owned(),
        entitlement,
        create: false,
        grantee,
    }))
}
