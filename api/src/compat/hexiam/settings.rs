//! `/api/v1/tenants/me/settings`. Each setting shows what Quorate really does. A few can be changed, and to change
//! another is refused, since it would have no effect.

use axum::Extension;
use axum::extract::State;
use quorate_service::Call;
use quorate_service::tenancy::TenantAdmin;
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use super::envelope::{Reply, native, success};
use crate::browser::Browsers;
use crate::extract::{JsonBody, OwnAdmin, Path};
use crate::problem::Problem;
use crate::router::Routes;
use crate::{Api, Shared};

/// Those that have a route: its last segment, the section, and the message of its reply.
const SECTIONS: [(&str, &str, &str); 4] = [
    ("mfa", "mfa", "MFA settings updated"),
    ("tokens", "tokens", "Token settings updated"),
    ("password-policy", "password_policy", "Password policy updated"),
    ("branding", "branding", "Branding updated"),
];

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_settings, hex_change_settings))
        .routes(routes!(hex_put_section))
        .for_browsers(Browsers::WithCookies)
}

/// Show the settings of one's tenant
#[utoipa::path(get, path = "/api/v1/tenants/me/settings", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_settings(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin) -> Reply {
    Ok(success(in_force(&api, &admin).await?, ""))
}

/// Change settings, by section
#[utoipa::path(patch, path = "/api/v1/tenants/me/settings", tag = "hexiam", security(("token" = [])), request_body = Object,
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_change_settings(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    JsonBody(mut sections): JsonBody<Map<String, Value>>,
) -> Reply {
    sections.retain(|_, section| !section.is_null());
    if sections.is_empty() {
        return Err(Problem::invalid("No settings provided to update"));
    }
    Ok(success(change(&api, &call, &admin, &sections).await?, "Settings updated successfully"))
}

/// Change the settings of `mfa`, `tokens`, `password-policy` or `branding`
#[utoipa::path(put, path = "/api/v1/tenants/me/settings/{section}", tag = "hexiam", security(("token" = [])), request_body = Object,
    params(("section" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_put_section(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(segment): Path<String>,
    JsonBody(fields): JsonBody<Value>,
) -> Reply {
    let (_, section, message) = SECTIONS.into_iter().find(|(own, ..)| *own == segment).ok_or_else(Problem::no_route)?;
    let mut settings = change(&api, &call, &admin, &Map::from_iter([(section.to_owned(), fields)])).await?;
    Ok(success(settings[section].take(), message))
}

pub(super) async fn in_force(api: &Api, admin: &TenantAdmin) -> Result<Value, Problem> {
    let (tenant, node) = (api.service.tenants.show(admin).await?, api.service.settings());
    let client = api.service.clients.show(admin, &tenant.client_id).await?;
    let access_ttl = client.access_token_ttl.unwrap_or(node.access_token_ttl.as_secs());
    let refresh_ttl = client.refresh_token_ttl.unwrap_or(node.refresh_token_ttl.as_secs());
    Ok(json!({
        "mfa": { "enabled": true, "required_for_admins": false, "methods": ["totp"] },
        "tokens": { "access_token_ttl": access_ttl, "id_token_ttl": access_ttl, "refresh_token_ttl": refresh_ttl },
        "password_policy": {
            "min_length": 8,
            "require_uppercase": false,
            "require_lowercase": false,
            "require_numbers": false,
            "require_special": false,
            "max_age_days": 0,
            "prevent_reuse_count": 0,
        },
        "session": {
            "max_concurrent_sessions": node.max_sessions_per_subject,
            "idle_timeout_minutes": refresh_ttl / 60,
            "absolute_timeout_hours": node.session_ttl.as_secs() / 3600,
        },
        "security": {
            "lockout_threshold": null,
            "lockout_duration_minutes": null,
            "require_email_verification": json!(tenant.settings)["require_verified_email"],
        },
        "branding": { "logo_url": null, "primary_color": null, "company_name": tenant.name },
    }))
}

/// Returns the settings as they then are.
async fn change(api: &Api, call: &Call, admin: &TenantAdmin, sections: &Map<String, Value>) -> Result<Value, Problem> {
    let (old, mut of_client, mut of_tenant) = (in_force(api, admin).await?, json!({}), json!({}));
    for (section, fields) in sections {
        let known = fields.as_object().filter(|_| old.get(section).is_some());
        let known =
            known.ok_or_else(|| Problem::invalid(format!("{section}: it must be a section of the settings")))?;
        for (name, value) in known.iter().filter(|(name, value)| old[section].get(name) != Some(value)) {
            match (section.as_str(), name.as_str()) {
                ("tokens", "access_token_ttl" | "refresh_token_ttl") => of_client[name] = value.clone(),
                ("tokens", "id_token_ttl") if fields["access_token_ttl"] == *value => {}
                ("security", "require_email_verification") => {
                    of_tenant["settings"] = json!({ "require_verified_email": value });
                }
                ("branding", "company_name") => of_tenant["name"] = value.clone(),
                _ => {
                    let fixed = &old[section][name];
                    return Err(Problem::invalid(format!(
                        "{section}.{name}: it cannot be changed here, and is {fixed}"
                    )));
                }
            }
        }
    }
    // Both are read before either is made.
    let (client_change, tenant_change) = (native(of_client.clone())?, native(of_tenant.clone())?);
    if of_client != json!({}) {
        let built_in = api.service.tenants.show(admin).await?.client_id;
        api.service.clients.change(call, admin, &built_in, &client_change).await?;
    }
    if of_tenant != json!({}) {
        api.service.tenants.change(call, admin, &tenant_change).await?;
    }
    in_force(api, admin).await
}
