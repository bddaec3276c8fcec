//! Finding many users at once, for whoever has their ids and wants their addresses, or the reverse.

use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Users;
use crate::base::Error;
use crate::base::input::{given, require};
use crate::infra::Page;
use crate::tenancy::user_id::user_called;
use crate::tenancy::{TenantAdmin, UserId};

/// The most names that one lookup takes.
pub const MAX_LOOKUP: usize = 1000;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserLookup {
    /// Up to 1,000 ids, addresses or usernames. An id goes before a username.
    pub users: Vec<UserId>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct FoundUser {
    /// What was asked for.
    pub given: String,
    pub id: UserId,
    pub email: Option<String>,
    pub username: Option<String>,
    pub name: Option<String>,
}

impl Users {
    /// In the order of the request, without the names that nobody has.
    pub async fn look_up(&self, admin: &TenantAdmin, lookup: &UserLookup) -> Result<Page<FoundUser>, Error> {
        require("users", lookup.users.len() <= MAX_LOOKUP, &format!("have at most {MAX_LOOKUP} items"))?;
        let read = self.store.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let found = lookup.users.iter().map(ToString::to_string).filter_map(|name| {
                let user = user_called(tenant, &name)?;
                Some(FoundUser {
                    given: name,
                    id: UserId::new(&user.id, user.numeric_id),
                    email: given(&user.profile().email),
                    username: given(&user.profile().username),
                    name: given(&user.profile().name),
                })
            });
            Ok(Page { items: found.collect(), next: None })
        });
        read.await
    }
}
