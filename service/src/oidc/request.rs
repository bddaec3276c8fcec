//! An authorization request, and what it must meet (RFC 6749 §4.1.1, OpenID Connect Core §3.1.2.1).

use quorate_domain::model::{Client, GrantType, ShareKind};
use serde::{Deserialize, Serialize};

use super::Screen;
use super::redirect::is_registered;
use crate::base::Error;
use crate::base::input::has_word;
use crate::base::urls::{encode, with_query};
use crate::identity::federation::CALLBACK_PATH;
use crate::settings::Settings;
use crate::state::Reader;
use crate::tenancy::served_tenant;
use crate::tokens::issue::choose_audience;
use crate::tokens::shares::shares_for;

/// The parameters as they came, in order. One that is unknown is ignored (RFC 6749 §3.1).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AuthorizationRequest(Vec<(String, String)>);

/// Each that is read, with the most bytes that it may have.
const PARAMETERS: [(&str, usize); 19] = [
    ("client_id", 128),
    ("redirect_uri", 2010),
    ("response_type", 64),
    ("response_mode", 64),
    ("scope", 2048),
    ("state", 2048),
    ("nonce", 512),
    ("code_challenge", 128),
    ("code_challenge_method", 16),
    ("prompt", 64),
    ("max_age", 20),
    ("login_hint", 254),
    ("audience", 255),
    ("resource", 255),
    ("local_login", 5),
    ("provider", 63),
    ("tenant", 63),
    ("request", usize::MAX),
    ("request_uri", usize::MAX),
];

/// Not among those, so that no caller can give them.
const CALLBACK: &str = "callback";
pub(super) const ASK_PROVIDER: &str = "ask_provider";

/// A request that its client may make.
pub(super) struct Authorization<'a> {
    pub request: &'a AuthorizationRequest,
    pub client: &'a Client,
    /// The one that the request names, or else the client's own.
    pub tenant: &'a str,
    /// Whether the client is shared, and the request names no tenant.
    pub tenant_is_open: bool,
    pub scopes: Vec<&'a str>,
    pub audience: Vec<String>,
    pub max_age_s: Option<u64>,
}

/// An error for the client: its code and its description.
pub(super) type Objection = (&'static str, &'static str);

impl AuthorizationRequest {
    pub fn new(mut parameters: Vec<(String, String)>) -> Self {
        parameters.retain(|(name, value)| !value.is_empty() && PARAMETERS.iter().any(|(known, _)| known == name));
        Self(parameters)
    }

    /// The same, where a provider is to send the browser back to this route instead of the usual one.
    pub fn returning_to(mut self, path: &str) -> Self {
        self.0.push((CALLBACK.to_owned(), path.to_owned()));
        self
    }

    /// The same, where a provider's earlier word for the person does not count. It may still answer without a form.
    pub fn asking_the_provider(mut self) -> Self {
        self.0.push((ASK_PROVIDER.to_owned(), true.to_string()));
        self
    }

    /// The same, with this value in place of any that the parameter had. An empty one removes it.
    pub(super) fn with(&self, name: &str, value: &str) -> Self {
        let others = self.0.iter().filter(|(given, _)| given != name).cloned();
        Self(others.chain((!value.is_empty()).then(|| (name.to_owned(), value.to_owned()))).collect())
    }

    pub(super) fn callback(&self, settings: &Settings) -> String {
        settings.url(self.get(CALLBACK).unwrap_or(CALLBACK_PATH))
    }

