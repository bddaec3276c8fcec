//! A client's fields as callers give and see them.

use std::ops::Not;

use quorate_domain::Timestamp;
use quorate_domain::model::client::CertificateName;
use quorate_domain::model::{Client, GrantType};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::checks::{certificate_name, checked, warnings};
use super::claim_mappings::{ClaimMapping, to_records};
use super::home::Home;
use super::profile::{TokenProfile, stored};
use crate::base::input::{given, present, require};
use crate::base::time::rfc3339;
use crate::base::{Error, Secret, random};
use crate::state::Alg;
use crate::tenancy::SharedWith;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewClient {
    pub name: String,
    /// Generated if absent.
    pub client_id: Option<String>,
    /// For a client that moves from another server; 16 characters at least. Generated if absent.
    pub client_secret: Option<Secret>,
    /// A browser or native app, which has no secret.
    #[serde(default)]
    pub public: bool,
    /// Any of `client_credentials`, `refresh_token`, `authorization_code` and
    /// `urn:ietf:params:oauth:grant-type:token-exchange`.
    pub grant_types: Vec<String>,
    /// By default none, or with `authorization_code`, `openid`, `profile` and `email`.
    pub scopes: Option<Vec<String>>,
    #[serde(default)]
    pub audiences: Vec<String>,
    /// `sessions` lets the client open, list and end sessions.
    #[serde(default)]
    pub permissions: Vec<String>,
    #[serde(default)]
    pub redirect_uris: Vec<String>,
    #[serde(default)]
    pub post_logout_redirect_uris: Vec<String>,
    /// Origins whose pages may call Quorate, beside those of `redirect_uris`.
    #[serde(default)]
    pub allowed_origins: Vec<String>,
    /// Where the client is sent a logout token whenever one of its sessions ends.
    pub backchannel_logout_uri: Option<String>,
    /// True if absent.
    pub require_consent: Option<bool>,
    /// True if absent. With false, the person is asked each time.
    pub remember_consent: Option<bool>,
    /// Access tokens say no more of a user than their scope asks for.
    #[serde(default)]
    pub claims_follow_scope: bool,
    /// A token is active to it only if it is its own, or is for its id or one of its audiences.
    #[serde(default)]
    pub introspect_own_only: bool,
    /// RS256 if absent.
    pub id_token_alg: Option<Alg>,
    /// With one of these three, the client has no secret, and authenticates by a certificate of that name.
    pub tls_client_auth_subject_dn: Option<String>,
    pub tls_client_auth_san_dns: Option<String>,
    pub tls_client_auth_san_uri: Option<String>,
    #[serde(default)]
    pub tls_client_certificate_bound_access_tokens: bool,
    /// Seconds. The node's setting applies if absent.
    pub access_token_ttl: Option<u64>,
    /// Seconds since the last use. The node's setting applies if absent.
    pub refresh_token_ttl: Option<u64>,
    /// Seconds for which the refresh token last spent still gets the same successor.
    #[serde(default)]
    pub refresh_grace: u64,
    #[serde(default)]
    pub token_profile: TokenProfile,
    #[serde(default)]
    pub claim_mappings: Vec<ClaimMapping>,
    pub home: Option<Home>,
    /// The other tenants that it serves. Only an operator can set it.
    pub tenants: Option<SharedWith>,
}

