//! The fields that fit Quorate to a provider which departs from OpenID Connect, or narrow whom it may vouch for.

use std::collections::BTreeMap;

use quorate_domain::model::{self, AuthorizationParameter, ClaimNames, Provider, ProviderOptions, RequiredClaim};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::fields::ProviderFields;
use super::issuer::serves_many;
use crate::base::Error;
use crate::base::input::{TEXT, each, given, is_line, is_text, present, require};

const MAX_ENTRIES: usize = 20;
/// Quorate sends these itself, or they would take the place of all that it sends.
const OWN_PARAMETERS: [&str; 13] = [
    "response_type",
    "response_mode",
    "client_id",
    "client_secret",
    "redirect_uri",
    "scope",
    "state",
    "nonce",
    "code_challenge",
    "code_challenge_method",
    "max_age",
    "request",
    "request_uri",
];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Protocol {
    Oidc,
    Oauth2,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = UpstreamResponseMode)]
pub(super) enum ResponseMode {
    Query,
    FormPost,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum LoginPrompt {
    Login,
    SelectAccount,
    Omit,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum SignOutStyle {
    Openid,
    LogoutUri,
    None,
}

/// The claim that holds each. One that is absent stays as it is, and null is the standard claim.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ClaimNameFields {
    #[serde(default, deserialize_with = "present")]
    subject: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    email: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    email_verified: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    username: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    name: Option<Option<String>>,
    #[serde(default, deserialize_with = "present")]
    groups: Option<Option<String>>,
}

impl ProviderFields {
    pub(super) fn apply_options(&self, options: &mut ProviderOptions) -> Result<(), Error> {
        let same_preset = self.preset.is_none_or(|preset| preset.id() == options.preset);
        require("preset", same_preset, "stay as it is; change the fields that it filled in")?;
        options.plain_oauth = self.protocol.map_or(options.plain_oauth, |protocol| protocol == Protocol::Oauth2);
        options.form_post = self.response_mode.map_or(options.form_post, |mode| mode == ResponseMode::FormPost);
        options.without_pkce = self.pkce.map_or(options.without_pkce, |pkce| !pkce);
        options.without_nonce = self.nonce.map_or(options.without_nonce, |nonce| !nonce);
        require("nonce", !(options.without_nonce && options.without_pkce), "be true while pkce is false")?;
        options.short_state = self.short_state.unwrap_or(options.short_state);
        if let Some(prompt) = self.login_prompt {
            options.set_login_prompt(match prompt {
                LoginPrompt::Login => model::LoginPrompt::Login,
                LoginPrompt::SelectAccount => model::LoginPrompt::SelectAccount,
                LoginPrompt::Omit => model::LoginPrompt::Omit,
            });
        }
        if let Some(style) = self.sign_out_style {
            options.set_sign_out_style(match style {
                SignOutStyle::Openid => model::SignOutStyle::Openid,
                SignOutStyle::LogoutUri => model::SignOutStyle::LogoutUri,
                SignOutStyle::None => model::SignOutStyle::None,
            });
        }
        set_text("team_id", &self.team_id, &mut options.team_id)?;
        set_text("key_id", &self.key_id, &mut options.key_id)?;
        let mut names = options.claim_names.take().unwrap_or_default();
        self.claim_names.iter().try_for_each(|new| new.apply(&mut names))?;
        options.claim_names = Some(names).filter(|names| *names != ClaimNames::default());
        if let Some(directories) = &self.directories {
            options.directories = directories.iter().map(|id| id.to_ascii_lowercase()).collect();
            each("directories", &options.directories, is_directory, "be a directory's id, not its domain or `common`")?;
        }
        if let Some(required) = &self.required_claims {
            options.required_claims = required_claims(required)?;
        }
        if let Some(parameters) = &self.authorization_parameters {
            options.authorization_parameters = authorization_parameters(parameters)?;
        }
        Ok(())
    }
}

impl ClaimNameFields {
    pub(super) fn new(names: &ClaimNames) -> Self {
        Self {
            subject: Some(given(&names.subject)),
            email: Some(given(&names.email)),
            email_verified: Some(given(&names.email_verified)),
            username: Some(given(&names.username)),
            name: Some(given(&names.name)),
            groups: Some(given(&names.groups)),
        }
    }

