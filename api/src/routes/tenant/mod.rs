//! The routes for tenants and what they own or share.

mod apis;
mod clients;
mod grantee_policies;
mod impersonations;
mod policies;
mod providers;
mod sessions;
mod tenants;
mod users;
mod verdicts;
mod webhooks;

use super::{Paging, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .merge(tenants::routes())
        .merge(apis::routes())
        .merge(clients::routes())
        .merge(sessions::routes())
        .merge(verdicts::routes())
        .merge(users::routes())
        .merge(policies::routes())
        .merge(grantee_policies::routes())
        .merge(webhooks::routes())
        .merge(providers::routes())
        .merge(impersonations::routes())
}
