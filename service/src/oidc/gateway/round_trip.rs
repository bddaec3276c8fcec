//! Sending a browser to sign in, and opening its session when it is back.
//!
//! Nothing is stored meanwhile. The `state` is sealed for a random cookie of that browser, and holds the PKCE verifier
//! and the way back.

use quorate_domain::SessionId;
use quorate_domain::model::{OpenSession, SessionDetails, SessionKind, command};
use quorate_raft::Consistency;
use url::Url;

use super::application::Application;
use super::{AppCookie, AppRequest, GatewaySignIn, Passage, Protection, signed_in};
use crate::base::time::millis;
use crate::base::urls::with_query;
use crate::base::{Call, Error, Secret, random};
use crate::oidc::{Code, challenge_of};
use crate::state::{Proposal, Purpose, Reader};
use crate::tokens::shares::shares_for;

/// What fits in a `state` beside the verifier.
const MAX_RETURN_BYTES: usize = 1300;

enum Return {
    Done(Passage),
    Redeem { code: Secret, verifier: Secret, to: String },
}

pub(super) fn send_to_sign_in(
    reader: &Reader<'_>,
    app: &Application<'_>,
    request: &AppRequest,
) -> Result<Passage, Error> {
    // Tabs that set out together must not replace each other's, so one that exists is used, and a new one has a new name.
    let held = request.bindings.first();
    let (binding, verifier) = (held.cloned().map_or_else(|| random::secret(""), Ok)?, random::secret("")?);
    let state =
        reader.data_key()?.wrap(Purpose::GATEWAY_STATE, &owner(app, &binding), &(&verifier, way_back(&request.url)))?;
    let challenge = challenge_of(&verifier);
    let parameters = [
        ("response_type", Some("code")),
        ("client_id", Some(app.client.id.as_str())),
        ("redirect_uri", Some(&app.callback)),
        ("tenant", app.tenant),
        ("code_challenge", Some(&challenge)),
        ("code_challenge_method", Some("S256")),
        ("state", Some(state.expose())),
    ];
    let to = with_query(&reader.settings.url("/oauth/authorize"), &parameters);
    Ok(Passage::Redirect { to, cookie: held.is_none().then_some(AppCookie::Binding(binding)) })
}

impl GatewaySignIn {
    pub(super) async fn come_back(
        &self,
        call: &Call,
        protection: &Protection<'_>,
        request: &AppRequest,
    ) -> Result<Passage, Error> {
        let find = |reader: &Reader<'_>| read_return(reader, &Application::find(reader, protection, request)?, request);
        let (code, verifier, to) = match self.store.read(Consistency::Default, find).await? {
            Return::Done(passage) => return Ok(passage),
            Return::Redeem { code, verifier, to } => (code, verifier, to),
        };
        let open = |reader: &Reader<'_>, app: &Application<'_>| {
            let code = Code::open(reader, &app.client, &app.callback, &code)?;
            let code = code.filter(|code| code.challenge == Some(challenge_of(&verifier)));
            code.ok_or(Error::InvalidGrant("the code is not of this sign-in"))
        };
        let written = self.store.write(call, |reader| {
            let app = Application::find(reader, protection, request)?;
            opening(reader, &app, &open(reader, &app)?)
        });
        match written.await {
            Ok((Ok(_), id)) => {
                let (client_id, correlation_id) = (protection.client, &call.correlation_id);
                tracing::info!(session_id = %id, client_id, correlation_id, "session opened");
            }
            Ok((Err(refused), _)) => return Err(Code::refused(refused)),
            // The gateway asked twice, or the person reloaded.
            Err(Error::Exists(_)) => {}
            Err(error) => return Err(error),
        }
        let cookie = self.store.read(Consistency::Default, |reader| {
            let app = Application::find(reader, protection, request)?;
            let code = open(reader, &app)?;
            let session = reader.view.session(code.session).filter(|it| it.kind == SessionKind::Gateway);
            let session = session.filter(|it| it.ending.is_none() && reader.now.0 < code.expires_at_ms);
            let session = session.ok_or(Error::InvalidGrant("this sign-in is over"))?;
            let proof = Secret::new(app.venue().prove(reader, session.id, session.salt)?);
            Ok(AppCookie::Session { proof, lifetime_s: session.ends_at.seconds().saturating_sub(reader.now.seconds()) })
        });
        Ok(Passage::Redirect { to: Secret::new(to), cookie: Some(cookie.await?) })
    }
}

