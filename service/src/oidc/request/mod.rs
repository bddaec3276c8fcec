//! An authorization request (RFC 6749 §4.1.1, OpenID Connect Core §3.1.2.1), and the answer to one.

mod check;

use quorate_domain::model::{Client, DeviceGrant};
use quorate_domain::{BUILT_IN_PREFIX, built_in_client_id};
use serde::{Deserialize, Serialize};

use super::hint::read_hint;
use super::{News, NextStep, Screen, Way};
use crate::base::input::has_word;
use crate::base::urls::{encode, origin_of, with_query};
use crate::base::{Error, Secret};
use crate::identity::federation::CALLBACK_PATH;
use crate::settings::Settings;
use crate::state::Reader;
use crate::tenancy::registration::MAX_DOCUMENT_URL_BYTES;
use crate::tokens::claims::{MULTI_FACTOR, SINGLE_FACTOR};

pub(super) use self::check::{Authorization, app_at};

/// The parameters as they came, in order. One that is unknown is ignored (RFC 6749 §3.1).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AuthorizationRequest(Vec<(String, String)>);

/// Each that is read, with the most bytes that it may have.
const PARAMETERS: [(&str, usize); 28] = [
    ("client_id", MAX_DOCUMENT_URL_BYTES),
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
    ("dpop_jkt", 43),
    ("acr_values", usize::MAX),
    (RESUME, usize::MAX),
    (PAGE, 16),
    (FOUND, 4),
    (CHOSEN, 4),
    (ACCOUNT, 2048),
];

/// `TENANT/SUBJECT`, in place of an `id_token_hint`, which is too long to carry from page to page. It only narrows.
pub(super) const EXPECTED: &str = "expected_subject";

/// Stands for a whole request, in a link of one of the pages.
pub(super) const RESUME: &str = "quorate_resume";

/// Which page a link of one of the pages leads to: `sign-in`, `sign-up`, or `other` for another account.
pub(super) const PAGE: &str = "quorate_page";

/// The pages chose the `tenant`, and may choose another.
pub(super) const FOUND: &str = "quorate_found";

/// The person chose the `provider` or `local_login`, and may choose again.
const CHOSEN: &str = "quorate_chosen";

/// The request is for no code, and leads to the account page that has this query.
const ACCOUNT: &str = "quorate_account";

/// Not among those, so that no caller can give them.
const IMPLIED_REDIRECT: &str = "implied_redirect";
const CALLBACK: &str = "callback";
/// Its name and its deadline.
const PUSHED: &str = "pushed";
/// Its user code and the session that it will open, once it has them.
const DEVICE: &str = "device";
pub(super) const ASK_PROVIDER: &str = "ask_provider";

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

    /// What a device asks for. Nothing else that a request can say applies to one.
    pub(super) fn of_device(client_id: &str, mut parameters: Vec<(String, String)>) -> Self {
        parameters.retain(|(name, _)| matches!(name.as_str(), "scope" | "audience" | "resource" | "tenant"));
        Self::new(parameters).with("client_id", client_id).with(DEVICE, " ")
    }

    /// The same, as it was stored.
    pub(super) fn of_grant(grant: &DeviceGrant, user_code: &str) -> Self {
        let named = [("scope", &grant.scope), ("tenant", &grant.tenant)];
        let all = named.into_iter().chain(grant.audience.iter().map(|name| ("audience", name)));
        Self::of_device(&grant.client_id, all.map(|(name, value)| (name.to_owned(), value.clone())).collect())
            .with(DEVICE, &format!("{user_code} {}", hex::encode(&grant.session_id)))
    }

    /// A sign-in for the account page.
    pub(super) fn of_account(tenant: &str, query: &str) -> Self {
        Self(vec![("client_id".into(), built_in_client_id(tenant)), (ACCOUNT.into(), query.to_owned())])
    }

    pub(super) fn account(&self) -> Option<&str> {
        self.get(ACCOUNT).filter(|_| self.get("client_id").is_some_and(|id| id.starts_with(BUILT_IN_PREFIX)))
    }

    /// The same, for the page at the route of this step.
    pub fn at_page(&self, page: &str) -> Self {
        self.with(PAGE, page)
    }

    /// The same, for a person who says that they are not the one signed in.
    pub(super) fn for_another(&self) -> Self {
        let tenant = self.get("tenant").filter(|_| self.get(FOUND).is_none()).unwrap_or_default();
        let prompt = if self.prompts("consent") { "select_account consent" } else { "select_account" };
        let prompt = if self.prompts("login") { format!("login {prompt}") } else { prompt.to_owned() };
        let request = self.with("prompt", &prompt).with("tenant", tenant).with("login_hint", "").with(PAGE, "");
        if self.get(CHOSEN).is_some() { request.with("provider", "").with("local_login", "") } else { request }
    }

    /// The same, for a page that offers providers. With `local_login`, a link to one would lead back to the form.
    pub(super) fn with_a_choice(&self) -> Self {
        self.with("local_login", "").with(CHOSEN, if self.get("provider").is_none() { "1" } else { "" })
    }

    /// The same, for a person who has a password by now.
    pub(super) fn by_password(&self) -> Self {
        let prompts = self.get("prompt").unwrap_or_default().split(' ').filter(|prompt| *prompt != "create");
        self.with("prompt", &prompts.collect::<Vec<_>>().join(" ")).with("provider", "").with("local_login", "1")
    }

    /// Any of the values will do, and one that is unknown is passed over (OpenID Connect Core §3.1.2.1).
    pub(super) fn wants_second_factor(&self) -> bool {
        self.get("acr_values").is_some_and(|values| has_word(values, MULTI_FACTOR) && !has_word(values, SINGLE_FACTOR))
    }

    pub(super) fn device(&self) -> Option<(&str, &str)> {
        self.get(DEVICE)?.split_once(' ')
    }

    pub(super) fn pushed_as(&self, name: &str, deadline_ms: u64) -> Self {
        self.with(PUSHED, &format!("{name} {deadline_ms}"))
    }

    pub(super) fn pushed(&self) -> Option<(&str, u64)> {
        let (name, deadline_ms) = self.get(PUSHED)?.split_once(' ')?;
        Some((name, deadline_ms.parse().ok()?))
    }

    pub(super) fn client<'a>(&self, reader: &Reader<'a>) -> Option<&'a Client> {
        reader.view.client_in(self.get("tenant").unwrap_or_default(), self.get("client_id")?)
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
        let (mut request, client) = (self.clone(), self.client(reader));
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

    pub(super) fn turn_down(&self, settings: &Settings, (error, description): Objection) -> NextStep {
        let screen = if self.device().is_some() {
            Screen::UserCode { typed: Secret::default() }
        } else if let Some(tenant) = self.account().and(self.get("client_id")).map(|id| &id[BUILT_IN_PREFIX.len()..]) {
            Screen::Notice { news: News::Trouble, ways: vec![Way::Account(tenant.to_owned())] }
        } else {
            return self.answer(settings, &[("error", Some(error)), ("error_description", Some(description))]).into();
        };
        NextStep::from(screen).refusing(Some(Error::Invalid(description.to_owned())))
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

    fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }
}
