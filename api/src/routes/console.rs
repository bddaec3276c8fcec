//! The console: a page and its scripts, which call the same routes as any program, an operator's cookie for them, and
//! the little that only a page needs to know.

use axum::extract::State;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Redirect};
use axum::{Extension, Json};
use quorate_service::ops::{Cooldown, Login, MemberReach};
use quorate_service::{Call, Error, Secret};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::browser::cookies;
use crate::extract::{JsonBody, LastKnown, Operator, OwnPage, Path, Query};
use crate::problem::Problem;

/// With no trusted type allowed, the browser itself refuses to turn any string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
    trusted-types 'none'";
const PAGE: &str = include_str!("../../console/index.html");
const STYLE: &str = concat!(include_str!("../../templates/palette.css"), include_str!("../../console/console.css"));

macro_rules! scripts {
    ($($name:literal)*) => { &[$((concat!($name, ".js"), include_str!(concat!("../../console/", $name, ".js")))),*] };
}

const SCRIPTS: &[(&str, &str)] = scripts! {
    "access" "api" "api-keys" "apis" "app" "assignment" "audit" "backup" "branding" "client-actions" "client-detail"
    "client-form" "clients" "cluster" "condition" "controls" "dialog" "dom" "form" "gates" "holders" "identity"
    "impersonations" "json" "keys" "links" "members" "operators" "people" "policies" "providers" "reading"
    "registration" "secrets" "sessions" "settings" "sharing" "table" "tenants" "token" "usage" "users" "webhooks"
};

pub(super) fn page_routes() -> Routes {
    Routes::new()
        .routes(routes!(console_page))
        .routes(routes!(console_folder))
        .routes(routes!(console_asset))
        .routes(routes!(console_account))
}

pub(super) fn operator_routes() -> Routes {
    Routes::new()
        .routes(routes!(console_login, console_operator, console_logout))
        .routes(routes!(console_members))
        .routes(routes!(console_cooldown))
}

#[derive(Serialize, ToSchema)]
struct ConsoleLogin {
    /// The half that is not in the cookie, to send as `X-Quorate-Console`.
    half: Secret,
}

#[derive(Serialize, ToSchema)]
struct ConsoleOperator {
    username: String,
    /// `super` or `staff`.
    role: &'static str,
}

#[derive(Serialize, ToSchema)]
struct ConsoleMembers {
    members: Vec<MemberReach>,
}

/// The console
#[utoipa::path(get, path = "/console", tag = "console",
    responses((status = 200, body = String, content_type = "text/html")))]
async fn console_page() -> impl IntoResponse {
    ([(CONTENT_SECURITY_POLICY, POLICY), (X_FRAME_OPTIONS, "DENY"), (REFERRER_POLICY, "same-origin")], Html(PAGE))
}

/// Leads to the console
#[utoipa::path(get, path = "/console/", tag = "console", responses((status = 308)))]
async fn console_folder() -> Redirect {
    Redirect::permanent("../console")
}

/// A script or style sheet of the console
#[utoipa::path(get, path = "/console/{asset}", tag = "console", params(("asset" = String, Path)),
    responses((status = 200)))]
async fn console_asset(Path(name): Path<String>) -> Result<impl IntoResponse, Problem> {
    let (content_type, text) = match SCRIPTS.iter().find(|(own, _)| *own == name) {
        Some((_, script)) => ("text/javascript; charset=utf-8", *script),
        None if name == "console.css" => ("text/css; charset=utf-8", STYLE),
        None => return Err(Problem::no_route()),
    };
    Ok(([(CONTENT_TYPE, content_type)], text))
}

/// Leads to the account page, which is at the issuer even where the console is not
#[utoipa::path(get, path = "/console/account", tag = "console", params(("tenant" = Option<String>, Query)),
    responses((status = 303)))]
async fn console_account(State(api): State<Shared>, Query(mut query): Query) -> Result<Redirect, Problem> {
    let encoded = |tenant: String| form_urlencoded::byte_serialize(tenant.as_bytes()).collect::<String>();
    let of_tenant = query.optional("tenant")?.map(|tenant| format!("?tenant={}", encoded(tenant)));
    Ok(Redirect::to(&api.service.settings().url(&format!("/account{}", of_tenant.unwrap_or_default()))))
}

/// Which members this node can reach, even without a quorum
#[utoipa::path(get, path = "/console/members", tag = "console", security(("operator" = [])),
    responses((status = 200, body = ConsoleMembers)))]
async fn console_members(
    State(api): State<Shared>,
    LastKnown(operator): LastKnown,
) -> Result<Json<ConsoleMembers>, Problem> {
    Ok(Json(ConsoleMembers { members: api.service.cluster.reach(&operator)? }))
}

/// How long the operator must wait to rotate a key
#[utoipa::path(get, path = "/console/cooldown", tag = "console", security(("operator" = [])),
    responses((status = 200, body = Cooldown)))]
async fn console_cooldown(State(api): State<Shared>, Operator(operator): Operator) -> Result<Json<Cooldown>, Problem> {
    Ok(Json(api.service.operators.rotation_cooldown(&operator).await?))
}

/// Log an operator in, with half of the session's token in a cookie
#[utoipa::path(post, path = "/console/session", tag = "console", request_body = Login,
    responses((status = 200, body = ConsoleLogin)))]
async fn console_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    _: OwnPage,
    headers: HeaderMap,
    JsonBody(request): JsonBody<Login>,
) -> Result<(HeaderMap, Json<ConsoleLogin>), Problem> {
    let call = Call { user_agent: crate::browser::user_agent(&headers), ..call };
    let token = api.service.operators.log_in(&call, &request).await?.session_token;
    let halves = token.expose().split_at_checked(token.expose().len() / 2);
    let halves: [&str; 2] = halves.ok_or(Error::Internal("a token is not ASCII"))?.into();
    let [first, half] = halves.map(|half| Secret::new(half.to_owned()));
    Ok((cookies::of_operator(api.issuer(), Some(&first)), Json(ConsoleLogin { half })))
}

/// Which operator is logged in
#[utoipa::path(get, path = "/console/session", tag = "console", security(("operator" = [])),
    responses((status = 200, body = ConsoleOperator)))]
async fn console_operator(Operator(operator): Operator) -> Json<ConsoleOperator> {
    let role = if operator.is_super() { "super" } else { "staff" };
    Json(ConsoleOperator { username: operator.username().to_owned(), role })
}

/// Log the operator out, and clear the cookie
#[utoipa::path(delete, path = "/console/session", tag = "console", security(("operator" = [])),
    responses((status = 204, description = "No node accepts the session")))]
async fn console_logout(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
) -> Result<(StatusCode, HeaderMap), Problem> {
    api.service.operators.log_out(&call, &operator).await?;
    Ok((StatusCode::NO_CONTENT, cookies::of_operator(api.issuer(), None)))
}
