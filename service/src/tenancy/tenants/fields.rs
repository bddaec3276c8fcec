//! A tenant's fields and settings as callers give and see them.

use quorate_domain::model::permission_levels::Row;
use quorate_domain::model::{self, RegistrationMode, RegistrationPolicy, SignInMethod, Tenant};
use quorate_domain::{Resource, built_in_client_id, permission_levels};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::allotment::QuotasChange;
use super::brand::{check_color, check_logo};
use crate::base::input::{TEXT, WORD, each, given, is_text, is_word, present, require};
use crate::base::time::rfc3339_ms;
use crate::base::{Error, Secret};
use crate::infra::Outbound;
use crate::settings::Quotas;
use crate::state::{Purpose, Reader};

const MAX_LEVELS: usize = 100;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTenant {
    /// Generated if absent.
    pub id: Option<String>,
    /// The id if absent.
    pub name: Option<String>,
    #[serde(default)]
    pub settings: SettingsChange,
    /// Those of its people's addresses, by which a shared application finds it.
    pub domains: Option<Vec<String>>,
    pub quotas: Option<QuotasChange>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TenantChange {
    pub name: Option<String>,
    #[serde(default)]
    pub settings: SettingsChange,
    /// Only an operator can set these two.
    pub domains: Option<Vec<String>>,
    pub quotas: Option<QuotasChange>,
}

/// Settings that are absent stay as they are.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SettingsChange {
    sign_in: Option<Method>,
    #[serde(default, deserialize_with = "present")]
    backend: Option<Option<Backend>>,
    registration: Option<bool>,
    require_verified_email: Option<bool>,
    require_second_factor: Option<bool>,
    /// Whether the sign-in page has the password form beside the providers.
    show_password_form: Option<bool>,
    /// A `data:` URI of an image of at most 64 KiB, in base64.
    #[serde(default, deserialize_with = "present")]
    logo: Option<Option<String>>,
    /// Such as `#3548c9`.
    #[serde(default, deserialize_with = "present")]
    color: Option<Option<String>>,
    replay_ends_all_sessions: Option<bool>,
    permission_levels: Option<Vec<Level>>,
    default_permission_level: Option<String>,
    /// A role that makes an admin, as `admin` does.
    #[serde(default, deserialize_with = "present")]
    admin_role: Option<Option<String>>,
    client_registration: Option<Mode>,
    /// The audiences that a client that registered itself may ask for. With null, any of the tenant's that is a URL.
    #[serde(default, deserialize_with = "present")]
    registration_audiences: Option<Option<Vec<String>>>,
    /// The scopes that it may ask for, beside those of OpenID Connect.
    registration_scopes: Option<Vec<String>>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct TenantInfo {
    pub id: String,
    pub name: String,
    /// `active`, `suspended` or `pending`.
    pub state: &'static str,
    pub settings: TenantSettings,
    pub domains: Vec<String>,
    /// Its own. The node's setting applies where one is null.
    pub quotas: Quotas,
    /// The built-in client.
    pub client_id: String,
    pub created_at: String,
    pub updated_at: String,
    /// For `If-Match`.
    pub etag: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct TenantSettings {
    sign_in: Method,
    backend: Option<Backend>,
    registration: bool,
    require_verified_email: bool,
    require_second_factor: bool,
    show_password_form: bool,
    logo: Option<String>,
    color: Option<String>,
    replay_ends_all_sessions: bool,
    permission_levels: Vec<Level>,
    default_permission_level: String,
    admin_role: Option<String>,
    client_registration: Mode,
    registration_audiences: Option<Vec<String>>,
    registration_scopes: Vec<String>,
}

/// Whether clients may register themselves.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ClientRegistration)]
enum Mode {
    Off,
    /// With an initial access token.
    Token,
    Open,
}

/// How the tenant's people are checked.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SignInMethod)]
enum Method {
    Password,
    Backend,
    Upstream,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Backend {
    login_url: String,
    register_url: Option<String>,
    /// Sent as a Bearer token. It is never shown.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<Secret>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PermissionLevel)]
struct Level {
    group: String,
    level: String,
}

impl SettingsChange {
    pub(super) fn apply(
        &self,
        tenant: &Tenant,
        reader: &Reader<'_>,
        outbound: &Outbound,
    ) -> Result<model::TenantSettings, Error> {
        let old = tenant.settings();
        let sign_in = self.sign_in.map_or(old.sign_in(), |method| match method {
            Method::Password => SignInMethod::Password,
            Method::Backend => SignInMethod::Backend,
            Method::Upstream => SignInMethod::Upstream,
        });
        let backend = match &self.backend {
            Some(new) => new.as_ref().map(|new| new.to_record(&tenant.id, reader, outbound)).transpose()?,
            None => old.backend.clone(),
        };
        require(
            "settings.backend",
            backend.is_some() || sign_in != SignInMethod::Backend,
            "be set while sign_in is backend",
        )?;

        let mut levels = permission_levels(tenant);
        if let Some(rows) = &self.permission_levels {
            let sound = rows.len() <= MAX_LEVELS && rows.iter().all(|row| is_text(&row.group) && is_text(&row.level));
            require(
                "settings.permission_levels",
                sound,
                &format!("have at most {MAX_LEVELS} rows, whose names {TEXT}"),
            )?;
            levels.rows = rows.iter().map(|row| Row { group: row.group.clone(), level: row.level.clone() }).collect();
        }
        levels.otherwise = self.default_permission_level.clone().unwrap_or(levels.otherwise);
        require("settings.default_permission_level", is_text(&levels.otherwise), TEXT)?;
        require("settings.admin_role", self.admin_role.iter().flatten().all(|role| is_text(role)), TEXT)?;
        let checked = |new: &Option<Option<String>>, old: &String, check: fn(&str) -> Result<String, Error>| match new {
            Some(new) => new.as_deref().map_or(Ok(String::new()), check),
            None => Ok(old.clone()),
        };
        Ok(model::TenantSettings {
            logo: checked(&self.logo, &old.logo, check_logo)?,
            color: checked(&self.color, &old.color, check_color)?,
            require_second_factor: self.require_second_factor.unwrap_or(old.require_second_factor),
            show_password_form: self.show_password_form.unwrap_or(old.show_password_form),
            admin_role: self.admin_role.clone().map_or_else(|| old.admin_role.clone(), Option::unwrap_or_default),
            sign_in: sign_in.into(),
            backend,
            registration: self.registration.unwrap_or(old.registration),
            require_verified_email: self.require_verified_email.unwrap_or(old.require_verified_email),
            replay_ends_all_sessions: self.replay_ends_all_sessions.unwrap_or(old.replay_ends_all_sessions),
            permission_levels: Some(levels),
            client_registration: self.registration_policy(tenant.registration_policy().clone())?,
        })
    }

    /// Absent if it says nothing, so that release 1 can still apply the change.
    fn registration_policy(&self, mut policy: RegistrationPolicy) -> Result<Option<RegistrationPolicy>, Error> {
        match self.client_registration {
            Some(Mode::Off) => policy.set_mode(RegistrationMode::Off),
            Some(Mode::Token) => policy.set_mode(RegistrationMode::Token),
            Some(Mode::Open) => policy.set_mode(RegistrationMode::Open),
            None => {}
        }
        if let Some(audiences) = self.registration_audiences.clone() {
            (policy.lists_audiences, policy.audiences) = (audiences.is_some(), audiences.unwrap_or_default());
        }
        policy.scopes = self.registration_scopes.clone().unwrap_or(policy.scopes);
        each("settings.registration_audiences", &policy.audiences, is_word, WORD)?;
        each("settings.registration_scopes", &policy.scopes, is_word, WORD)?;
        Ok(Some(policy).filter(|policy| *policy != RegistrationPolicy::default()))
    }
}

impl Backend {
    fn to_record(&self, tenant: &str, reader: &Reader<'_>, outbound: &Outbound) -> Result<model::Backend, Error> {
        outbound.check("settings.backend.login_url", &self.login_url)?;
        self.register_url.iter().try_for_each(|url| outbound.check("settings.backend.register_url", url))?;
        let secret = self.secret.as_ref().map(|secret| secret.expose().as_bytes());
        let sendable = |secret: &[u8]| (1..=1024).contains(&secret.len()) && secret.iter().all(u8::is_ascii_graphic);
        require(
            "settings.backend.secret",
            secret.is_none_or(sendable),
            "have 1 to 1024 ASCII characters and no spaces",
        )?;
        let sealed =
            secret.map(|secret| reader.data_key()?.seal(Purpose::BACKEND_SECRET, tenant, secret)).transpose()?;
        Ok(model::Backend {
            login_url: self.login_url.clone(),
            register_url: self.register_url.clone().unwrap_or_default(),
            sealed_secret: sealed.unwrap_or_default(),
        })
    }
}

impl TenantInfo {
    pub(super) fn new(tenant: &Tenant) -> Self {
        let (settings, levels, policy) = (tenant.settings(), permission_levels(tenant), tenant.registration_policy());
        Self {
            id: tenant.id.clone(),
            name: name_of(tenant).to_owned(),
            state: match (tenant.suspended, tenant.pending_until_ms) {
                (true, _) => "suspended",
                (false, Some(_)) => "pending",
                (false, None) => "active",
            },
            settings: TenantSettings {
                sign_in: match settings.sign_in() {
                    SignInMethod::Password => Method::Password,
                    SignInMethod::Backend => Method::Backend,
                    SignInMethod::Upstream => Method::Upstream,
                },
                backend: settings.backend.as_ref().map(|backend| Backend {
                    login_url: backend.login_url.clone(),
                    register_url: given(&backend.register_url),
                    secret: None,
                }),
                registration: settings.registration,
                require_verified_email: settings.require_verified_email,
                require_second_factor: settings.require_second_factor,
                show_password_form: settings.show_password_form,
                logo: given(&settings.logo),
                color: given(&settings.color),
                replay_ends_all_sessions: settings.replay_ends_all_sessions,
                permission_levels: levels.rows.into_iter().map(|Row { group, level }| Level { group, level }).collect(),
                default_permission_level: levels.otherwise,
                admin_role: given(&settings.admin_role),
                client_registration: match policy.mode() {
                    RegistrationMode::Off => Mode::Off,
                    RegistrationMode::Token => Mode::Token,
                    RegistrationMode::Open => Mode::Open,
                },
                registration_audiences: policy.lists_audiences.then(|| policy.audiences.clone()),
                registration_scopes: policy.scopes.clone(),
            },
            domains: tenant.allotment().domains.clone(),
            quotas: Quotas::default().overridden_by(tenant.allotment()),
            client_id: built_in_client_id(&tenant.id),
            created_at: rfc3339_ms(tenant.created_at_ms),
            updated_at: rfc3339_ms(tenant.updated_at_ms.max(tenant.created_at_ms)),
            etag: Resource::Tenant(tenant).entity_tag(),
        }
    }
}

fn name_of(tenant: &Tenant) -> &str {
    if tenant.name.is_empty() { &tenant.id } else { &tenant.name }
}