fn read_return(reader: &Reader<'_>, app: &Application<'_>, request: &AppRequest) -> Result<Return, Error> {
    let given =
        |name: &str| request.url.query_pairs().find(|(own, _)| own == name).map(|(_, value)| value.into_owned());
    let (key, state) = (reader.data_key()?, given("state").unwrap_or_default());
    let unwrap = |binding| key.unwrap(Purpose::GATEWAY_STATE, &owner(app, binding), &state);
    let go = |to: String| Ok(Return::Done(Passage::Redirect { to: Secret::new(to), cookie: None }));
    let Some::<(Secret, String)>((verifier, to)) = request.bindings.iter().find_map(unwrap) else {
        // A bookmark of the sign-in page, perhaps. Starting again would never end in a browser that keeps no cookies.
        return match request.bindings.is_empty() && request.sessions.is_empty() {
            true => Err(Error::InvalidGrant("the sign-in began in another browser, or this one refuses cookies")),
            false => go(home(&request.url)),
        };
    };
    let Some(code) = given("code").map(Secret::new) else {
        return Err(Error::Denied { code: "access_denied", detail: "the sign-in was refused or cancelled" });
    };
    let is_late =
        Code::open(reader, &app.client, &app.callback, &code)?.is_some_and(|it| it.expires_at_ms <= reader.now.0);
    if is_late && signed_in(reader, app, request).is_some() {
        go(to)
    } else {
        Ok(Return::Redeem { code, verifier, to })
    }
}

fn opening(reader: &Reader<'_>, app: &Application<'_>, code: &Code) -> Result<Proposal<SessionId>, Error> {
    if reader.view.session(code.session).is_some() {
        return Err(Error::Exists("the session".into()));
    }
    let (details, client, _) = code.redeem(reader, app.client, SessionKind::Gateway)?;
    if app.tenant.is_some_and(|tenant| tenant != details.tenant) {
        return Err(Error::Denied { code: "wrong_tenant", detail: "your account does not have access to this" });
    }
    let tenant = reader.tenant(&details.tenant)?;
    let user = details.of_user.then(|| tenant.user(&details.subject).ok_or(Error::SESSION_ENDED)).transpose()?;
    let shares = shares_for(reader, &client, client.tenant, &[])?.iter().map(|id| id.0.into()).collect();
    let command = OpenSession {
        id: code.session.0.to_vec(),
        salt: random::bytes::<16>()?.to_vec(),
        details: Some(SessionDetails { audience: Vec::new(), shares, ..details }),
        refresh_ttl_ms: millis(reader.settings.refresh_ttl(&client)),
        session_ttl_ms: millis(reader.settings.session_ttl),
        max_sessions: reader.settings.max_sessions_per_subject,
        session_quota: reader.settings.quotas.sessions,
        basis: Some(tenant.basis(user)),
        needs_consent: !client.skip_consent,
        code_expires_at_ms: Some(code.expires_at_ms),
        ..OpenSession::default()
    };
    Ok(Proposal { caller: client.caller(), command: command::Kind::OpenSession(command), keep: code.session })
}

fn owner(app: &Application<'_>, binding: &Secret) -> String {
    format!("{} {} {}", app.client.id, app.reach, binding.expose())
}

/// A URL that is too long loses its query, and then its path.
fn way_back(url: &Url) -> String {
    let whole = [url.as_str(), &url[..url::Position::AfterPath]].into_iter().find(|it| it.len() <= MAX_RETURN_BYTES);
    whole.map_or_else(|| home(url), str::to_owned)
}

fn home(url: &Url) -> String {
    format!("{}/", url.origin().ascii_serialization())
}
