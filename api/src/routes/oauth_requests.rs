//! What a client does before a person signs in to it: registering itself, pushing its request, or starting a device's.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use quorate_service::oidc::{DeviceAuthorization, Pushed};
use quorate_service::tenancy::Registered;
use quorate_service::{Call, Error};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::oauth::client;
use crate::Shared;
use crate::browser::{Browsers, ForClient};
use crate::extract::{Form, PresentedToken, Query, RawBody, dpop_proof, parse_json};
use crate::problem::{OAuthError, Problem};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(push_request))
        .routes(routes!(start_device))
        .for_browsers(Browsers::OfAnyClient)
        .routes(routes!(register_client))
        .for_browsers(Browsers::Strangers)
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct DeviceForm {
    client_id: Option<String>,
    scope: Option<String>,
    /// Either may be repeated.
    audience: Option<String>,
    resource: Option<String>,
    /// For a shared client. If it is absent, the person's address finds it.
    tenant: Option<String>,
}

/// Push an authorization request (RFC 9126)
#[utoipa::path(post, path = "/oauth/par", tag = "oauth", security((), ("client" = [])),
    request_body(content = Object, content_type = "application/x-www-form-urlencoded",
        description = "The parameters of /oauth/authorize"),
    responses((status = 201, body = Pushed), (status = "default", body = OAuthError)))]
async fn push_request(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<(StatusCode, Extension<ForClient>, Json<Pushed>), Problem> {
    let client = client(&headers, &mut form)?.on(&call);
    let proof = dpop_proof(&headers, "POST", || api.service.settings().url("/oauth/par"));
    let pushed = api.service.back_channel.push(&call, &client, form.into_pairs(), proof.as_ref()).await?;
    Ok((StatusCode::CREATED, Extension(ForClient(client.id)), Json(pushed)))
}

/// Start the device flow (RFC 8628)
#[utoipa::path(post, path = "/oauth/device_authorization", tag = "oauth", security((), ("client" = [])),
    request_body(content = DeviceForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, body = DeviceAuthorization), (status = "default", body = OAuthError)))]
async fn start_device(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<(Extension<ForClient>, Json<DeviceAuthorization>), Problem> {
    let client = client(&headers, &mut form)?.on(&call);
    let started = api.service.back_channel.start_device(&call, &client, form.into_pairs()).await?;
    Ok((Extension(ForClient(client.id)), Json(started)))
}

/// Register a client on its own word (RFC 7591)
#[utoipa::path(post, path = "/oauth/register", tag = "oauth", security((), ("token" = [])),
    params(("tenant" = Option<String>, Query, description = "That of the token if absent, or else default")),
    request_body(content = Object, description = "The client's metadata"),
    responses((status = 201, body = Registered), (status = "default", body = OAuthError)))]
async fn register_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Query(mut query): Query,
    presented: PresentedToken,
    RawBody(body): RawBody,
) -> Result<(StatusCode, Json<Registered>), Problem> {
    let tenant = query.optional("tenant")?;
    query.finish()?;
    let unreadable = |problem: Problem| Error::Protocol { code: "invalid_client_metadata", detail: problem.detail };
    let (token, metadata) = (presented.authorized(), parse_json(&body, &api.settings).map_err(unreadable)?);
    let registered = api.service.registration.register(&call, token.as_ref(), tenant.as_deref(), metadata).await?;
    Ok((StatusCode::CREATED, Json(registered)))
}