/// Fields that are absent stay as they are. A null lifetime goes back to the node's setting.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientChange {
    pub name: Option<String>,
    pub grant_types: Option<Vec<String>>,
    pub scopes: Option<Vec<String>>,
    pub audiences: Option<Vec<String>>,
    pub permissions: Option<Vec<String>>,
    pub redirect_uris: Option<Vec<String>>,
    pub post_logout_redirect_uris: Option<Vec<String>>,
    pub allowed_origins: Option<Vec<String>>,
    #[serde(default, deserialize_with = "present")]
    pub backchannel_logout_uri: Option<Option<String>>,
    pub require_consent: Option<bool>,
    pub remember_consent: Option<bool>,
    pub claims_follow_scope: Option<bool>,
    pub introspect_own_only: Option<bool>,
    pub id_token_alg: Option<Alg>,
    pub tls_client_auth_subject_dn: Option<String>,
    pub tls_client_auth_san_dns: Option<String>,
    pub tls_client_auth_san_uri: Option<String>,
    pub tls_client_certificate_bound_access_tokens: Option<bool>,
    #[serde(default, deserialize_with = "present")]
    pub access_token_ttl: Option<Option<u64>>,
    #[serde(default, deserialize_with = "present")]
    pub refresh_token_ttl: Option<Option<u64>>,
    pub refresh_grace: Option<u64>,
    pub token_profile: Option<TokenProfile>,
    #[serde(default, deserialize_with = "present")]
    pub home: Option<Option<Home>>,
    pub claim_mappings: Option<Vec<ClaimMapping>>,
    /// The tokens of a tenant that is left out end. An empty list ends the sharing.
    pub tenants: Option<SharedWith>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ClientInfo {
    pub client_id: String,
    /// Shown only in the reply that sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<Secret>,
    pub tenant_id: String,
    pub name: String,
    pub grant_types: Vec<String>,
    pub scopes: Vec<String>,
    pub audiences: Vec<String>,
    pub permissions: Vec<String>,
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uris: Vec<String>,
    pub allowed_origins: Vec<String>,
    pub public: bool,
    pub require_consent: bool,
    pub remember_consent: bool,
    pub claims_follow_scope: bool,
    pub introspect_own_only: bool,
    pub backchannel_logout_uri: Option<String>,
    /// Present beside that URI.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logouts: Option<Logouts>,
    pub id_token_alg: Option<Alg>,
    pub tls_client_auth_subject_dn: Option<String>,
    pub tls_client_auth_san_dns: Option<String>,
    pub tls_client_auth_san_uri: Option<String>,
    pub tls_client_certificate_bound_access_tokens: bool,
    pub access_token_ttl: Option<u64>,
    pub refresh_token_ttl: Option<u64>,
    pub refresh_grace: u64,
    pub token_profile: TokenProfile,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub claim_mappings: Vec<ClaimMapping>,
    pub home: Option<Home>,
    /// Present if it serves other tenants.
    #[serde(skip_serializing_if = "Not::not")]
    pub shared: bool,
    /// Which ones, for an operator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenants: Option<SharedWith>,
    /// What is allowed, but unsafe.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    pub created_at: String,
    pub updated_at: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Logouts {
    /// Whether logout tokens await delivery.
    pub pending: bool,
    /// How many the client refused with a 400, or did not take in a day.
    pub missed: u64,
}

impl NewClient {
    /// The checked record, still without its incarnation and secret, and the secret if one was supplied.
    pub(super) fn into_record(self, tenant: &str) -> Result<(Client, Option<Secret>), Error> {
        let secret_length = self.client_secret.as_ref().map(|secret| secret.expose().chars().count());
        require("client_secret", secret_length.is_none_or(|n| (16..=512).contains(&n)), "have 16 to 512 characters")?;
        require("client_secret", !self.public || secret_length.is_none(), "be absent for a public client")?;
        // No colon: the id is the subject of the client's own tokens, and must not pass for a service's.
        let id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._~-".contains(&byte);
        let id = |id: &String| (1..=128).contains(&id.len()) && id.bytes().all(id_byte) && !id.starts_with('.');
        let rule = "have 1 to 128 letters, digits or any of . _ ~ - and not start with a dot";
        require("client_id", self.client_id.as_ref().is_none_or(id), rule)?;
        let signs_in = self.grant_types.iter().any(|grant| grant == GrantType::AuthorizationCode.name());
        let usual_scopes = ["openid", "profile", "email"].map(String::from).into_iter().filter(|_| signs_in);
        let certificate_name = certificate_name([
            &self.tls_client_auth_subject_dn,
            &self.tls_client_auth_san_dns,
            &self.tls_client_auth_san_uri,
        ])?;
        require(
            "client_secret",
            certificate_name.is_none() || secret_length.is_none(),
            "be absent with tls_client_auth",
        )?;
        let client = Client {
            certificate_name,
            binds_tokens: self.tls_client_certificate_bound_access_tokens,
            id: self.client_id.map_or_else(|| random::bytes::<12>().map(hex::encode), Ok)?,
            tenant: tenant.to_owned(),
            name: self.name,
            grant_types: self.grant_types,
            scopes: self.scopes.unwrap_or_else(|| usual_scopes.collect()),
            audiences: self.audiences,
            permissions: self.permissions,
            redirect_uris: self.redirect_uris,
            post_logout_redirect_uris: self.post_logout_redirect_uris,
            allowed_origins: self.allowed_origins,
            public: self.public,
            backchannel_logout_uri: self.backchannel_logout_uri.unwrap_or_default(),
            skip_consent: self.require_consent == Some(false),
            forgets_consent: self.remember_consent == Some(false),
            claims_follow_scope: self.claims_follow_scope,
            introspects_own_only: self.introspect_own_only,
            id_token_algorithm: stored(self.id_token_alg),
            access_token_ttl_s: self.access_token_ttl,
            refresh_token_ttl_s: self.refresh_token_ttl,
            refresh_grace_s: self.refresh_grace,
            token_profile: Some(self.token_profile.into_record()?),
            home: self.home.map(Into::into),
            claim_mappings: to_records(&self.claim_mappings)?,
            ..Client::default()
        };
        Ok((checked(client)?, self.client_secret))
    }
}

impl ClientChange {
    pub(super) fn apply(&self, old: &Client) -> Result<Client, Error> {
        let (old, logout_uri) = (old.clone(), self.backchannel_logout_uri.clone());
        let named = certificate_name([
            &self.tls_client_auth_subject_dn,
            &self.tls_client_auth_san_dns,
            &self.tls_client_auth_san_uri,
        ])?;
        checked(Client {
            secret_mac: if named.is_some() { Vec::new() } else { old.secret_mac },
            certificate_name: named.or(old.certificate_name),
            binds_tokens: self.tls_client_certificate_bound_access_tokens.unwrap_or(old.binds_tokens),
            name: self.name.clone().unwrap_or(old.name),
            grant_types: self.grant_types.clone().unwrap_or(old.grant_types),
            scopes: self.scopes.clone().unwrap_or(old.scopes),
            audiences: self.audiences.clone().unwrap_or(old.audiences),
            permissions: self.permissions.clone().unwrap_or(old.permissions),
            redirect_uris: self.redirect_uris.clone().unwrap_or(old.redirect_uris),
            post_logout_redirect_uris: self.post_logout_redirect_uris.clone().unwrap_or(old.post_logout_redirect_uris),
            allowed_origins: self.allowed_origins.clone().unwrap_or(old.allowed_origins),
            skip_consent: self.require_consent.map_or(old.skip_consent, |required| !required),
            forgets_consent: self.remember_consent.map_or(old.forgets_consent, Not::not),
            introspects_own_only: self.introspect_own_only.unwrap_or(old.introspects_own_only),
            claims_follow_scope: self.claims_follow_scope.unwrap_or(old.claims_follow_scope),
            backchannel_logout_uri: logout_uri.map_or(old.backchannel_logout_uri, Option::unwrap_or_default),
            id_token_algorithm: self.id_token_alg.map_or(old.id_token_algorithm, |alg| stored(Some(alg))),
            access_token_ttl_s: self.access_token_ttl.unwrap_or(old.access_token_ttl_s),
            refresh_token_ttl_s: self.refresh_token_ttl.unwrap_or(old.refresh_token_ttl_s),
            refresh_grace_s: self.refresh_grace.unwrap_or(old.refresh_grace_s),
            token_profile: self.token_profile.clone().map(TokenProfile::into_record).transpose()?.or(old.token_profile),
            home: self.home.clone().map_or(old.home, |home| home.map(Into::into)),
            claim_mappings: self.claim_mappings.as_deref().map_or(Ok(old.claim_mappings), to_records)?,
            ..old
        })
    }
}

impl ClientInfo {
    pub(super) fn new(client: &Client) -> Self {
        let client = client.clone();
        let (subject_dn, san_dns, san_uri) = match client.certificate_name.clone() {
            Some(CertificateName::SubjectDn(name)) => (Some(name), None, None),
            Some(CertificateName::SanDns(name)) => (None, Some(name), None),
            Some(CertificateName::SanUri(name)) => (None, None, Some(name)),
            None => (None, None, None),
        };
        Self {
            warnings: warnings(&client),
            backchannel_logout_uri: given(&client.backchannel_logout_uri),
            logouts: None,
            remember_consent: !client.forgets_consent,
            claims_follow_scope: client.claims_follow_scope,
            introspect_own_only: client.introspects_own_only,
            tls_client_auth_subject_dn: subject_dn,
            tls_client_auth_san_dns: san_dns,
            tls_client_auth_san_uri: san_uri,
            tls_client_certificate_bound_access_tokens: client.binds_tokens,
            token_profile: TokenProfile::of(&client),
            id_token_alg: Alg::of(client.id_algorithm()),
            home: client.home.map(Into::into),
            client_id: client.id,
            client_secret: None,
            claim_mappings: client.claim_mappings.iter().map(ClaimMapping::of).collect(),
            shared: false,
            tenants: None,
            tenant_id: client.tenant,
            name: client.name,
            grant_types: client.grant_types,
            scopes: client.scopes,
            audiences: client.audiences,
            permissions: client.permissions,
            redirect_uris: client.redirect_uris,
            post_logout_redirect_uris: client.post_logout_redirect_uris,
            allowed_origins: client.allowed_origins,
            public: client.public,
            require_consent: !client.skip_consent,
            access_token_ttl: client.access_token_ttl_s,
            refresh_token_ttl: client.refresh_token_ttl_s,
            refresh_grace: client.refresh_grace_s,
            created_at: rfc3339(Timestamp(client.created_at_ms)),
            updated_at: rfc3339(Timestamp(client.updated_at_ms)),
        }
    }
}
