//! The way to a provider and back, in the browser.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::SessionId;
use quorate_domain::model::{LoginPrompt, Provider};
use quorate_raft::Consistency;

use super::browser::Browser;
use super::code::challenge_of;
use super::parked::stub_of;
use super::request::AuthorizationRequest;
use super::second_step::Halfway;
use super::sign_in::Entry;
use super::ticket::{STALE_FORM, STALE_PAGE, Stage, Ticket};
use super::{CodeFlow, NextStep, Screen};
use crate::base::urls::with_query;
use crate::base::{Call, Error, Secret, random};
use crate::identity::federation::{CALLBACK_PATH, LEEWAY_S};
use crate::identity::{Checked, Endpoint, Proof, Upstream};
use crate::infra::Limit;
use crate::state::Purpose;

/// What a provider sends the browser back with (RFC 6749 §4.1.2).
#[derive(Debug)]
pub struct Callback {
    pub state: Secret,
    /// Absent if the provider refused.
    pub code: Option<Secret>,
    pub iss: Option<String>,
    pub error: Option<String>,
    /// JSON with the person's name, which Apple sends the first time only.
    pub user: Option<String>,
}

impl CodeFlow {
    pub(super) async fn visit(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        upstream: &Upstream,
    ) -> Result<NextStep, Error> {
        let endpoint = self.people.federation.required_endpoint(call, upstream, Endpoint::Authorization).await?;
        let (provider, nonce, verifier) =
            (&upstream.provider, hex::encode(random::bytes::<16>()?), random::secret("")?);
        let challenge = challenge_of(&verifier);
        let stage = Stage::Upstream {
            provider: provider.id.clone(),
            nonce: nonce.clone(),
            verifier,
            began_s: self.store.now_ms() / 1000,
        };
        let (options, ticket) = (provider.options(), self.store.peek(|reader| browser.ticket(reader, request, stage))?);
        let stub = stub_of(ticket.expose()).filter(|_| options.short_state);
        let callback = self.callback_of(request, provider);
        // The provider's own session would let a device that was signed out straight back in.
        let was_signed_out = self.store.peek(|reader| browser.was_signed_out(reader, &provider.tenant));
        let prompt = match options.login_prompt() {
            _ if !was_signed_out && !request.prompts("login") && !request.prompts("select_account") => None,
            LoginPrompt::Login => Some("login"),
            LoginPrompt::SelectAccount => Some("select_account"),
            LoginPrompt::Omit => None,
        };
        let mut parameters = vec![
            ("response_type", Some("code")),
            ("response_mode", options.form_post.then_some("form_post")),
            ("client_id", Some(&provider.client_id)),
            ("redirect_uri", Some(&callback)),
            ("scope", Some(provider.authorization_scopes.as_str()).filter(|scopes| !scopes.is_empty())),
            ("state", Some(stub.as_deref().unwrap_or(ticket.expose()))),
            ("nonce", (!options.plain_oauth && !options.without_nonce).then_some(&nonce)),
            ("code_challenge", (!options.without_pkce).then_some(&challenge)),
            ("code_challenge_method", (!options.without_pkce).then_some("S256")),
            ("login_hint", request.get("login_hint")),
            ("max_age", request.get("max_age")),
            ("prompt", prompt),
        ];
        for extra in &options.authorization_parameters {
            if !parameters.iter().any(|(name, value)| *name == extra.name && value.is_some()) {
                parameters.push((&extra.name, Some(&extra.value)));
            }
        }
        // Apple does not read a plus as a space.
        let url = with_query(&endpoint, &parameters);
        let url = Secret::new(format!("{endpoint}{}", url.expose()[endpoint.len()..].replace('+', "%20")));
        Ok(NextStep::from(Screen::Redirect(url)).setting(stub.is_some().then(|| browser.park(&ticket))))
    }

    /// Only the usual route takes a POST.
    fn callback_of(&self, request: &AuthorizationRequest, provider: &Provider) -> String {
        let settings = self.store.settings();
        if provider.options().form_post { settings.url(CALLBACK_PATH) } else { request.callback(settings) }
    }

