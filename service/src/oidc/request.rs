//! An authorization request, and what it must meet (RFC 6749 §4.1.1, OpenID Connect Core §3.1.2.1).

use quorate_domain::model::{Client, GrantType, ShareKind};
use serde::{Deserialize, Serialize};

use super::Screen;
use super::hint::read_hint;
use super::redirect::is_registered;
use crate::base::input::has_word;
use crate::base::urls::{encode, origin_of, with_query};
use crate::base::{Error, Secret};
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
const PARAMETERS: [(&str, usize); 21] = [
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
    ("id_token_hint", usize::MAX),
    (EXPECTED, 512),
    ("request", usize::MAX),
    ("request_uri", usize::MAX),
];

/// `TENANT/SUBJECT`, in place of an `id_token_hint`, which is too long to carry from page to page. It only narrows.
pub(super) const EXPECTED: &str = "expected_subject";

/// Not among those, so that no caller can give them.
const IMPLIED_REDIRECT: &str = "implied_redirect";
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

enum ResponseMode {
    Query,
    Fragment,
    FormPost,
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

    /// Whether [`Self::completed`] may have something to do.
    pub(super) fn may_be_incomplete(&self) -> bool {
        self.get("redirect_uri").is_none() || self.get("id_token_hint").is_some()
    }

    /// The request as it is carried on: with the redirect that it may leave out, and with whom its hint names.
    pub(super) fn completed(&self, reader: &Reader<'_>) -> Self {
        let (mut request, client) = (self.clone(), self.get("client_id").and_then(|id| reader.view.client(id)));
        // RFC 6749 §3.1.2.3. OpenID Connect always needs it.
        let plain = self.get("scope").is_none_or(|scope| !has_word(scope, "openid"));
        if let (Some([only]), None, true) = (client.map(|it| &it.redirect_uris[..]), self.get("redirect_uri"), plain) {
            request = request.with("redirect_uri", only).with(IMPLIED_REDIRECT, "true");
        }
        let Some(hint) = self.get("id_token_hint") else { return request };
        let expected = match read_hint(reader, &Secret::new(hint.to_owned())) {
            Ok(Some((hinted, hint))) => {
                let tenant = hint.tenant_id.as_ref().unwrap_or(&hinted.tenant);
                if self.get("tenant").is_none() && client.is_some_and(|client| reader.view.serves(client, tenant)) {
                    request = request.with("tenant", tenant);
                }
                format!("{tenant}/{}", hint.subject(reader))
            }
            // A hint that proves nothing fits nobody, which matters only if nobody can be asked.
            _ if self.prompts("none") => "/".to_owned(),
            _ => String::new(),
        };
        request.with("id_token_hint", "").with(EXPECTED, &expected)
    }

    pub(super) fn named_redirect(&self) -> Option<&str> {
        self.get("redirect_uri").filter(|_| self.get(IMPLIED_REDIRECT).is_none())
    }

    pub(super) fn callback(&self, settings: &Settings) -> String {
        settings.url(self.get(CALLBACK).unwrap_or(CALLBACK_PATH))
    }

    pub fn query(&self) -> String {
        let given = self.0.iter().filter(|(name, _)| name != "redirect_uri" || self.named_redirect().is_some());
        encode(given.map(|(name, value)| (name.as_str(), value.as_str())))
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
        // A hidden frame cannot show why.
        let suspended = || match self.prompts("none") {
            true => Ok(Err(self.object(reader.settings, ("access_denied", "the tenant is suspended")))),
            false => Err(Error::SUSPENDED),
        };
        if client.suspended {
            return suspended();
        }
        let tenant = match self.get("tenant").map_or(Ok(client.tenant.as_str()), |id| served_tenant(reader, client, id))
        {
            Err(error) if error == Error::SUSPENDED => return suspended(),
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
        let (uri, parameters) = (self.get("redirect_uri").unwrap_or_default(), [parameters, &always].concat());
        let given = || parameters.iter().filter_map(|(name, value)| Some((*name, (*value)?)));
        match self.response_mode() {
            Some(ResponseMode::FormPost) => Screen::Post {
                url: uri.to_owned(),
                fields: given().map(|(name, value)| (name.to_owned(), Secret::new(value.to_owned()))).collect(),
            },
            Some(ResponseMode::Fragment) => Screen::Redirect(Secret::new(format!("{uri}#{}", encode(given())))),
            Some(ResponseMode::Query) | None => Screen::Redirect(with_query(uri, &parameters)),
        }
    }

    fn response_mode(&self) -> Option<ResponseMode> {
        match self.get("response_mode") {
            None | Some("query") => Some(ResponseMode::Query),
            Some("fragment") => Some(ResponseMode::Fragment),
            Some("form_post") => origin_of(self.get("redirect_uri")?).map(|_| ResponseMode::FormPost),
            Some(_) => None,
        }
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
            self.response_mode().is_some(),
            "invalid_request",
            "response_mode must be query, fragment, or for an http or https redirect_uri, form_post",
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
        let asked = || self.get("scope").unwrap_or_default().split_ascii_whitespace();
        // RFC 6749 §3.3, OpenID Connect Core §3.1.2.1: the others are passed over, and the token reply says so.
        for scope in asked().filter(|scope| client.allows_scope(scope)) {
            scopes.extend(Some(scope).filter(|scope| !scopes.contains(scope)));
        }
        if scopes.is_empty() {
            demand(asked().next().is_none(), "invalid_scope", "no scope is among those of the client")?;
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
