//! What each node says of a token.

use axum::Json;
use axum::extract::State;
use quorate_service::Secret;
use quorate_service::infra::Page;
use quorate_service::ops::MemberVerdict;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Admin, JsonBody};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(gather_verdicts)).for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct InQuestion {
    token: Secret,
}

/// Ask every member whether it accepts an access token of the tenant
#[utoipa::path(post, path = "/v1/tenants/{tenant}/verdicts", tag = "sessions",
    security(("operator" = []), ("token" = [])), params(("tenant" = String, Path)),
    request_body = InQuestion, responses((status = 200, body = Page<MemberVerdict>)))]
async fn gather_verdicts(
    State(api): State<Shared>,
    Admin(admin): Admin,
    JsonBody(InQuestion { token }): JsonBody<InQuestion>,
) -> Result<Json<Page<MemberVerdict>>, Problem> {
    Ok(Json(Page { items: api.service.diagnostics.verdicts(&admin, token).await?, next: None }))
}
