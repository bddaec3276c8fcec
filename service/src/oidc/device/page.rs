//! A person's part: typing the code, and deciding (RFC 8628 §3.3).

use quorate_domain::model::device_grant::Decision;
use quorate_domain::model::{DecideDevice, DeviceGrant, command};
use quorate_domain::{Person, SessionId};
use quorate_raft::Consistency;
use serde_json::Value;

use super::codes::UserCode;
use crate::base::{Call, Error, Secret};
use crate::infra::Limit;
use crate::oidc::{AuthorizationRequest, Browser, CodeFlow, Consent, News, NextStep, Screen, Way};
use crate::state::Reader;

const GONE: Error = Error::Denied {
    code: "invalid_ticket",
    detail: "the device's code has expired, or has been answered already; start again on the device",
};

/// What lets a person tell their own device from one whose code they were tricked into typing (§5.4).
#[derive(Debug)]
pub struct DeviceAsking {
    pub user_code: String,
    pub address: Option<String>,
    pub user_agent: Option<String>,
}

impl CodeFlow {
    /// With no code, it asks for one. A code changes nothing, so it may come in a link.
    pub async fn enter_user_code(&self, call: &Call, browser: &Browser, typed: &Secret) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        let ask = |refusal| Ok(NextStep::from(Screen::UserCode { typed: typed.clone() }).refusing(refusal));
        if typed.expose().trim().is_empty() {
            return ask(None);
        }
        let Some(code) = UserCode::read(typed.expose()) else {
            return ask(Some(Error::Invalid("a code has eight letters, such as BCDF-GHJK; check your device".into())));
        };
        // §5.1. There is no account to count against, and one count for all would let a stranger shut everyone out.
        let guess = match self.guesses.begin(self.store.instant(), "", call.address, true) {
            Ok(guess) => guess,
            Err(throttled) => return ask(Some(throttled)),
        };
        let found = self.store.read(Consistency::Default, |reader| {
            let grant = reader.view.device_grant(&code.id(reader)?).filter(|grant| is_waiting(reader, grant));
            Ok(grant.map(|grant| AuthorizationRequest::of_grant(grant, &code.shown())))
        });
        let Some(found) = found.await.transpose() else {
            return ask(Some(Error::Invalid(
                "that code is wrong, has expired or has been used; check your device".into(),
            )));
        };
        // A node that could not look has told nothing, so that is no wrong guess either.
        guess.succeeded();
        self.find_tenant(call, browser, &found?).await
    }

    pub(in crate::oidc) async fn decide_device(
        &self,
        call: &Call,
        person: &Person,
        request: &AuthorizationRequest,
        decision: Consent,
    ) -> Result<NextStep, Error> {
        let approved = decision == Consent::Allow;
        let decided = self.store.act(call, person, "device", |reader| {
            let DeviceGrant { id, session_id, .. } = waiting_grant(reader, request)?.0.clone();
            Ok(command::Kind::DecideDevice(DecideDevice { id, session_id, approved }))
        });
        match decided.await {
            // A second click finds the decision of the first.
            Err(error) if error == GONE || matches!(error, Error::NotFound(_)) => {
                let stands = |reader: &Reader<'_>| decision_on(reader, request, person).filter(|it| *it == approved);
                self.store.read(Consistency::Default, |reader| Ok(tell(reader, person, stands(reader)))).await
            }
            decided => decided.map(|_| self.store.peek(|reader| tell(reader, person, Some(approved)))),
        }
    }
}

/// What the device of this request says of itself, or the page to show if it no longer waits.
pub(in crate::oidc) fn asking(
    reader: &Reader<'_>,
    request: &AuthorizationRequest,
    person: &Person,
) -> Result<Result<DeviceAsking, NextStep>, Error> {
    match waiting_grant(reader, request) {
        Err(error) if error == GONE => Ok(Err(tell(reader, person, decision_on(reader, request, person)))),
        waiting => Ok(Ok(waiting?.1)),
    }
}

/// With no decision to tell of, it asks for another code.
fn tell(reader: &Reader<'_>, person: &Person, decision: Option<bool>) -> NextStep {
    let screen = decision.map_or(Screen::UserCode { typed: Secret::default() }, |approved| Screen::Notice {
        news: News::DeviceDecided { approved },
        ways: vec![Way::Account(person.tenant.clone())],
    });
    screen.of(reader, &person.tenant).refusing(decision.is_none().then_some(GONE))
}

/// Whether the device has been approved by this person, or denied.
fn decision_on(reader: &Reader<'_>, request: &AuthorizationRequest, person: &Person) -> Option<bool> {
    let (user_code, session) = request.device()?;
    if let Some(opened) = reader.view.session(SessionId::parse(session)?) {
        return (opened.details().parent == person.session.0).then_some(true);
    }
    let grant = reader.view.device_grant(&UserCode::read(user_code)?.id(reader).ok()?);
    match grant.filter(|grant| hex::encode(&grant.session_id) == session)?.decision.as_ref()? {
        Decision::ApprovedIn(by) => (*by == person.session.0).then_some(true),
        Decision::Denied(_) => Some(false),
    }
}

/// The grant that a device's request was made from.
fn waiting_grant<'a>(
    reader: &Reader<'a>,
    request: &AuthorizationRequest,
) -> Result<(&'a DeviceGrant, DeviceAsking), Error> {
    let (user_code, session) = request.device().ok_or(GONE)?;
    let grant = reader.view.device_grant(&UserCode::read(user_code).ok_or(GONE)?.id(reader)?);
    let grant =
        grant.filter(|grant| hex::encode(&grant.session_id) == session && is_waiting(reader, grant)).ok_or(GONE)?;
    let device: Value = serde_json::from_str(&grant.device_json).unwrap_or_default();
    let text = |name: &str| device[name].as_str().map(str::to_owned);
    Ok((
        grant,
        DeviceAsking { user_code: user_code.to_owned(), address: text("address"), user_agent: text("user_agent") },
    ))
}

fn is_waiting(reader: &Reader<'_>, grant: &DeviceGrant) -> bool {
    let has_client = reader.view.client_of(quorate_domain::Incarnation(grant.client_incarnation)).is_some();
    has_client && grant.decision.is_none() && reader.now.0 < grant.expires_at_ms
}
