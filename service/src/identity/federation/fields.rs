//! A provider's fields as callers give them, and what each may hold.

use std::collections::BTreeMap;

use quorate_domain::model::{self, ClientAuthentication, Provider, ProviderOptions};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::client::signing_key;
use super::issuer::{discovery_url, serves_many};
use super::options::{ClaimNameFields, LoginPrompt, Protocol, ResponseMode, SignOutStyle, check_complete, set_text};
use super::owner;
use super::presets::Preset;
use crate::base::input::{SLUG, TEXT, each, has_word, is_line, is_slug, is_text, present, require};
use crate::base::urls::{WEB_URL, is_web_url};
use crate::base::{Error, Secret, random};
use crate::infra::Outbound;
use crate::state::{Purpose, Reader};

/// For a new provider, which needs `issuer_url` or `preset`, and for a change, where absent fields stay and null clears.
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
    /// Lets `issuer_url`, or the claim that is the subject, change: its subjects are the same, so its links still hold.
    #[serde(default)]
    same_subjects: bool,
    enabled: Option<bool>,
    /// Fills in what a well-known provider needs. Any field that is given takes the place of the preset's.
    pub(super) preset: Option<Preset>,
    pub(super) protocol: Option<Protocol>,
    pub(super) claim_names: Option<ClaimNameFields>,
    /// Admits only people in whom each of these claims has one of its values.
    pub(super) required_claims: Option<BTreeMap<String, Vec<String>>>,
    /// What a token's `tid` may be, and so `{tenantid}` in `issuer_url`.
    pub(super) directories: Option<Vec<String>>,
    /// Where Quorate reaches the provider, if not where browsers do.
    #[serde(default, deserialize_with = "present")]
    internal_url: Option<Option<String>>,
    /// Lists the person's addresses, as GitHub does.
    #[serde(default, deserialize_with = "present")]
    emails_endpoint: Option<Option<String>>,
    /// Lists the groups for which a token has no room, as Microsoft Graph does.
    #[serde(default, deserialize_with = "present")]
    groups_endpoint: Option<Option<String>>,
    pub(super) response_mode: Option<ResponseMode>,
    pub(super) pkce: Option<bool>,
    pub(super) nonce: Option<bool>,
    /// Sends a `state` of 32 characters, and keeps the request in a cookie.
    pub(super) short_state: Option<bool>,
    /// What is sent in place of a client's `prompt=login`.
    pub(super) login_prompt: Option<LoginPrompt>,
    pub(super) authorization_parameters: Option<BTreeMap<String, String>>,
    pub(super) sign_out_style: Option<SignOutStyle>,
    #[serde(default, deserialize_with = "present")]
    pub(super) team_id: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    pub(super) key_id: Option<Option<String>>,
    /// Apple's .p8 file, with which each client secret is signed.
    #[serde(default, deserialize_with = "present")]
    private_key: Option<Option<Secret>>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum AuthMethod {
    ClientSecretBasic,
    ClientSecretPost,
    None,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ClaimsSource {
    Auto,
    IdToken,
    Userinfo,
}

impl ProviderFields {
    /// A new provider, with the fields that never change and the defaults of the others.
    pub(super) fn blank(&self, tenant: &str) -> Result<Provider, Error> {
        let id = self.id.clone().map_or_else(random::uuid, Ok)?;
        require("id", is_slug(&id), SLUG)?;
        let issuer = self.issuer_url.as_deref().or_else(|| self.preset?.issuer()).unwrap_or_default().to_owned();
        require("issuer_url", is_web_url(&issuer), WEB_URL)?;
        let (tenant, name, authorization_scopes) = (tenant.to_owned(), id.clone(), "openid profile email".to_owned());
        let mut provider = Provider {
            tenant,
            id,
            name,
            issuer,
            authorization_scopes,
            auto_link: true,
            enabled: true,
            ..Provider::default()
        };
        self.preset.iter().for_each(|preset| preset.fill(&mut provider));
        Ok(provider)
    }

    pub(super) fn apply(&self, old: Provider, reader: &Reader<'_>, outbound: &Outbound) -> Result<Provider, Error> {
        self.apply_after(subjects(&old), old, reader, outbound)
    }

    /// As [`Self::apply`], where a field that is absent goes back to its default. Its secrets and `enabled` stay.
    pub(super) fn replace(&self, old: &Provider, reader: &Reader<'_>, outbound: &Outbound) -> Result<Provider, Error> {
        let (mut old, blank) = (old.clone(), self.blank(&old.tenant)?);
        require("preset", blank.options().preset == old.options().preset, "stay as it is")?;
        require(
            "issuer_url",
            self.issuer_url.is_some() || blank.issuer == old.issuer,
            "be given, since it is not the preset's",
        )?;
        let mut new =
            Provider { issuer: old.issuer.clone(), enabled: old.enabled, created_at_ms: old.created_at_ms, ..blank };
        let before = subjects(&old);
        sealed(&mut new).into_iter().zip(sealed(&mut old)).for_each(|((_, new), (_, old))| std::mem::swap(new, old));
        self.apply_after(before, new, reader, outbound)
    }

    fn apply_after(
        &self,
        subjects_before: (String, bool),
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
        self.apply_secrets(&mut provider, reader)?;
        self.apply_options(provider.options.get_or_insert_default())?;
        provider.options.take_if(|options| *options == ProviderOptions::default());
        let relinks = provider.created_at_ms != 0 && subjects(&provider) != subjects_before;
        require(
            "same_subjects",
            self.same_subjects || !relinks,
            "be true, to change what a link's subject is read from",
        )?;
        set_text("client_id", &self.client_id, &mut provider.client_id)?;
        set_text("default_role", &self.default_role, &mut provider.default_role)?;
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
        let fit = is_line(scopes, 1000) && has_word(scopes, "openid");
        let plain = provider.options().plain_oauth && (scopes.is_empty() || is_line(scopes, 1000));
        require(
            "authorization_scopes",
            fit || plain,
            "have up to 1000 bytes, and unless protocol is oauth2, openid among them",
        )?;
        check_complete(&provider)?;
        if provider.created_at_ms == 0 || moves_to.is_some() {
            // What follows from the issuer, and Quorate will call.
            let set = provider.endpoints.clone().unwrap_or_default();
            let discovers = provider.discovery_url.is_empty()
                && provider.sealed_validation_secret.is_empty()
                && set.jwks.is_empty();
            let filled = [set.token, set.jwks].into_iter().filter(|url| self.preset.is_some() && !url.is_empty());
            let mut called = discovery_url(&provider).filter(|_| discovers).into_iter().chain(filled);
            called.try_for_each(|url| outbound.check("issuer_url", &url))?;
        }
        Ok(provider)
    }

    fn apply_secrets(&self, provider: &mut Provider, reader: &Reader<'_>) -> Result<(), Error> {
        let is_key = self.private_key.iter().flatten().all(|pem| signing_key(pem).is_some());
        require("private_key", is_key, "be a P-256 key in PKCS #8, as a .p8 file has it")?;
        let owner = owner(provider);
        let given = [
            ("client_secret", 1, &self.client_secret),
            ("jwt_validation_secret", 32, &self.jwt_validation_secret),
            ("private_key", 1, &self.private_key),
        ];
        for ((field, least, new), (purpose, stored)) in given.into_iter().zip(sealed(provider)) {
            let Some(new) = new.as_ref().map(|new| new.as_ref().map(|secret| secret.expose().as_bytes())) else {
                continue;
            };
            let fits = new.is_none_or(|secret| (least..=1024).contains(&secret.len()));
            require(field, fits, &format!("have {least} to 1024 bytes"))?;
            *stored =
                new.map(|secret| reader.data_key()?.seal(purpose, &owner, secret)).transpose()?.unwrap_or_default();
        }
        Ok(())
    }

    fn apply_urls(&self, provider: &mut Provider, outbound: &Outbound) -> Result<(), Error> {
        let (set, options) = (provider.endpoints.get_or_insert_default(), provider.options.get_or_insert_default());
        // The last says whether Quorate calls it. A browser visits the others.
        for (field, new, stored, called) in [
            ("discovery_url", &self.discovery_url, &mut provider.discovery_url, true),
            ("authorization_endpoint", &self.authorization_endpoint, &mut set.authorization, false),
            ("token_endpoint", &self.token_endpoint, &mut set.token, true),
            ("userinfo_endpoint", &self.userinfo_endpoint, &mut set.userinfo, true),
            ("jwks_uri", &self.jwks_uri, &mut set.jwks, true),
            ("revocation_endpoint", &self.revocation_endpoint, &mut set.revocation, true),
            ("end_session_endpoint", &self.end_session_endpoint, &mut set.end_session, false),
            ("internal_url", &self.internal_url, &mut options.internal_url, true),
            ("emails_endpoint", &self.emails_endpoint, &mut options.emails_endpoint, true),
            ("groups_endpoint", &self.groups_endpoint, &mut options.groups_endpoint, true),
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

/// What decides a link's subject, beside the issuer.
fn subjects(provider: &Provider) -> (String, bool) {
    let claim = provider.options().claim_names.as_ref().map(|names| names.subject.clone());
    (claim.unwrap_or_default(), serves_many(provider))
}

/// The client secret, the validation secret and the private key.
pub(super) fn sealed(provider: &mut Provider) -> [(Purpose, &mut Vec<u8>); 3] {
    [
        (Purpose::PROVIDER_SECRET, &mut provider.sealed_client_secret),
        (Purpose::VALIDATION_SECRET, &mut provider.sealed_validation_secret),
        (Purpose::PROVIDER_KEY, &mut provider.options.get_or_insert_default().sealed_private_key),
    ]
}

/// The provider under another issuer, to which its secrets are bound anew.
fn moved(old: Provider, issuer: &str, reader: &Reader<'_>) -> Result<Provider, Error> {
    require("issuer_url", is_web_url(issuer), WEB_URL)?;
    if reader.tenant(&old.tenant)?.providers().any(|other| other.issuer == issuer) {
        return Err(Error::Exists(issuer.to_owned()));
    }
    let (was, mut new) = (owner(&old), Provider { issuer: issuer.to_owned(), ..old });
    let (is, data_key) = (owner(&new), reader.data_key()?);
    for (purpose, sealed) in sealed(&mut new).into_iter().filter(|(_, sealed)| !sealed.is_empty()) {
        *sealed = data_key.seal(purpose, &is, &data_key.open(purpose, &was, sealed)?)?;
    }
    Ok(new)
}
