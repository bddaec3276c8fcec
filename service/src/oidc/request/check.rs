//! What an authorization request must meet.

use quorate_domain::model::{Client, GrantType, ShareKind};
use url::Url;

use super::{AuthorizationRequest, Objection, PARAMETERS};
use crate::base::Error;
use crate::base::jwk::is_base64_sha256;
use crate::base::urls::{is_loopback, origin_of};
use crate::identity::App;
use crate::identity::sign_in::takes_registrations;
use crate::oidc::NextStep;
use crate::oidc::redirect::is_registered;
use crate::state::Reader;
use crate::tenancy::served_tenant;
use crate::tenancy::{check_in_service, registration::require_open};
use crate::tokens::issue::choose_audience;
use crate::tokens::shares::shares_for;

/// A request that its client may make.
#[derive(Clone)]
pub(in crate::oidc) struct Authorization<'a> {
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

impl Authorization<'_> {
    pub fn app(&self) -> Option<App> {
        app_at(self.client, self.request.get("redirect_uri").filter(|_| self.request.account().is_none())?)
    }
}

/// The client's home, or else the front page of the site that has this registered address. Nobody is led to a client
/// that registered itself.
pub(in crate::oidc) fn app_at(client: &Client, uri: &str) -> Option<App> {
    let url = client.home.as_ref().map(|home| home.base_url.clone()).or_else(|| Some(origin_of(uri)? + "/"))?;
    client.registration.is_none().then(|| App { name: client.name.clone(), url })
}

