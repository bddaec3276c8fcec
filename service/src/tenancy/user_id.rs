//! Naming one of a tenant's users. Managing them is `identity`'s job.

use std::fmt;

use quorate_domain::model::User;
use quorate_domain::{Person, TenantView};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Error, Rejection};
use crate::state::Reader;

/// A user's id. One that was imported as a number stays a number. A token's `tenant_id` and `sid` have these forms too.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a string or a whole number")]
pub enum UserId {
    Number(u64),
    Text(String),
}

impl UserId {
    pub(crate) fn new(id: &str, numeric: bool) -> Self {
        id.parse().ok().filter(|_| numeric).map_or_else(|| Self::Text(id.to_owned()), Self::Number)
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

pub(crate) fn find_user<'a>(tenant: TenantView<'_, 'a>, id: &str) -> Result<&'a User, Error> {
    tenant.user(id).ok_or(Error::NotFound("user"))
}

/// The user who has this id, or else this address or username.
pub(crate) fn user_called<'a>(tenant: TenantView<'_, 'a>, name: &str) -> Option<&'a User> {
    tenant.user(name).or_else(|| tenant.user_named(name))
}

/// The user, if they signed in to Quorate itself and not to some client.
pub(crate) fn in_person(person: Option<&Person>) -> Result<&User, Error> {
    person
        .and_then(Person::in_person)
        .ok_or(Error::Forbidden("this needs a local user's own token from /v1/auth/login"))
}

/// The same user, as the record is now.
pub(crate) fn current_user<'a>(reader: &Reader<'a>, user: &User) -> Result<&'a User, Error> {
    let current = reader.view.tenant(&user.tenant).and_then(|tenant| tenant.user(&user.id));
    current.ok_or(Rejection::Revoked.into())
}