    fn apply(&self, names: &mut ClaimNames) -> Result<(), Error> {
        set_text("claim_names.subject", &self.subject, &mut names.subject)?;
        set_text("claim_names.email", &self.email, &mut names.email)?;
        set_text("claim_names.email_verified", &self.email_verified, &mut names.email_verified)?;
        set_text("claim_names.username", &self.username, &mut names.username)?;
        set_text("claim_names.name", &self.name, &mut names.name)?;
        set_text("claim_names.groups", &self.groups, &mut names.groups)
    }
}

/// Refuses a provider at which nobody could sign in, for want of a field that another calls for.
pub(super) fn check_complete(provider: &Provider) -> Result<(), Error> {
    let (options, endpoints) = (provider.options(), provider.endpoints.clone().unwrap_or_default());
    // Release 1 took such an issuer, and its provider can still be changed.
    let stored_before = provider.created_at_ms != 0 && provider.options.is_none();
    let listed = !serves_many(provider) || !options.directories.is_empty() || stored_before;
    require("directories", listed, "list those whose people may sign in, since issuer_url stands for many")?;
    // One directory's admin could otherwise take the address of another's user.
    let is_safe = !provider.admits_recreated_users || options.directories.len() <= 1;
    require("allow_recreated_users", is_safe, "be false with several directories")?;
    let signs = !options.sealed_private_key.is_empty();
    for (field, value) in
        [("team_id", &options.team_id), ("key_id", &options.key_id), ("client_id", &provider.client_id)]
    {
        require(field, !signs || !value.is_empty(), "be given with private_key")?;
    }
    require(
        "private_key",
        signs || (options.team_id.is_empty() && options.key_id.is_empty()),
        "be given with team_id and key_id",
    )?;
    if options.plain_oauth && provider.discovery_url.is_empty() {
        const NEEDED: &str = "be given, since oauth2 has no discovery";
        require("userinfo_endpoint", !endpoints.userinfo.is_empty(), NEEDED)?;
        for (field, url) in [("authorization_endpoint", &endpoints.authorization), ("token_endpoint", &endpoints.token)]
        {
            require(field, provider.client_id.is_empty() || !url.is_empty(), NEEDED)?;
        }
    }
    Ok(())
}

pub(super) fn set_text(field: &str, new: &Option<Option<String>>, stored: &mut String) -> Result<(), Error> {
    require(field, new.iter().flatten().all(|text| is_text(text)), TEXT)?;
    new.iter().for_each(|new| *stored = new.clone().unwrap_or_default());
    Ok(())
}

/// Tokens name a directory by its id alone, so any other name for it would admit nobody.
fn is_directory(id: &str) -> bool {
    let plain = (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    plain && !matches!(id, "common" | "organizations" | "consumers")
}

fn required_claims(given: &BTreeMap<String, Vec<String>>) -> Result<Vec<RequiredClaim>, Error> {
    require("required_claims", given.len() <= MAX_ENTRIES, "have at most 20 members")?;
    let checked = |(name, values): (&String, &Vec<String>)| {
        require("required_claims", is_text(name), &format!("have members whose names {TEXT}"))?;
        let field = format!("required_claims.{name}");
        require(&field, !values.is_empty(), "list at least one value")?;
        each(&field, values, is_text, TEXT).map(|()| RequiredClaim { name: name.clone(), values: values.clone() })
    };
    given.iter().map(checked).collect()
}

fn authorization_parameters(given: &BTreeMap<String, String>) -> Result<Vec<AuthorizationParameter>, Error> {
    require("authorization_parameters", given.len() <= MAX_ENTRIES, "have at most 20 members")?;
    let checked = |(name, value): (&String, &String)| {
        require("authorization_parameters", is_text(name), &format!("have members whose names {TEXT}"))?;
        let field = format!("authorization_parameters.{name}");
        require(&field, !OWN_PARAMETERS.contains(&name.as_str()), "be left to Quorate")?;
        require(&field, is_line(value, 1000), "have 1 to 1000 bytes and no control characters")?;
        Ok(AuthorizationParameter { name: name.clone(), value: value.clone() })
    };
    given.iter().map(checked).collect()
}
