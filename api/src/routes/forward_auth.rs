//! The question that a gateway asks about each request: nginx's `auth_request`, Traefik's and Caddy's forward
//! authentication, and Envoy's `ext_authz`.
//!
//! Options come only from where the gateway's settings put them, and its callers cannot.

use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use axum::routing::any;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};
use quorate_service::Call;
use quorate_service::authz::{Check, Gate};
use quorate_service::base::{ClientCertificate, Rejection};
use quorate_service::tokens::{ActiveToken, UserCredential, ValidateRequest};
use serde_json::{Map, Value};
use utoipa_axum::router::UtoipaMethodRouter;
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{PresentedToken, Query};
use crate::problem::Problem;
use crate::{Api, Shared};

/// Each header, with the pointer to its claim.
const IDENTITY: [(&str, &str); 10] = [
    ("x-auth-subject", "/sub"),
    ("x-auth-tenant", "/tenant_id"),
    ("x-auth-client", "/client_id"),
    ("x-auth-session", "/sid"),
    ("x-auth-scope", "/scope"),
    ("x-auth-email", "/email"),
    ("x-auth-name", "/name"),
    ("x-auth-roles", "/roles"),
    ("x-auth-groups", "/groups"),
    ("x-auth-impersonator", "/act/sub"),
];
/// Beside whatever is not ASCII. A space goes too, since a parser would trim one from either end.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');

pub(super) fn routes() -> Routes {
    // They are described by the methods that OpenAPI knows, and take any.
    let widen = |(schemas, paths, _): UtoipaMethodRouter<Shared>, handler| (schemas, paths, handler);
    Routes::new()
        .routes(widen(routes!(forward_auth), any(forward_auth)))
        .routes(widen(routes!(ext_authz), any(ext_authz)))
        .routes(widen(routes!(ext_authz_of_root), any(ext_authz_of_root)))
}

/// May this request pass?
#[utoipa::path(method(get, head, post, put, patch, delete, options, trace), path = "/v1/forward-auth", tag = "gateways",
    security(("token" = [])),
    params(("audience" = Option<String>, Query), ("tenant" = Option<String>, Query),
        ("permission" = Option<String>, Query, description = "RESOURCE:ACTION"), ("category" = Option<String>, Query),
        ("role" = Option<String>, Query), ("group" = Option<String>, Query),
        ("scope" = Option<String>, Query, description = "Space-separated, and all are needed"), ("certificate_header" = Option<String>, Query)),
    responses((status = 200, description = "It may, and the X-Auth- headers say who it is from")))]
async fn forward_auth(State(api): State<Shared>, Query(mut query): Query, parts: Parts) -> Result<HeaderMap, Problem> {
    let asked = parts.headers.get_all("x-forwarded-uri").iter().map(|uri| String::from_utf8_lossy(uri.as_bytes()));
    let own =
        parts.uri.query().filter(|own| !own.is_empty()).map(|own| percent_decode(own.as_bytes()).collect::<Vec<_>>());
    let theirs =
        |uri: &str| Some(percent_decode(uri.split('#').next()?.split_once('?')?.1.as_bytes()).collect::<Vec<_>>());
    if own.is_some() && asked.into_iter().any(|uri| theirs(&uri) == own) {
        return Err(Problem::invalid(
            "the gateway passed on its caller's query; give it one of its own, such as ?tenant=default",
        ));
    }
    let options = Options::read(|name| query.optional(name))?;
    let header = query.optional("certificate_header")?;
    query.finish()?;
    let pem = header
        .and_then(|name| parts.headers.get(name.as_str()))
        .map(|value| percent_decode(value.as_bytes()).collect::<Vec<_>>());
    pass(&api, &parts, options, pem.and_then(|pem| ClientCertificate::from_pem(&pem))).await
}

/// The same for Envoy, which appends its caller's path and query. The options are X-Quorate- headers
#[utoipa::path(method(get, head, post, put, patch, delete, options, trace), path = "/v1/forward-auth/{*path}", tag = "gateways",
    security(("token" = [])), params(("*path" = String, Path)),
    responses((status = 200, description = "It may, and the X-Auth- headers say who it is from")))]
async fn ext_authz(State(api): State<Shared>, parts: Parts) -> Result<HeaderMap, Problem> {
    let options = Options::read(|name| {
        let values: Vec<_> =
            parts.headers.get_all(format!("x-quorate-{name}")).iter().map(HeaderValue::to_str).collect();
        match values[..] {
            [] => Ok(None),
            [Ok(value)] => Ok(Some(value.to_owned())),
            _ => Err(Problem::invalid(format!("X-Quorate-{name} must be given once, in ASCII"))),
        }
    })?;
    pass(&api, &parts, options, None).await
}

