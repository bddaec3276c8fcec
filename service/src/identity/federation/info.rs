//! A provider as callers see it.

use std::collections::BTreeMap;

use quorate_domain::Resource;
use quorate_domain::model::{self, ClientAuthentication, Provider};
use serde::Serialize;
use utoipa::ToSchema;

use super::fields::{AuthMethod, ClaimsSource};
use super::options::{ClaimNameFields, LoginPrompt, Protocol, ResponseMode, SignOutStyle};
use super::{CALLBACK_PATH, SIGN_OUT_CALLBACK_PATH};
use crate::base::input::given;
use crate::base::time::rfc3339_ms;
use crate::settings::Settings;

#[derive(Debug, Serialize, ToSchema)]
pub struct ProviderInfo {
    id: String,
    tenant_id: String,
    name: String,
    issuer_url: String,
    client_id: Option<String>,
    has_client_secret: bool,
    has_jwt_validation_secret: bool,
    discovery_url: Option<String>,
    authorization_endpoint: Option<String>,
    token_endpoint: Option<String>,
    userinfo_endpoint: Option<String>,
    jwks_uri: Option<String>,
    revocation_endpoint: Option<String>,
    end_session_endpoint: Option<String>,
    authorization_scopes: String,
    token_endpoint_auth_method: AuthMethod,
    claims_source: ClaimsSource,
    audiences: Vec<String>,
    accept_opaque_tokens: bool,
    auto_link: bool,
    link_by_email_verified_only: bool,
    default_role: Option<String>,
    subject_as_id: bool,
    keep_usernames: bool,
    allow_recreated_users: bool,
    enabled: bool,
    preset: Option<String>,
    protocol: Protocol,
    claim_names: ClaimNameFields,
    required_claims: BTreeMap<String, Vec<String>>,
    directories: Vec<String>,
    internal_url: Option<String>,
    emails_endpoint: Option<String>,
    groups_endpoint: Option<String>,
    response_mode: ResponseMode,
    pkce: bool,
    nonce: bool,
    short_state: bool,
    login_prompt: LoginPrompt,
    authorization_parameters: BTreeMap<String, String>,
    sign_out_style: SignOutStyle,
    team_id: Option<String>,
    key_id: Option<String>,
    has_private_key: bool,
    /// To register with the provider, as is the next.
    redirect_uri: String,
    post_logout_redirect_uri: String,
    created_at: String,
    updated_at: String,
    /// For `If-Match`.
    pub etag: String,
}

impl ProviderInfo {
    pub(super) fn new(provider: &Provider, settings: &Settings) -> Self {
        let (set, options) = (provider.endpoints.clone().unwrap_or_default(), provider.options());
        Self {
            id: provider.id.clone(),
            tenant_id: provider.tenant.clone(),
            name: provider.name.clone(),
            issuer_url: provider.issuer.clone(),
            client_id: given(&provider.client_id),
            has_client_secret: !provider.sealed_client_secret.is_empty(),
            has_jwt_validation_secret: !provider.sealed_validation_secret.is_empty(),
            discovery_url: given(&provider.discovery_url),
            authorization_endpoint: given(&set.authorization),
            token_endpoint: given(&set.token),
            userinfo_endpoint: given(&set.userinfo),
            jwks_uri: given(&set.jwks),
            revocation_endpoint: given(&set.revocation),
            end_session_endpoint: given(&set.end_session),
            authorization_scopes: provider.authorization_scopes.clone(),
            token_endpoint_auth_method: match provider.client_authentication() {
                ClientAuthentication::Basic => AuthMethod::ClientSecretBasic,
                ClientAuthentication::Post => AuthMethod::ClientSecretPost,
                ClientAuthentication::None => AuthMethod::None,
            },
            claims_source: match provider.claims_source() {
                model::ClaimsSource::Auto => ClaimsSource::Auto,
                model::ClaimsSource::IdToken => ClaimsSource::IdToken,
                model::ClaimsSource::Userinfo => ClaimsSource::Userinfo,
            },
            audiences: provider.audiences.clone(),
            accept_opaque_tokens: provider.accept_opaque_tokens,
            auto_link: provider.auto_link,
            link_by_email_verified_only: !provider.link_unverified_email,
            default_role: given(&provider.default_role),
            subject_as_id: provider.subject_as_id,
            keep_usernames: provider.keeps_usernames,
            allow_recreated_users: provider.admits_recreated_users,
            enabled: provider.enabled,
            preset: given(&options.preset),
            protocol: if options.plain_oauth { Protocol::Oauth2 } else { Protocol::Oidc },
            claim_names: ClaimNameFields::new(&options.claim_names.clone().unwrap_or_default()),
            required_claims: options.required_claims.iter().map(|it| (it.name.clone(), it.values.clone())).collect(),
            directories: options.directories.clone(),
            internal_url: given(&options.internal_url),
            emails_endpoint: given(&options.emails_endpoint),
            groups_endpoint: given(&options.groups_endpoint),
            response_mode: if options.form_post { ResponseMode::FormPost } else { ResponseMode::Query },
            pkce: !options.without_pkce,
            nonce: !options.without_nonce,
            short_state: options.short_state,
            login_prompt: match options.login_prompt() {
                model::LoginPrompt::Login => LoginPrompt::Login,
                model::LoginPrompt::SelectAccount => LoginPrompt::SelectAccount,
                model::LoginPrompt::Omit => LoginPrompt::Omit,
            },
            authorization_parameters: options
                .authorization_parameters
                .iter()
                .map(|it| (it.name.clone(), it.value.clone()))
                .collect(),
            sign_out_style: match options.sign_out_style() {
                model::SignOutStyle::Openid => SignOutStyle::Openid,
                model::SignOutStyle::LogoutUri => SignOutStyle::LogoutUri,
                model::SignOutStyle::None => SignOutStyle::None,
            },
            team_id: given(&options.team_id),
            key_id: given(&options.key_id),
            has_private_key: !options.sealed_private_key.is_empty(),
            redirect_uri: settings.url(CALLBACK_PATH),
            post_logout_redirect_uri: settings.url(SIGN_OUT_CALLBACK_PATH),
            created_at: rfc3339_ms(provider.created_at_ms),
            updated_at: rfc3339_ms(provider.updated_at_ms),
            etag: Resource::Provider(provider).entity_tag(),
        }
    }
}
