//! Pushed authorization requests (RFC 9126).
//!
//! A `request_uri` is the request itself, sealed, so pushing costs no write. It is spent when it gets its code, and not
//! when it is opened, so that a page can be reloaded (§4).

use quorate_domain::model::Occasion;
use quorate_domain::{Person, SessionId, Timestamp};
use quorate_raft::{Consistency, Unavailable};
use serde::Serialize;
use utoipa::ToSchema;

use super::request::{AuthorizationRequest, app_at};
use super::ticket::session_from;
use super::{BackChannel, News, NextStep, Screen, Way, documents};
use crate::base::input::require;
use crate::base::{Call, Error, Rejection, Secret, random};
use crate::identity::sign_in::REPEATS_WITHIN_MS;
use crate::state::{Actor, Purpose, Reader, SingleUse, Store};
use crate::tenancy::ClientCredentials;
use crate::tokens::DpopProof;

const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// For the browser to arrive.
const OPENS_FOR_S: u64 = 90;
/// For the person to sign in, after which its spending need not be remembered.
const FINISHES_WITHIN_MS: u64 = 30 * 60_000;

const UNUSABLE: Error = Error::Denied {
    code: "invalid_request_uri",
    detail: "this sign-in has expired, has been used, or is another application's (request_uri)",
};

#[derive(Debug, Serialize, ToSchema)]
pub struct Pushed {
    pub request_uri: Secret,
    pub expires_in: u64,
}

impl BackChannel {
    pub async fn push(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        parameters: Vec<(String, String)>,
        proof: Option<&DpopProof>,
    ) -> Result<Pushed, Error> {
        if !self.store.is_upgraded() {
            return Err(Unavailable::UpgradePending.into());
        }
        let mut request = AuthorizationRequest::new(parameters).with("client_id", &credentials.id);
        // §2.1
        require("request_uri", request.get("request_uri").is_none(), "be absent from a pushed request")?;
        // RFC 9449 §10.1
        if let Some(proof) = self.proofs.check_for_binding(proof)? {
            if request.get("dpop_jkt").is_some_and(|named| named != proof.thumbprint()) {
                return Err(Error::Dpop(Rejection::BadProof("the DPoP proof is by another key than dpop_jkt")));
            }
            request = request.with("dpop_jkt", proof.thumbprint());
        }
        let (request, id) = (documents::follow(&self.store, &self.registration, call, request).await?, &credentials.id);
        let credentials = credentials.clone().recorded_in(request.get("tenant").unwrap_or_default());
        let credentials = self.assertions.check(call, &credentials).await?;
        let name = hex::encode(random::bytes::<16>()?);
        self.store
            .read(Consistency::Default, |reader| {
                let client = self.client_auth.identify(reader, &credentials)?;
                let deadline_ms = reader.now.plus_ms(FINISHES_WITHIN_MS).0;
                let request = request.completed(reader).pushed_as(&name, deadline_ms);
                request.check_directly(reader)?;
                let contents = (reader.now.seconds() + OPENS_FOR_S, client.incarnation, request);
                let sealed = reader.data_key()?.wrap(Purpose::PUSHED_REQUEST, id, &contents)?;
                Ok(Pushed { request_uri: Secret::new(format!("{PREFIX}{}", sealed.expose())), expires_in: OPENS_FOR_S })
            })
            .await
    }
}

/// Whether the request only names one that was pushed.
pub(super) fn names_pushed(request: &AuthorizationRequest) -> bool {
    request.get("request_uri").is_some_and(|uri| uri.starts_with(PREFIX))
}

/// The request that it names, if that can be used. Nothing else that the browser brought counts (RFC 9101 §6.3).
pub(super) fn open(reader: &Reader<'_>, naming: &AuthorizationRequest) -> Result<Option<AuthorizationRequest>, Error> {
    let (sealed, id) = (naming.get("request_uri").and_then(|uri| uri.strip_prefix(PREFIX)), naming.get("client_id"));
    let key = reader.data_key()?;
    let opened: Option<(u64, u64, AuthorizationRequest)> =
        sealed.zip(id).and_then(|(sealed, id)| key.unwrap(Purpose::PUSHED_REQUEST, id, sealed));
    let Some((opens_until_s, incarnation, request)) = opened else { return Ok(None) };
    let is_current = request.client(reader).is_some_and(|client| client.incarnation == incarnation);
    let is_spent = single_use(&request).ok_or(UNUSABLE)?.is_spent(reader)?;
    Ok((is_current && !is_spent && reader.now.seconds() < opens_until_s).then_some(request))
}

/// Only its client can push another, so the page leads there.
pub(super) fn unusable(reader: &Reader<'_>, request: &AuthorizationRequest) -> Result<NextStep, Error> {
    let client = request.client(reader).ok_or(UNUSABLE)?;
    // A redirect that the browser brought has not been checked.
    let checked = request.pushed().and(request.get("redirect_uri"));
    let app = checked.or(client.redirect_uris.first().map(String::as_str)).and_then(|uri| app_at(client, uri));
    let ways = vec![Way::App(app.ok_or(UNUSABLE)?)];
    Ok(Screen::Notice { news: News::Trouble, ways }.of(reader, &client.tenant).refusing(Some(UNUSABLE)))
}

/// Whether a request may have its code. One that was pushed gets it once, unless it `answers_form` that the same browser session
/// has just sent: a double click discards the first reply.
pub(super) async fn spend(
    store: &Store,
    call: &Call,
    request: &AuthorizationRequest,
    person: &Person,
    answers_form: bool,
) -> Result<bool, Error> {
    let Some(once) = single_use(request) else { return Ok(true) };
    let owner = format!("{} {}", person.tenant, person.subject);
    // A later code could outlast the record of the session that it opens, and so bring that back after its revocation.
    let period = store.now_ms() / REPEATS_WITHIN_MS;
    let names = [period, period.saturating_sub(1), period + 1].map(|period| format!("{} {period}", person.session));
    let receipts = names.each_ref().map(|name| SingleUse { name: ["answer", once.name[1], name], ..once });
    let call = store.peek(|reader| receipts[0].spent_by(reader, call, &owner))?;
    let is_first = store.spend(&call, &once, &owner, Occasion::Other, |reader| person.caller(reader)).await?;
    let is_repeat = |reader: &Reader<'_>| Ok(receipts.iter().any(|it| it.is_spent(reader) == Ok(true)));
    Ok(is_first || (answers_form && store.read(Consistency::Default, is_repeat).await?))
}

/// The session that a pushed request's code opens. It is the same for a form that is sent twice, so its codes are one.
pub(super) fn session_of(reader: &Reader<'_>, request: &AuthorizationRequest) -> Result<Option<SessionId>, Error> {
    request.pushed().map(|(name, _)| session_from(reader, [PREFIX, name])).transpose()
}

/// What a request must spend to get its code, if it was pushed.
fn single_use(request: &AuthorizationRequest) -> Option<SingleUse<'_>> {
    let (name, deadline_ms) = request.pushed()?;
    Some(SingleUse { name: ["request", name, ""], expires_at: Timestamp(deadline_ms) })
}
