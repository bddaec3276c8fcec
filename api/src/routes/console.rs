//! The console: a page and its scripts, which call the same routes as any program, and an operator's cookie for them.

use axum::extract::State;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Redirect};
use axum::{Extension, Json};
use quorate_service::ops::Login;
use quorate_service::{Call, Error, Secret};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::browser::cookies;
use crate::extract::{JsonBody, Operator, OwnPage, Path};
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
    "account" "api" "api-keys" "apis" "app" "audit" "backup" "client-detail" "client-form" "clients" "cluster" "dialog"
    "dom" "form" "holders" "identity" "impersonations" "json" "keys" "operators" "policies" "providers" "reading"
    "registration" "sessions" "sharing" "table" "tenants" "token" "usage" "users"
    "assignment" "links" "people"
};

pub(super) fn page_routes() -> Routes {
    Routes::new().routes(routes!(console_page)).routes(routes!(console_folder)).routes(routes!(console_asset))
}

pub(super) fn operator_routes() -> Routes {
    Routes::new().routes(routes!(console_login, console_operator, console_logout))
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
