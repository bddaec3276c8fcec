//! A client as callers see it.

use std::ops::Not;

use quorate_domain::model::Client;
use quorate_domain::model::client::CertificateName;
use quorate_domain::{BUILT_IN_PREFIX, Timestamp};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::assertions::{Workload, shown_keys};
use super::checks::warnings;
use super::claim_mappings::ClaimMapping;
use super::home::Home;
use super::profile::TokenProfile;
use crate::base::Secret;
use crate::base::input::given;
use crate::base::time::{rfc3339, rfc3339_ms};
use crate::state::Alg;
use crate::tenancy::{ClientAuthMethod, SharedWith};

#[derive(Debug, Serialize, ToSchema)]
pub struct ClientInfo {
    pub client_id: String,
    /// Shown only in the reply that sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<Secret>,
    pub tenant_id: String,
    pub name: String,
    pub enabled: bool,
    /// Until when a secret that was replaced goes on working.
    pub previous_secret_expires_at: Option<String>,
    /// When one was last used, to within ten seconds. Null if none has been since the last replacement.
    pub previous_secret_last_used_at: Option<String>,
    /// When all of its tokens were last ended, by revoking them or by disabling it.
    pub revoked_at: Option<String>,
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
    /// `client_secret_basic` for as long as it has a secret, even if it takes assertions too. One that has lost its last
    /// key or workload is still `private_key_jwt`.
    pub token_endpoint_auth_method: &'static str,
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<Value>,
    pub jwks_uri: Option<String>,
    pub workload: Vec<Workload>,
    pub dpop_bound_access_tokens: bool,
    pub require_pushed_authorization_requests: bool,
    pub own_audiences: Vec<String>,
    /// Present if it registered itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub self_registered: Option<SelfRegistered>,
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
    /// For `If-Match`.
    pub etag: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Logouts {
    /// Whether logout tokens await delivery.
    pub pending: bool,
    /// How many the client refused with a 400, or did not take in a day.
    pub missed: u64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct SelfRegistered {
    /// `request` or `document`.
    pub by: &'static str,
    /// Whether anyone has signed in to it.
    pub used: bool,
    /// When it is removed, unless someone signs in to it first.
    pub kept_until: String,
}

/// A stored client that is left with nothing to authenticate by has given up its secret for assertions.
fn method_of(client: &Client) -> ClientAuthMethod {
    let has_no_secret = client.secret_mac.is_empty() && !client.id.starts_with(BUILT_IN_PREFIX);
    match ClientAuthMethod::of(client) {
        ClientAuthMethod::Secret if has_no_secret => ClientAuthMethod::Assertion,
        method => method,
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
        let (jwks, jwks_uri) = shown_keys(client.keys.as_ref());
        Self {
            client_id: client.public_id().to_owned(),
            token_endpoint_auth_method: method_of(&client).name(),
            jwks,
            jwks_uri,
            workload: client.workloads.iter().map(Workload::of).collect(),
            dpop_bound_access_tokens: client.requires_dpop,
            require_pushed_authorization_requests: client.requires_pushed_requests,
            self_registered: client.registration.map(|it| SelfRegistered {
                by: if it.by_document { "document" } else { "request" },
                used: it.used,
                kept_until: rfc3339(Timestamp(it.kept_until_ms)),
            }),
            warnings: warnings(&client),
            backchannel_logout_uri: given(&client.backchannel_logout_uri),
            logouts: None,
            enabled: !client.disabled,
            previous_secret_expires_at: None,
            previous_secret_last_used_at: client.previous_secret_used_at_ms.map(rfc3339_ms),
            revoked_at: client.revoked_at_ms.map(rfc3339_ms),
            etag: String::new(),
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
            own_audiences: client.own_audiences,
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
