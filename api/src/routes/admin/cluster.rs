//! The cluster's members and upkeep.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::ops::{
    ClusterInfo, ClusterUpdate, HolderInfo, MemberUpdate, MemberVitals, StateComparison, Transfer,
};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::entity_tags::Tagged;
use crate::extract::{JsonBody, Operator, Path, Super};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_cluster, update_cluster))
        .routes(routes!(show_vitals))
        .routes(routes!(list_holders))
        .routes(routes!(update_member, remove_member))
        .routes(routes!(transfer_leader))
        .routes(routes!(compare_states))
        .routes(routes!(reseal))
        .routes(routes!(sweep))
}

#[derive(Serialize, ToSchema)]
struct Leader {
    leader: String,
}

#[derive(Serialize, ToSchema)]
struct Swept {
    removed: u64,
}

/// Show the leader and the members
#[utoipa::path(get, path = "/v1/admin/cluster", tag = "cluster", security(("operator" = [])),
    responses((status = 200, body = ClusterInfo)))]
async fn show_cluster(State(api): State<Shared>, Operator(operator): Operator) -> Result<Tagged<ClusterInfo>, Problem> {
    Ok(Tagged(api.service.cluster.show(&operator).await?))
}

/// Say in which region the leader should be
#[utoipa::path(patch, path = "/v1/admin/cluster", tag = "cluster", security(("operator" = [])),
    request_body = ClusterUpdate, responses((status = 200, body = ClusterInfo)))]
async fn update_cluster(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(request): JsonBody<ClusterUpdate>,
) -> Result<Tagged<ClusterInfo>, Problem> {
    Ok(Tagged(api.service.cluster.update(&call, &operator, request).await?))
}

/// Ask every member for its health, its lease and its counts of requests
#[utoipa::path(get, path = "/v1/admin/cluster/vitals", tag = "cluster", security(("operator" = [])),
    responses((status = 200, body = Page<MemberVitals>)))]
async fn show_vitals(
    State(api): State<Shared>,
    Operator(operator): Operator,
) -> Result<Json<Page<MemberVitals>>, Problem> {
    Ok(Json(Page { items: api.service.diagnostics.vitals(&operator).await?, next: None }))
}

/// List the processes that hold service leases, and those that have lately delayed revocations
#[utoipa::path(get, path = "/v1/admin/cluster/holders", tag = "cluster", security(("operator" = [])),
    responses((status = 200, body = Page<HolderInfo>)))]
async fn list_holders(
    State(api): State<Shared>,
    Operator(operator): Operator,
) -> Result<Json<Page<HolderInfo>>, Problem> {
    Ok(Json(Page { items: api.service.diagnostics.holders(&operator).await?, next: None }))
}

/// Change a member's address or role
#[utoipa::path(patch, path = "/v1/admin/cluster/members/{name}", tag = "cluster", security(("operator" = [])),
    params(("name" = String, Path)),
    request_body = MemberUpdate,
    responses((status = 204, description = "The change is committed")))]
async fn update_member(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(name): Path<String>,
    JsonBody(request): JsonBody<MemberUpdate>,
) -> Result<StatusCode, Problem> {
    api.service.cluster.update_member(&call, &operator, &name, request).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a member
#[utoipa::path(delete, path = "/v1/admin/cluster/members/{name}", tag = "cluster", security(("operator" = [])),
    params(("name" = String, Path)), responses((status = 204, description = "The change is committed")))]
async fn remove_member(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.cluster.remove_member(&call, &operator, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Make a voter the leader
#[utoipa::path(post, path = "/v1/admin/cluster/transfer-leader", tag = "cluster", security(("operator" = [])),
    request_body = Transfer, responses((status = 200, body = Leader)))]
async fn transfer_leader(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(request): JsonBody<Transfer>,
) -> Result<Json<Leader>, Problem> {
    api.service.cluster.transfer_leader(&call, &operator, &request.to).await?;
    Ok(Json(Leader { leader: request.to }))
}

/// Compare the members' state hashes
#[utoipa::path(post, path = "/v1/admin/cluster/verify", tag = "cluster", security(("operator" = [])),
    responses((status = 200, body = StateComparison)))]
async fn compare_states(
    State(api): State<Shared>,
    Operator(operator): Operator,
) -> Result<Json<StateComparison>, Problem> {
    Ok(Json(api.service.cluster.compare_states(&operator).await?))
}

/// Seal the data key with the current cluster secret
#[utoipa::path(post, path = "/v1/admin/cluster/reseal", tag = "cluster", security(("operator" = [])),
    responses((status = 204, description = "The previous secret is no longer needed")))]
async fn reseal(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
) -> Result<StatusCode, Problem> {
    api.service.cluster.reseal(&call, &operator).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove expired records
#[utoipa::path(post, path = "/v1/admin/sweep", tag = "cluster", security(("operator" = [])),
    responses((status = 200, body = Swept)))]
async fn sweep(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
) -> Result<Json<Swept>, Problem> {
    Ok(Json(Swept { removed: api.service.sweeper.sweep(&call, &operator).await? }))
}
