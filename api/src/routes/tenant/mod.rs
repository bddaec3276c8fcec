//! The routes for tenants and what they own.

mod clients;
mod impersonations;
mod providers;
mod sessions;
mod tenants;
mod users;

use super::{Paging, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .merge(tenants::routes())
        .merge(clients::routes())
        .merge(sessions::routes())
        .merge(users::routes())
        .merge(providers::routes())
        .merge(impersonations::routes())
}