    pub fn query(&self) -> String {
        encode(self.0.iter().map(|(name, value)| (name.as_str(), value.as_str())))
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    pub(super) fn prompts(&self, prompt: &str) -> bool {
        self.get("prompt").is_some_and(|prompts| has_word(prompts, prompt))
    }

    /// Fails, for the person to see, if there is nowhere safe to send an answer (RFC 6749 §4.1.2.1).
    pub(super) fn check<'a>(&'a self, reader: &Reader<'a>) -> Result<Result<Authorization<'a>, Screen>, Error> {
        let one = |name| {
            let value = self.get(name).filter(|_| self.all(name).count() == 1);
            value.ok_or_else(|| Error::Invalid(format!("the application must send {name}, once")))
        };
        let client = reader.view.client(one("client_id")?);
        let client =
            client.ok_or_else(|| Error::Invalid("the application is not registered here (client_id)".into()))?;
        if !is_registered(&client.redirect_uris, one("redirect_uri")?) {
            return Err(Error::Invalid(
                "the application has not registered the address to return to (redirect_uri)".into(),
            ));
        }
        if client.suspended {
            return Err(Error::SUSPENDED);
        }
        let tenant = match self.get("tenant").map_or(Ok(client.tenant.as_str()), |id| served_tenant(reader, client, id))
        {
            Err(error) if error == Error::SUSPENDED => return Err(error),
            served => served.map_err(|_| ("invalid_request", "the client does not serve that tenant")),
        };
        let checked = tenant.and_then(|tenant| self.check_for(reader, client, tenant));
        Ok(checked.map_err(|objection| self.object(reader.settings, objection)))
    }

    pub(super) fn object(&self, settings: &Settings, (error, description): Objection) -> Screen {
        self.answer(settings, &[("error", Some(error)), ("error_description", Some(description))])
    }

    /// Only for a request that has been through [`Self::check`].
    pub(super) fn answer(&self, settings: &Settings, parameters: &[(&str, Option<&str>)]) -> Screen {
        // RFC 9207
        let always =
            [("state", self.get("state").filter(|state| state.len() <= 2048)), ("iss", Some(settings.issuer.as_str()))];
        Screen::Redirect(with_query(self.get("redirect_uri").unwrap_or_default(), &[parameters, &always].concat()))
    }

    fn check_for<'a>(
        &'a self,
        reader: &Reader<'a>,
        client: &'a Client,
        tenant: &'a str,
    ) -> Result<Authorization<'a>, Objection> {
        let demand = |holds: bool, error, description| holds.then_some(()).ok_or((error, description));
        for (name, most) in PARAMETERS {
            let times = if matches!(name, "audience" | "resource") { 10 } else { 1 };
            demand(self.all(name).count() <= times, "invalid_request", "a parameter is repeated")?;
            demand(self.all(name).all(|value| value.len() <= most), "invalid_request", "a parameter is too long")?;
        }
        demand(self.get("request").is_none(), "request_not_supported", "request objects are not supported")?;
        demand(self.get("request_uri").is_none(), "request_uri_not_supported", "request objects are not supported")?;
        demand(self.get("response_type").is_some(), "invalid_request", "response_type is missing")?;
        demand(self.get("response_type") == Some("code"), "unsupported_response_type", "response_type must be code")?;
        demand(
            self.get("response_mode").is_none_or(|mode| mode == "query"),
            "invalid_request",
            "response_mode must be query",
        )?;
        let granted = client.has_grant(GrantType::AuthorizationCode);
        demand(granted, "unauthorized_client", "the client is not registered for the grant authorization_code")?;

        // RFC 7636 §4.3, where a missing method means `plain`.
        let base64url = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        match (self.get("code_challenge"), self.get("code_challenge_method")) {
            (None, None) => demand(!client.public, "invalid_request", "a public client must send a code_challenge")?,
            (Some(challenge), Some("S256")) if challenge.len() == 43 && challenge.bytes().all(base64url) => {}
            _ => {
                return Err((
                    "invalid_request",
                    "PKCE needs code_challenge_method S256 and a code_challenge of 43 characters",
                ));
            }
        }
        let known = |prompt| ["login", "consent", "select_account"].contains(&prompt);
        let sound = self.get("prompt").is_none_or(|prompts| prompts == "none" || prompts.split(' ').all(known));
        demand(sound, "invalid_request", "prompt must be none, or any of login, consent and select_account")?;
        let max_age_s = self.get("max_age").map(str::parse).transpose();
        let max_age_s = max_age_s.map_err(|_| ("invalid_request", "max_age must be a whole number"))?;

        let mut scopes = Vec::new();
        for scope in self.get("scope").unwrap_or_default().split_ascii_whitespace() {
            demand(client.allows_scope(scope), "invalid_scope", "a scope is not among those of the client")?;
            scopes.extend(Some(scope).filter(|scope| !scopes.contains(scope)));
        }
        if scopes.is_empty() {
            scopes.extend(client.scopes.iter().map(String::as_str));
        }
        let audience: Vec<_> = self.all("audience").chain(self.all("resource")).map(str::to_owned).collect();
        let audience = choose_audience(client, &audience)
            .map_err(|_| ("invalid_target", "an audience is not among those of the client"))?;
        let tenant_is_open = self.get("tenant").is_none() && reader.view.share(ShareKind::Client, &client.id).is_some();
        let usable = tenant_is_open || shares_for(reader, client, tenant, &audience).is_ok();
        demand(usable, "invalid_target", "an audience, or the client's issuer, is not shared with the tenant")?;
        Ok(Authorization { request: self, client, tenant, tenant_is_open, scopes, audience, max_age_s })
    }

    fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }
}