impl AuthorizationRequest {
    /// Fails, for the person to see, if there is nowhere safe to send an answer (RFC 6749 §4.1.2.1).
    pub(in crate::oidc) fn check<'a>(
        &'a self,
        reader: &Reader<'a>,
    ) -> Result<Result<Authorization<'a>, NextStep>, Error> {
        match self.examine(reader)? {
            Ok(authorization) => Ok(Ok(authorization)),
            Err(objection) => self.object(reader, objection).map(Err),
        }
    }

    /// Tells the client why the request ends before the person has decided. One that registered itself is told only on
    /// loopback, or a stranger could have anyone sent anywhere, before they have seen a page (RFC 9700 §4.11.2).
    pub(in crate::oidc) fn object(&self, reader: &Reader<'_>, objection: Objection) -> Result<NextStep, Error> {
        let is_local = self.get("redirect_uri").is_none_or(|uri| Url::parse(uri).is_ok_and(|url| is_loopback(&url)));
        if self.client(reader).is_none_or(|client| client.registration.is_some()) && !is_local {
            let (code, description) = objection;
            return Err(Error::Invalid(format!("the application's request is refused: {description} ({code})")));
        }
        Ok(self.turn_down(reader.settings, objection))
    }

    /// For a client that has brought the request itself, and is told itself what is wrong.
    pub(in crate::oidc) fn check_directly<'a>(&'a self, reader: &Reader<'a>) -> Result<Authorization<'a>, Error> {
        self.examine(reader)?.map_err(|(code, description)| Error::protocol(code, description))
    }

    fn examine<'a>(&'a self, reader: &Reader<'a>) -> Result<Result<Authorization<'a>, Objection>, Error> {
        let one = |name| {
            let value = self.get(name).filter(|_| self.all(name).count() == 1);
            value.ok_or_else(|| Error::Invalid(format!("the application must send {name}, once")))
        };
        let client = one("client_id").map(|_| self.client(reader))?;
        let client =
            client.ok_or_else(|| Error::Invalid("the application is not registered here (client_id)".into()))?;
        if Client::is_document_id(&client.id) {
            require_open(reader, &client.tenant)?;
        }
        if self.device().is_none()
            && self.account().is_none()
            && !is_registered(&client.redirect_uris, one("redirect_uri")?)
        {
            return Err(Error::Invalid(
                "the application has not registered the address to return to (redirect_uri)".into(),
            ));
        }
        // A hidden frame cannot show why.
        let denied = |error| match error {
            Error::Denied { detail, .. } if self.prompts("none") => Ok(Err(("access_denied", detail))),
            error => Err(error),
        };
        if let Err(error) = check_in_service(client) {
            return denied(error);
        }
        let tenant = match self.get("tenant").map_or(Ok(client.tenant.as_str()), |id| served_tenant(reader, client, id))
        {
            Err(error) if error == Error::SUSPENDED => return denied(error),
            served => served.map_err(|_| ("invalid_request", "the client does not serve that tenant")),
        };
        Ok(tenant.and_then(|tenant| self.check_for(reader, client, tenant)))
    }

    fn check_for<'a>(
        &'a self,
        reader: &Reader<'a>,
        client: &'a Client,
        tenant: &'a str,
    ) -> Result<Authorization<'a>, Objection> {
        for (name, most) in PARAMETERS {
            let times = if matches!(name, "audience" | "resource") { 10 } else { 1 };
            demand(self.all(name).count() <= times, "invalid_request", "a parameter is repeated")?;
            demand(self.all(name).all(|value| value.len() <= most), "invalid_request", "a parameter is too long")?;
        }
        match self.device() {
            Some(_) => demand(
                client.has_grant(GrantType::DeviceCode),
                "unauthorized_client",
                "the client is not registered for devices",
            )?,
            None if self.account().is_some() => {}
            None => self.check_way_back(client)?,
        }
        let max_age_s = self.get("max_age").map(str::parse).transpose();
        let max_age_s = max_age_s.map_err(|_| ("invalid_request", "max_age must be a whole number"))?;

        let mut scopes = Vec::new();
        let asked = || self.get("scope").unwrap_or_default().split_ascii_whitespace();
        // RFC 6749 §3.3, OpenID Connect Core §3.1.2.1: the others are passed over, and the token reply says so.
        for scope in asked().filter(|scope| reader.view.allows_scope(client, scope)) {
            scopes.extend(Some(scope).filter(|scope| !scopes.contains(scope)));
        }
        if scopes.is_empty() {
            demand(asked().next().is_none(), "invalid_scope", "no scope is among those that the client may ask for")?;
            scopes.extend(client.scopes.iter().map(String::as_str));
        }
        let audience: Vec<_> = self.all("audience").chain(self.all("resource")).map(str::to_owned).collect();
        let audience = choose_audience(reader, client, &audience)
            .map_err(|_| ("invalid_target", "an audience is not among those that the client may ask for"))?;
        let tenant_is_open = self.get("tenant").is_none() && reader.view.share(ShareKind::Client, &client.id).is_some();
        let usable = tenant_is_open || shares_for(reader, client, tenant, &audience).is_ok();
        demand(usable, "invalid_target", "an audience, or the client's issuer, is not shared with the tenant")?;
        let registers = || reader.view.tenant(tenant).is_some_and(|tenant| takes_registrations(&tenant));
        let may_create = !self.prompts("create") || tenant_is_open || registers();
        demand(may_create, "invalid_request", "prompt is create, and the tenant does not let people register")?;
        Ok(Authorization { request: self, client, tenant, tenant_is_open, scopes, audience, max_age_s })
    }

    /// All that concerns the code and its delivery.
    fn check_way_back(&self, client: &Client) -> Result<(), Objection> {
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
        match (self.get("code_challenge"), self.get("code_challenge_method")) {
            (None, None) => demand(!client.public, "invalid_request", "a public client must send a code_challenge")?,
            (Some(challenge), Some("S256")) if is_base64_sha256(challenge) => {}
            _ => {
                return Err((
                    "invalid_request",
                    "PKCE needs code_challenge_method S256 and a code_challenge of 43 characters",
                ));
            }
        }
        let known = |prompt| ["login", "consent", "select_account", "create"].contains(&prompt);
        let sound = self.get("prompt").is_none_or(|prompts| prompts == "none" || prompts.split(' ').all(known));
        demand(sound, "invalid_request", "prompt must be none, or any of login, consent, select_account and create")?;
        let is_pushed = self.pushed().is_some() || !client.requires_pushed_requests;
        demand(is_pushed, "invalid_request", "the client must push its authorization requests")?;
        demand(
            self.get("dpop_jkt").is_none_or(is_base64_sha256),
            "invalid_request",
            "dpop_jkt must be a key's thumbprint",
        )?;
        let is_strangers = client.registration.is_some();
        demand(
            !is_strangers || self.get("code_challenge").is_some(),
            "invalid_request",
            "a client that registered itself must send a code_challenge",
        )?;
        demand(!is_strangers || !self.prompts("none"), "consent_required", "the person must consent")
    }
}

fn demand(holds: bool, error: &'static str, description: &'static str) -> Result<(), Objection> {
    holds.then_some(()).ok_or((error, description))
}
