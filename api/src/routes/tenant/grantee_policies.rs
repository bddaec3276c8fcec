//! The policies of a tenant's roles, groups and clients, whose routes differ only in their words.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::authz::{Grantee, PolicyFields, PolicyInfo};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    role_routes().merge(group_routes()).merge(client_routes()).for_browsers(Browsers::WithCookies)
}

/// Declares `$routes`, for one kind of grantee. Each handler is given with its path and its summary.
macro_rules! policy_routes {
    (
        $routes:ident, $kind:ident, $name:literal,
        $list_all:ident $all_path:literal $list_all_does:literal,
        $list:ident $list_path:literal $list_does:literal,
        $path:literal: $put:ident $put_does:literal, $show:ident $show_does:literal, $delete:ident $delete_does:literal,
    ) => {
        fn $routes() -> Routes {
            Routes::new().routes(routes!($list_all)).routes(routes!($list)).routes(routes!($put, $show, $delete))
        }

        #[doc = $list_all_does]
        #[utoipa::path(get, path = $all_path, tag = "permissions", security(("operator" = []), ("token" = [])),
                    params(("tenant" = String, Path), Paging), responses((status = 200, body = Page<PolicyInfo>)))]
        async fn $list_all(
            State(api): State<Shared>,
            Admin(admin): Admin,
            Query(query): Query,
        ) -> Result<Json<Page<PolicyInfo>>, Problem> {
            Ok(Json(api.service.policies.list_of_all(&admin, |name| Grantee::$kind(name), &query.page()?).await?))
        }

        #[doc = $list_does]
        #[utoipa::path(get, path = $list_path, tag = "permissions", security(("operator" = []), ("token" = [])),
                    params(("tenant" = String, Path), ($name = String, Path), Paging),
                    responses((status = 200, body = Page<PolicyInfo>)))]
        async fn $list(
            State(api): State<Shared>,
            Admin(admin): Admin,
            Path((_, name)): Path<(String, String)>,
            Query(query): Query,
        ) -> Result<Json<Page<PolicyInfo>>, Problem> {
            Ok(Json(api.service.policies.list(&admin, Grantee::$kind(&name), &query.page()?).await?))
        }

        #[doc = $put_does]
        #[utoipa::path(put, path = $path, tag = "permissions", security(("operator" = []), ("token" = [])),
                    params(("tenant" = String, Path), ($name = String, Path), ("policy_id" = String, Path)),
                    request_body = PolicyFields, responses((status = 200, body = PolicyInfo)))]
        async fn $put(
            State(api): State<Shared>,
            Extension(call): Extension<Call>,
            Admin(admin): Admin,
            Path((_, name, id)): Path<(String, String, String)>,
            JsonBody(request): JsonBody<PolicyFields>,
        ) -> Result<Tagged<PolicyInfo>, Problem> {
            Ok(Tagged(api.service.policies.put(&call, &admin, Grantee::$kind(&name), &id, &request).await?))
        }

        #[doc = $show_does]
        #[utoipa::path(get, path = $path, tag = "permissions", security(("operator" = []), ("token" = [])),
                    params(("tenant" = String, Path), ($name = String, Path), ("policy_id" = String, Path)),
                    responses((status = 200, body = PolicyInfo)))]
        async fn $show(
            State(api): State<Shared>,
            Admin(admin): Admin,
            Path((_, name, id)): Path<(String, String, String)>,
        ) -> Result<Tagged<PolicyInfo>, Problem> {
            Ok(Tagged(api.service.policies.show(&admin, Grantee::$kind(&name), &id).await?))
        }

        #[doc = $delete_does]
        #[utoipa::path(delete, path = $path, tag = "permissions", security(("operator" = []), ("token" = [])),
                    params(("tenant" = String, Path), ($name = String, Path), ("policy_id" = String, Path)),
                    responses((status = 204)))]
        async fn $delete(
            State(api): State<Shared>,
            Extension(call): Extension<Call>,
            Admin(admin): Admin,
            Path((_, name, id)): Path<(String, String, String)>,
        ) -> Result<StatusCode, Problem> {
            api.service.policies.delete(&call, &admin, Grantee::$kind(&name), &id).await?;
            Ok(StatusCode::NO_CONTENT)
        }
    };
}

policy_routes! {
    role_routes, Role, "role",
    list_all_role_policies "/v1/tenants/{tenant}/role-policies" "List the policies of every role",
    list_role_policies "/v1/tenants/{tenant}/roles/{role}/policies" "List a role's policies",
    "/v1/tenants/{tenant}/roles/{role}/policies/{policy_id}":
    put_role_policy "Create or replace a role's policy",
    show_role_policy "Show a role's policy",
    delete_role_policy "Remove a role's policy",
}

policy_routes! {
    group_routes, Group, "group",
    list_all_group_policies "/v1/tenants/{tenant}/group-policies" "List the policies of every group",
    list_group_policies "/v1/tenants/{tenant}/groups/{group}/policies" "List a group's policies",
    "/v1/tenants/{tenant}/groups/{group}/policies/{policy_id}":
    put_group_policy "Create or replace a group's policy",
    show_group_policy "Show a group's policy",
    delete_group_policy "Remove a group's policy",
}

policy_routes! {
    client_routes, Client, "id",
    list_all_client_policies "/v1/tenants/{tenant}/client-policies" "List the policies of every client",
    list_client_policies "/v1/tenants/{tenant}/clients/{id}/policies" "List a client's policies",
    "/v1/tenants/{tenant}/clients/{id}/policies/{policy_id}":
    put_client_policy "Create or replace a client's policy",
    show_client_policy "Show a client's policy",
    delete_client_policy "Remove a client's policy",
}