    pub async fn return_from_provider(
        &self,
        call: &Call,
        browser: &Browser,
        callback: &Callback,
    ) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let parked = browser.parked().find(|ticket| stub_of(ticket).as_deref() == Some(callback.state.expose()));
        let ticket = parked.map_or_else(|| callback.state.clone(), |ticket| Secret::new(ticket.to_owned()));
        let opened = self.store.read(Consistency::Default, |reader| {
            browser.open_any::<Ticket>(reader, Purpose::SIGN_IN_TICKET, ticket.expose())?.ok_or(STALE_PAGE)
        });
        let (Ticket { request, stage }, is_live) = opened.await?;
        let id = self.attempt_of(&ticket, "")?;
        // A reload, or the way back through the provider's pages. Its code is spent, and has done its work.
        let is_held =
            self.with_request(&request, |reader, it| Ok(browser.person(reader, it.tenant).map(|it| it.session)));
        if is_held.await.map_err(|error| if error == STALE_FORM { STALE_PAGE } else { error })? == Some(id) {
            return self.go_on(call, browser, &request, id).await;
        }
        let stage = if is_live { stage } else { Stage::Link };
        let entered = self.enter_from_provider(call, browser, &request, stage, callback, id).await;
        entered.or_else(|error| self.trouble(browser, &request, error))
    }

    async fn enter_from_provider(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        stage: Stage,
        callback: &Callback,
        id: SessionId,
    ) -> Result<NextStep, Error> {
        let Stage::Upstream { provider, nonce, verifier, began_s } = stage else { return Err(STALE_PAGE) };
        let upstream = self.with_request(request, |reader, authorization| {
            let provider = reader.tenant(authorization.tenant)?.provider(&provider).filter(|provider| provider.enabled);
            Upstream::open(reader, provider.ok_or(STALE_PAGE)?)
        });
        let upstream = upstream.await?;
        // RFC 9207: one provider's code must never be sent to another.
        self.people.federation.check_issuer(call, &upstream, callback.iss.as_deref(), callback.code.is_some()).await?;
        let refused = |error: &Error| {
            self.people.sign_in_log.record(call, &upstream.provider.tenant, "upstream", None, Some(error))
        };
        let object = |objection| self.store.peek(|reader| request.object(reader, objection));
        let Some(code) = &callback.code else {
            refused(&Error::InvalidLogin);
            // Any other code is for an admin to put right.
            if let Some(code) = callback.error.as_ref().filter(|code| *code != "access_denied") {
                upstream.log_refusal(call, code, "a provider refused a sign-in");
            }
            return object(("access_denied", "the provider did not sign the person in"));
        };
        let returned_to = self.callback_of(request, &upstream.provider);
        let redeemed = self.people.federation.redeem(call, &upstream, code, &returned_to, &verifier, &nonce).await;
        let (mut identity, tokens) = match redeemed.inspect_err(refused) {
            Err(Error::Denied { code: "not_linked", detail }) => return object(("access_denied", detail)),
            redeemed => redeemed?,
        };
        if let Some(user) = callback.user.as_ref().filter(|_| upstream.provider.options().form_post) {
            identity.name_from(user);
        }
        if !is_recent(request, identity.authenticated_at_s, began_s) {
            return object(("login_required", "the provider did not check the person again"));
        }
        let user = self
            .people
            .federation
            .federate(call, &upstream, &identity)
            .await
            .and_then(|user| if user.locked { Err(Error::Locked) } else { Ok(user) });
        let user = match user.inspect_err(refused) {
            Ok(user) => user,
            Err(Error::Locked) => return object(("access_denied", "the account is locked")),
            Err(Error::Denied { code: "not_linked", detail }) => return object(("access_denied", detail)),
            Err(error) => return Err(error),
        };
        let proof = Proof::Upstream {
            provider,
            credentials_version: user.credentials_version,
            authenticated_at_s: identity.authenticated_at_s,
            is_multi_factor: identity.is_multi_factor,
            sealed_tokens: URL_SAFE_NO_PAD.encode(self.store.peek(|reader| tokens.seal(reader, &upstream))?),
        };
        let halfway = Halfway::new(&self.store, Checked { tenant: user.tenant, subject: user.id, proof }, "")?;
        self.enter(call, browser, Entry { request, halfway, second_step: None, id }).await
    }
}

/// The browser could have dropped `max_age` or `prompt` on its way. Only the first obliges a provider to send
/// `auth_time`.
fn is_recent(request: &AuthorizationRequest, authenticated_at_s: Option<u64>, began_s: u64) -> bool {
    let max_age_s: Option<u64> = request.get("max_age").and_then(|most| most.parse().ok());
    match (authenticated_at_s, request.prompts("login").then_some(0).or(max_age_s)) {
        (Some(at), Some(most)) => at.saturating_add(most).saturating_add(LEEWAY_S) >= began_s,
        (None, _) => max_age_s.is_none(),
        (Some(_), None) => true,
    }
}
