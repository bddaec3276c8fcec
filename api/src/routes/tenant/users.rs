//! A tenant's users.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::identity::{
    FoundUser, Imported, NewUser, UserChange, UserFilter, UserImport, UserInfo, UserLookup,
};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_user, list_users))
        .routes(routes!(import_users))
        .routes(routes!(look_up_users))
        .routes(routes!(show_user, change_user, delete_user))
        .routes(routes!(lock_user))
        .routes(routes!(unlock_user))
        .routes(routes!(clear_user_otp))
        .routes(routes!(clear_user_passkeys))
        .for_browsers(Browsers::WithCookies)
}

/// Create a user
#[utoipa::path(post, path = "/v1/tenants/{tenant}/users", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = NewUser, responses((status = 201, body = UserInfo)))]
async fn create_user(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<NewUser>,
) -> Result<(StatusCode, Tagged<UserInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.users.create(&call, &admin, request).await?)))
}

/// Import users, all or none
#[utoipa::path(post, path = "/v1/tenants/{tenant}/users/import", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = UserImport, responses((status = 201, body = Imported)))]
async fn import_users(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<UserImport>,
) -> Result<(StatusCode, Json<Imported>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.users.import(&call, &admin, request).await?)))
}

/// List or search users
#[utoipa::path(get, path = "/v1/tenants/{tenant}/users", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("email" = Option<String>, Query), ("username" = Option<String>, Query),
        ("search" = Option<String>, Query, description = "Parts of a name, username or address. A page may be empty and have a next"),
        ("email_unproven" = Option<bool>, Query), Paging),
    responses((status = 200, body = Page<UserInfo>)))]
async fn list_users(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(mut query): Query,
) -> Result<Json<Page<UserInfo>>, Problem> {
    let unproven = query.optional("email_unproven")?.map(|text| text.parse()).transpose();
    let filter = UserFilter {
        email: query.optional("email")?,
        username: query.optional("username")?,
        search: query.optional("search")?,
        email_unproven: unproven.map_err(|_| Problem::invalid("email_unproven: it must be true or false"))?,
    };
    Ok(Json(api.service.users.list(&admin, &filter, &query.page()?).await?))
}

/// Find many users by id, address or username
#[utoipa::path(post, path = "/v1/tenants/{tenant}/user-lookup", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = UserLookup, responses((status = 200, body = Page<FoundUser>)))]
async fn look_up_users(
    State(api): State<Shared>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<UserLookup>,
) -> Result<Json<Page<FoundUser>>, Problem> {
    Ok(Json(api.service.users.look_up(&admin, &request).await?))
}

/// Show a user
#[utoipa::path(get, path = "/v1/tenants/{tenant}/users/{id}", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = UserInfo)))]
async fn show_user(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<UserInfo>, Problem> {
    Ok(Tagged(api.service.users.show(&admin, &id).await?))
}

/// Change a user
#[utoipa::path(patch, path = "/v1/tenants/{tenant}/users/{id}", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    request_body = UserChange, responses((status = 200, body = UserInfo)))]
async fn change_user(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    JsonBody(request): JsonBody<UserChange>,
) -> Result<Tagged<UserInfo>, Problem> {
    Ok(Tagged(api.service.users.change(&call, &admin, &id, &request).await?))
}

/// Delete a user, and end their sessions
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/users/{id}", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn delete_user(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.users.delete(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lock a user, and end their sessions
#[utoipa::path(post, path = "/v1/tenants/{tenant}/users/{id}/lock", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = UserInfo)))]
async fn lock_user(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<UserInfo>, Problem> {
    Ok(Tagged(api.service.users.lock(&call, &admin, &id, true).await?))
}

/// Unlock a user
#[utoipa::path(post, path = "/v1/tenants/{tenant}/users/{id}/unlock", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = UserInfo)))]
async fn unlock_user(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<UserInfo>, Problem> {
    Ok(Tagged(api.service.users.lock(&call, &admin, &id, false).await?))
}

/// Turn off a user's one-time codes
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/users/{id}/otp", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn clear_user_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.users.clear_otp(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove all of a user's passkeys
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/users/{id}/passkeys", tag = "users",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn clear_user_passkeys(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.users.clear_passkeys(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
