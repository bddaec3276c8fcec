//! `/api/v1/users`: a tenant's users.

use axum::extract::State;
use quorate_service::identity::UserInfo;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::envelope::{Reply, success, with_offsets};
use super::numbered::Numbered;
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{OwnAdmin, Path, Query};
use crate::router::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_users))
        .routes(routes!(hex_users_without_slash))
        .routes(routes!(hex_user))
        .for_browsers(Browsers::WithCookies)
}

/// List users, or search their addresses and names
#[utoipa::path(get, path = "/api/v1/users/", tag = "hexiam", security(("token" = [])),
    params(("page" = Option<u32>, Query), ("page_size" = Option<u32>, Query), ("search" = Option<String>, Query)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_users(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Query(mut query): Query) -> Reply {
    let (page, text) = (Numbered::read(&api, &mut query, 50)?, query.optional("search")?.unwrap_or_default());
    let (users, total) = api.service.users.search(&admin, text.trim(), page.skip(), &page.request()).await?;
    let data =
        json!({ "users": users.into_iter().map(describe).collect::<Value>(), "pagination": page.describe(total) });
    Ok(success(data, format!("Found {total} users")))
}

/// The same
#[utoipa::path(get, path = "/api/v1/users", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_users_without_slash(api: State<Shared>, admin: OwnAdmin, query: Query) -> Reply {
    hex_users(api, admin, query).await
}

/// Show a user
#[utoipa::path(get, path = "/api/v1/users/{id}", tag = "hexiam", security(("token" = [])), params(("id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_user(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Path(id): Path<String>) -> Reply {
    Ok(success(describe(api.service.users.show(&admin, &id).await?), ""))
}

fn describe(user: UserInfo) -> Value {
    let name = user.name.unwrap_or_default();
    let (first, last) = name.split_once(' ').unwrap_or((&name, ""));
    with_offsets(json!({
        "id": user.id,
        "email": user.email,
        "first_name": first,
        "last_name": last,
        "full_name": name,
        "role": user.roles.first().map_or("user", String::as_str),
        "is_active": !user.locked,
        "email_verified": user.email_verified,
        "created_at": user.created_at,
        "last_login": null,
    }))
}
