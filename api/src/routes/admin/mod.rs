//! The routes for operators.

mod api_tokens;
mod audit;
mod backups;
mod cluster;
mod configuration;
mod keys;
mod login;
mod operators;

use super::{Paging, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .merge(login::routes())
        .merge(operators::routes())
        .merge(api_tokens::routes())
        .merge(keys::routes())
        .merge(cluster::routes())
        .merge(backups::routes())
        .merge(configuration::routes())
        .merge(audit::routes())
}
