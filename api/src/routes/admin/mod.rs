//! The routes for operators.

mod api_tokens;
mod audit;
mod clients;
mod cluster;
mod keys;
mod login;
mod operators;
mod tenant_sessions;

use super::{Paging, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .merge(clients::routes())
        .merge(tenant_sessions::routes())
        .merge(login::routes())
        .merge(operators::routes())
        .merge(api_tokens::routes())
        .merge(keys::routes())
        .merge(cluster::routes())
        .merge(audit::routes())
}
