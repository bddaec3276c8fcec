//! The routes for operators.

mod clients;
mod operators;
mod tenant_sessions;

use super::{Paging, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().merge(clients::routes()).merge(tenant_sessions::routes()).merge(operators::routes())
}
