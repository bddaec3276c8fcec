//! A provider's fields as callers give and see them, and what each may hold.

use quorate_domain::model::{self, ClientAuthentication, Provider};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CALLBACK_PATH, SIGN_OUT_CALLBACK_PATH, owner};
use crate::base::input::{SLUG, TEXT, each, given, has_word, is_line, is_slug, is_text, present, require};
use crate::base::time::rfc3339_ms;
use crate::base::urls::{WEB_URL, is_web_url};
use crate::base::{Error, Secret, random};
use crate::infra::Outbound;
use crate::settings::Settings;
use crate::state::{Purpose, Reader};

/// For a new provider, which needs `issuer_url`, and for a change, where absent fields stay and null clears.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ProviderFields {
    id: Option<String>,
    name: Option<String>,
    issuer_url: Option<String>,
    #[serde(default, deserialize_with = "present")]
    client_id: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    client_secret: Option<Option<Secret>>,
    /// Checks the provider's tokens with HS256, in place of its JWKS.
    #[serde(default, deserialize_with = "present")]
    jwt_validation_secret: Option<Option<Secret>>,
    #[serde(default, deserialize_with = "present")]
    discovery_url: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    authorization_endpoint: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    token_endpoint: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    userinfo_endpoint: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    jwks_uri: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    revocation_endpoint: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    end_session_endpoint: Option<Option<String>>,
    authorization_scopes: Option<String>,
    token_endpoint_auth_method: Option<AuthMethod>,
    claims_source: Option<ClaimsSource>,
    /// What an exchanged JWT's `aud` may name, beside `client_id`.
    audiences: Option<Vec<String>>,
    accept_opaque_tokens: Option<bool>,
    auto_link: Option<bool>,
    link_by_email_verified_only: Option<bool>,
    #[serde(default, deserialize_with = "present")]
    default_role: Option<Option<String>>,
    /// A user whom it makes has its subject as their id.
    subject_as_id: Option<bool>,
    /// Its `preferred_username` goes into tokens as it is, even if it could not be a username here.
    keep_usernames: Option<bool>,
    /// A new subject with the address of an earlier one is someone who was made again there, and may sign in.
    allow_recreated_users: Option<bool>,
    /// Lets `issuer_url` change: it is the same provider at another URL, so its links still hold.
    #[serde(default)]
    same_subjects: bool,
    enabled: Option<bool>,
}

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
    /// To register with the provider, as is the next.
    redirect_uri: String,
    post_logout_redirect_uri: String,
    created_at: String,
    updated_at: String,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum AuthMethod {
    ClientSecretBasic,
    ClientSecretPost,
    None,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ClaimsSource {
    Auto,
    IdToken,
    Userinfo,
}

impl ProviderFields {
    /// A new provider, with the fields that never change and the defaults of the others.
    pub(super) fn blank(&self, tenant: &str) -> Result<Provider, Error> {
        let id = self.id.clone().map_or_else(random::uuid, Ok)?;
        require("id", is_slug(&id), SLUG)?;
        let issuer = self.issuer_url.clone().unwrap_or_default();
        require("issuer_url", is_web_url(&issuer), WEB_URL)?;
        let (tenant, name, authorization_scopes) = (tenant.to_owned(), id.clone(), "openid profile email".to_owned());
        Ok(Provider {
            tenant,
            id,
            name,
            issuer,
            authorization_scopes,
            auto_link: true,
            enabled: true,
            ..Provider::default()
        })
    }

    pub(super) fn apply(
        &self,
        mut provider: Provider,
        reader: &Reader<'_>,
        outbound: &Outbound,
    ) -> Result<Provider, Error> {
        let moves_to = self.issuer_url.as_ref().filter(|url| **url != provider.issuer);
        if let Some(issuer) = moves_to {
            // Its links name subjects of that issuer.
            require("issuer_url", self.same_subjects, "stay as it is, unless same_subjects is true")?;
            provider = moved(provider, issuer, reader)?;
        }
        require("id", self.id.as_ref().is_none_or(|id| *id == provider.id), "stay as it is")?;
        self.apply_urls(&mut provider, outbound)?;
        let owner = owner(&provider);
        for (field, least, purpose, new, stored) in [
            ("client_secret", 1, Purpose::PROVIDER_SECRET, &self.client_secret, &mut provider.sealed_client_secret),
            (
                "jwt_validation_secret",
                32,
                Purpose::VALIDATION_SECRET,
                &self.jwt_validation_secret,
                &mut provider.sealed_validation_secret,
            ),
        ] {
            let Some(new) = new.as_ref().map(|new| new.as_ref().map(|secret| secret.expose().as_bytes())) else {
                continue;
            };
            require(
                field,
                new.is_none_or(|secret| (least..=1024).contains(&secret.len())),
                &format!("have {least} to 1024 bytes"),
            )?;
            *stored =
                new.map(|secret| reader.data_key()?.seal(purpose, &owner, secret)).transpose()?.unwrap_or_default();
        }
        for (field, new, stored) in [
            ("client_id", &self.client_id, &mut provider.client_id),
            ("default_role", &self.default_role, &mut provider.default_role),
        ] {
            require(field, new.iter().flatten().all(|text| is_text(text)), TEXT)?;
            *stored = new.clone().map_or_else(|| stored.clone(), Option::unwrap_or_default);
        }
        let provider = Provider {
            name: self.name.clone().unwrap_or(provider.name),
            authorization_scopes: self.authorization_scopes.clone().unwrap_or(provider.authorization_scopes),
            client_authentication: self.token_endpoint_auth_method.map_or(provider.client_authentication, |method| {
                match method {
                    AuthMethod::ClientSecretBasic => ClientAuthentication::Basic.into(),
                    AuthMethod::ClientSecretPost => ClientAuthentication::Post.into(),
                    AuthMethod::None => ClientAuthentication::None.into(),
                }
            }),
            claims_source: self.claims_source.map_or(provider.claims_source, |source| match source {
                ClaimsSource::Auto => model::ClaimsSource::Auto.into(),
                ClaimsSource::IdToken => model::ClaimsSource::IdToken.into(),
                ClaimsSource::Userinfo => model::ClaimsSource::Userinfo.into(),
            }),
            audiences: self.audiences.clone().unwrap_or(provider.audiences),
            accept_opaque_tokens: self.accept_opaque_tokens.unwrap_or(provider.accept_opaque_tokens),
            auto_link: self.auto_link.unwrap_or(provider.auto_link),
            link_unverified_email: self
                .link_by_email_verified_only
                .map_or(provider.link_unverified_email, |only| !only),
            subject_as_id: self.subject_as_id.unwrap_or(provider.subject_as_id),
            keeps_usernames: self.keep_usernames.unwrap_or(provider.keeps_usernames),
            admits_recreated_users: self.allow_recreated_users.unwrap_or(provider.admits_recreated_users),
            enabled: self.enabled.unwrap_or(provider.enabled),
            ..provider
        };
        require("name", is_text(&provider.name), TEXT)?;
        each("audiences", &provider.audiences, is_text, TEXT)?;
        let scopes = &provider.authorization_scopes;
        let openid = is_line(scopes, 1000) && has_word(scopes, "openid");
        require("authorization_scopes", openid, "have up to 1000 bytes, and openid among them")?;
        let discovers_keys = provider.discovery_url.is_empty() && provider.sealed_validation_secret.is_empty();
        if discovers_keys
            && (provider.created_at_ms == 0 || moves_to.is_some())
            && provider.endpoints.as_ref().is_none_or(|set| set.jwks.is_empty())
        {
            outbound.check("issuer_url", &provider.issuer)?;
        }
        Ok(provider)
    }

    fn apply_urls(&self, provider: &mut Provider, outbound: &Outbound) -> Result<(), Error> {
        let set = provider.endpoints.get_or_insert_default();
        // The last says whether Quorate calls it. A browser visits the others.
        for (field, new, stored, called) in [
            ("discovery_url", &self.discovery_url, &mut provider.discovery_url, true),
            ("authorization_endpoint", &self.authorization_endpoint, &mut set.authorization, false),
            ("token_endpoint", &self.token_endpoint, &mut set.token, true),
            ("userinfo_endpoint", &self.userinfo_endpoint, &mut set.userinfo, true),
            ("jwks_uri", &self.jwks_uri, &mut set.jwks, true),
            ("revocation_endpoint", &self.revocation_endpoint, &mut set.revocation, true),
            ("end_session_endpoint", &self.end_session_endpoint, &mut set.end_session, false),
        ] {
            let Some(new) = new else { continue };
            new.iter().try_for_each(|url| {
                if called { outbound.check(field, url) } else { require(field, is_web_url(url), WEB_URL) }
            })?;
            *stored = new.clone().unwrap_or_default();
        }
        Ok(())
    }
}

/// The provider under another issuer, to which its secrets are bound anew.
fn moved(old: Provider, issuer: &str, reader: &Reader<'_>) -> Result<Provider, Error> {
    require("issuer_url", is_web_url(issuer), WEB_URL)?;
    if reader.tenant(&old.tenant)?.providers().any(|other| other.issuer == issuer) {
        return Err(Error::Exists(issuer.to_owned()));
    }
    let (was, mut new) = (owner(&old), Provider { issuer: issuer.to_owned(), ..old });
    let (is, data_key) = (owner(&new), reader.data_key()?);
    let secrets = [
        (Purpose::PROVIDER_SECRET, &mut new.sealed_client_secret),
        (Purpose::VALIDATION_SECRET, &mut new.sealed_validation_secret),
    ];
    for (purpose, sealed) in secrets.into_iter().filter(|(_, sealed)| !sealed.is_empty()) {
        *sealed = data_key.seal(purpose, &is, &data_key.open(purpose, &was, sealed)?)?;
    }
    Ok(new)
}

impl ProviderInfo {
    pub(super) fn new(provider: &Provider, settings: &Settings) -> Self {
        let set = provider.endpoints.clone().unwrap_or_default();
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
            redirect_uri: settings.url(CALLBACK_PATH),
            post_logout_redirect_uri: settings.url(SIGN_OUT_CALLBACK_PATH),
            created_at: rfc3339_ms(provider.created_at_ms),
            updated_at: rfc3339_ms(provider.updated_at_ms),
        }
    }
}
