//! A client's fields as callers give them.

use std::ops::Not;

use quorate_domain::model::Client;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::assertions::{Workload, key_set, shown_keys, workload_records};
use super::checks::{certificate_name, checked};
use super::claim_mappings::{ClaimMapping, to_records};
use super::home::Home;
use super::profile::{TokenProfile, stored};
use super::secrets::{check_length, new_secret};
use crate::base::input::{present, require};
use crate::base::{Error, Secret, random};
use crate::state::Alg;
use crate::tenancy::{ClientAuthMethod, SharedWith};

/// Those of a client that signs people in, unless it is given others.
pub(in crate::tenancy) const USUAL_SCOPES: [&str; 3] = ["openid", "profile", "email"];

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewClient {
    pub name: String,
    /// Generated if absent.
    pub client_id: Option<String>,
    /// For a client that moves from another server; 16 characters at least. Generated if absent.
    pub client_secret: Option<Secret>,
    /// True if absent.
    pub enabled: Option<bool>,
    /// A browser or native app, which has no secret.
    #[serde(default)]
    pub public: bool,
    /// Any of `client_credentials`, `refresh_token`, `authorization_code`,
    /// `urn:ietf:params:oauth:grant-type:token-exchange` and `urn:ietf:params:oauth:grant-type:device_code`.
    pub grant_types: Vec<String>,
    /// By default none, or for a client that signs people in, `openid`, `profile` and `email`.
    pub scopes: Option<Vec<String>>,
    #[serde(default)]
    pub audiences: Vec<String>,
    /// Those of its `audiences` under which it is itself called, as it is under its id. It may delegate their tokens.
    #[serde(default)]
    pub own_audiences: Vec<String>,
    /// Any of `sessions`, `lease`, `delegate` and `register`.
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
    /// It follows from the other fields if absent.
    pub token_endpoint_auth_method: Option<String>,
    /// The public keys that verify its assertions, or where they are. It then has no secret.
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<Value>,
    pub jwks_uri: Option<String>,
    /// The outside tokens that it may send as assertions. It then has no secret.
    #[serde(default)]
    pub workload: Vec<Workload>,
    /// It gets no token without a DPoP proof.
    #[serde(default)]
    pub dpop_bound_access_tokens: bool,
    #[serde(default)]
    pub require_pushed_authorization_requests: bool,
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
    /// False ends its tokens, sessions and API keys, and refuses it. True revives none of them.
    pub enabled: Option<bool>,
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
    /// `private_key_jwt` ends its secret, or its certificate's name.
    pub token_endpoint_auth_method: Option<String>,
    /// Either of these two takes the place of the other.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<Option<Value>>,
    #[serde(default, deserialize_with = "present")]
    pub jwks_uri: Option<Option<String>>,
    pub workload: Option<Vec<Workload>>,
    pub dpop_bound_access_tokens: Option<bool>,
    pub require_pushed_authorization_requests: Option<bool>,
    pub own_audiences: Option<Vec<String>>,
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

impl NewClient {
    /// The checked record, still without its incarnation and secret, and the secret if it is to have one.
    pub(super) fn into_record(self, tenant: &str) -> Result<(Client, Option<Secret>), Error> {
        check_length(self.client_secret.as_ref())?;
        let asked = method_named(self.token_endpoint_auth_method.as_deref())?;
        let public = self.public || asked == Some(ClientAuthMethod::None);
        require("client_secret", !public || self.client_secret.is_none(), "be absent for a public client")?;
        // No colon: the id is the subject of the client's own tokens, and must not pass for a service's.
        let id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._~-".contains(&byte);
        let id = |id: &String| (1..=128).contains(&id.len()) && id.bytes().all(id_byte) && !id.starts_with('.');
        let rule = "have 1 to 128 letters, digits or any of . _ ~ - and not start with a dot";
        require("client_id", self.client_id.as_ref().is_none_or(id), rule)?;
        let certificate_name = certificate_name([
            &self.tls_client_auth_subject_dn,
            &self.tls_client_auth_san_dns,
            &self.tls_client_auth_san_uri,
        ])?;
        require(
            "client_secret",
            certificate_name.is_none() || self.client_secret.is_none(),
            "be absent with tls_client_auth",
        )?;
        let mut client = Client {
            keys: key_set("", self.jwks.as_ref(), self.jwks_uri.as_deref())?,
            workloads: workload_records(&self.workload)?,
            requires_dpop: self.dpop_bound_access_tokens,
            requires_pushed_requests: self.require_pushed_authorization_requests,
            own_audiences: self.own_audiences,
            certificate_name,
            binds_tokens: self.tls_client_certificate_bound_access_tokens,
            id: self.client_id.map_or_else(|| random::bytes::<12>().map(hex::encode), Ok)?,
            tenant: tenant.to_owned(),
            name: self.name,
            grant_types: self.grant_types,
            audiences: self.audiences,
            permissions: self.permissions,
            redirect_uris: self.redirect_uris,
            post_logout_redirect_uris: self.post_logout_redirect_uris,
            allowed_origins: self.allowed_origins,
            public,
            disabled: self.enabled == Some(false),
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
        let usual_scopes = USUAL_SCOPES.iter().filter(|_| client.signs_people_in()).map(|scope| (*scope).to_owned());
        client.scopes = self.scopes.unwrap_or_else(|| usual_scopes.collect());
        let wants_secret = self.client_secret.is_some() || asked == Some(ClientAuthMethod::Secret);
        let method = match ClientAuthMethod::of(&client) {
            ClientAuthMethod::Assertion if wants_secret => ClientAuthMethod::Secret,
            method => method,
        };
        check_method(asked, method)?;
        let secret = (method == ClientAuthMethod::Secret).then(|| self.client_secret.map_or_else(new_secret, Ok));
        Ok((checked(client)?, secret.transpose()?))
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
        let asked = method_named(self.token_endpoint_auth_method.as_deref())?;
        let asserts = asked == Some(ClientAuthMethod::Assertion);
        let (old_jwks, old_uri) = shown_keys(old.keys.as_ref());
        let keys = match (self.jwks.clone(), self.jwks_uri.clone()) {
            (Some(Some(jwks)), None) => (Some(jwks), None),
            (None, Some(Some(uri))) => (None, Some(uri)),
            (jwks, uri) => (jwks.unwrap_or(old_jwks), uri.unwrap_or(old_uri)),
        };
        let keeps_secret = named.is_none() && !asserts;
        let client = checked(Client {
            secret_mac: if keeps_secret { old.secret_mac } else { Vec::new() },
            previous_secrets: if keeps_secret { old.previous_secrets } else { Vec::new() },
            disabled: self.enabled.map_or(old.disabled, Not::not),
            certificate_name: named.or(old.certificate_name.filter(|_| !asserts)),
            keys: key_set("", keys.0.as_ref(), keys.1.as_deref())?,
            workloads: self.workload.as_deref().map_or(Ok(old.workloads), workload_records)?,
            requires_dpop: self.dpop_bound_access_tokens.unwrap_or(old.requires_dpop),
            requires_pushed_requests: self
                .require_pushed_authorization_requests
                .unwrap_or(old.requires_pushed_requests),
            own_audiences: self.own_audiences.clone().unwrap_or(old.own_audiences),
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
        })?;
        check_method(asked, ClientAuthMethod::of(&client)).map(|()| client)
    }
}

fn method_named(name: Option<&str>) -> Result<Option<ClientAuthMethod>, Error> {
    let method = name.and_then(ClientAuthMethod::named);
    let rule = "be client_secret_basic, client_secret_post, private_key_jwt, tls_client_auth or none";
    require("token_endpoint_auth_method", method.is_some() == name.is_some(), rule).map(|()| method)
}

fn check_method(asked: Option<ClientAuthMethod>, actual: ClientAuthMethod) -> Result<(), Error> {
    let Some(asked) = asked.filter(|asked| *asked != actual) else { return Ok(()) };
    let needs = match asked {
        ClientAuthMethod::Secret => "a confidential client with a secret, which POST .../secret gives",
        ClientAuthMethod::Assertion => "a confidential client with jwks, jwks_uri or a workload, and no client_secret",
        ClientAuthMethod::Certificate => "a tls_client_auth name",
        ClientAuthMethod::None => "a client that was public from the start",
    };
    Err(Error::Invalid(format!("token_endpoint_auth_method: {} is for {needs}", asked.name())))
}