/// The same, for the path `/`
#[utoipa::path(method(get, head, post, put, patch, delete, options, trace), path = "/v1/forward-auth/", tag = "gateways",
    security(("token" = [])), responses((status = 200, description = "It may, and the X-Auth- headers say who it is from")))]
async fn ext_authz_of_root(api: State<Shared>, parts: Parts) -> Result<HeaderMap, Problem> {
    // Ignoring these would turn a stray slash in a gateway's settings into a pass for everyone.
    let mut names = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).map(|(name, _)| name);
    // Envoy's callers have the last two in queries of their own, and Envoy sends neither of these headers.
    let not_envoy = ["x-forwarded-uri", "x-original-uri"].iter().any(|name| parts.headers.contains_key(*name));
    let is_option = |name: &str| {
        ["audience", "tenant", "permission", "role"].contains(&name)
            || (not_envoy && ["group", "scope"].contains(&name))
    };
    if names.any(|name| is_option(&name)) {
        return Err(Problem::invalid(
            "options in the query need the path /v1/forward-auth, without a slash at its end",
        ));
    }
    ext_authz(api, parts).await
}

struct Options {
    audience: Option<String>,
    tenant: Option<String>,
    scope: Option<String>,
    checks: Vec<Check>,
}

impl Options {
    fn read(mut option: impl FnMut(&str) -> Result<Option<String>, Problem>) -> Result<Self, Problem> {
        let permission = match (option("permission")?, option("category")?) {
            (None, None) => None,
            (permission, category) => {
                let parts = permission.as_deref().and_then(|permission| permission.rsplit_once(':'));
                let (resource, action) =
                    parts.ok_or_else(|| Problem::invalid("permission: it must be RESOURCE:ACTION"))?;
                Some(Check {
                    resource: Some(resource.to_owned()),
                    action: Some(action.to_owned()),
                    category,
                    ..Check::default()
                })
            }
        };
        let role = option("role")?.map(|role| Check { role: Some(role), ..Check::default() });
        let group = option("group")?.map(|group| Check { group: Some(group), ..Check::default() });
        Ok(Self {
            scope: option("scope")?,
            audience: option("audience")?,
            tenant: option("tenant")?,
            checks: permission.into_iter().chain(role).chain(group).collect(),
        })
    }
}

async fn pass(
    api: &Api,
    parts: &Parts,
    options: Options,
    certificate: Option<ClientCertificate>,
) -> Result<HeaderMap, Problem> {
    let missing = Rejection::Malformed("an access token is needed, as a Bearer header or in its cookie");
    let UserCredential { token, foreign_origin } = PresentedToken::of(parts, api).access_token().ok_or(missing)?;
    let token = ValidateRequest {
        any_tenant: false,
        token: token.expose(),
        audience: options.audience.as_deref(),
        tenant: options.tenant.as_deref(),
        consistency: None,
        thumbprint: certificate.as_ref().map(|certificate| certificate.thumbprint.as_str()),
    };
    let gate = Gate { token, foreign_origin, scope: options.scope, checks: options.checks };
    let no_call = Call::default();
    Ok(identity(&api.service.authorizer.pass_gate(parts.extensions.get().unwrap_or(&no_call), gate).await?))
}

fn identity(token: &ActiveToken) -> HeaderMap {
    let mut claims: Map<String, Value> = serde_json::from_str(token.claims().get()).unwrap_or_default();
    // A token profile can give these two another form.
    claims.extend([("tenant_id".to_owned(), token.tenant().into()), ("sid".to_owned(), token.session_id().into())]);
    let claims = Value::Object(claims);
    let headers = IDENTITY.into_iter().filter_map(|(name, pointer)| {
        let items = match claims.pointer(pointer) {
            Some(Value::String(scope)) if pointer == "/scope" => scope.split(' ').collect(),
            Some(Value::String(text)) => vec![text.as_str()],
            Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).collect(),
            _ => Vec::new(),
        };
        let value =
            items.into_iter().map(|item| utf8_percent_encode(item, ESCAPED).to_string()).collect::<Vec<_>>().join(",");
        Some((HeaderName::from_static(name), HeaderValue::try_from(value).ok()?))
    });
    headers.collect()
}
