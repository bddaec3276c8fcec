//! Pushed authorization requests (RFC 9126).
//!
//! A `request_uri` is the request itself, sealed, so pushing costs no write. It is spent when it gets its code, and not
//! when it is opened, so that a page can be reloaded (§4).

use quorate_domain::model::Occasion;
use quorate_domain::{Person, SessionId, Timestamp};
use quorate_raft::{Consistency, Unavailable};
use serde::Serialize;
use utoipa::ToSchema;

use super::request::AuthorizationRequest;
use super::{BackChannel, documents};
use crate::base::input::require;
use crate::base::{Call, Error, Rejection, Secret, random};
use crate::state::{Actor, Purpose, Reader, SingleUse, Store};
use crate::tenancy::ClientCredentials;
use crate::tokens::DpopProof;

const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// For the browser to arrive.
const OPENS_FOR_S: u64 = 90;
/// For the person to sign in, after which its spending need not be remembered.
const FINISHES_WITHIN_MS: u64 = 30 * 60_000;

pub(super) const UNUSABLE: Error = Error::Denied {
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

/// The request that it names. Nothing else that the browser brought counts (RFC 9101 §6.3).
pub(super) fn open(reader: &Reader<'_>, naming: &AuthorizationRequest) -> Result<AuthorizationRequest, Error> {
    let (sealed, id) = (naming.get("request_uri").and_then(|uri| uri.strip_prefix(PREFIX)), naming.get("client_id"));
    let key = reader.data_key()?;
    let opened = sealed.zip(id).and_then(|(sealed, id)| key.unwrap(Purpose::PUSHED_REQUEST, id, sealed));
    let (opens_until_s, incarnation, request): (u64, u64, AuthorizationRequest) = opened.ok_or(UNUSABLE)?;
    let is_current = request.client(reader).is_some_and(|client| client.incarnation == incarnation);
    let is_spent = single_use(&request).ok_or(UNUSABLE)?.is_spent(reader)?;
    (is_current && !is_spent && reader.now.seconds() < opens_until_s).then_some(request).ok_or(UNUSABLE)
}

/// Lets a request have its code. One that was pushed gets it once, unless it `answers_form` that the same browser session
/// has sent before: a double click discards the first reply.
pub(super) async fn spend(
    store: &Store,
    call: &Call,
    request: &AuthorizationRequest,
    person: &Person,
    answers_form: bool,
) -> Result<(), Error> {
    let Some(once) = single_use(request) else { return Ok(()) };
    let (owner, session) = (format!("{} {}", person.tenant, person.subject), person.session.to_string());
    let receipt = SingleUse { name: ["answer", once.name[1], &session], ..once };
    let call = store.peek(|reader| receipt.spent_by(reader, call, &owner))?;
    let is_first = store.spend(&call, &once, &owner, Occasion::Other, |reader| person.caller(reader)).await?;
    let may_have = is_first || (answers_form && store.read(Consistency::Default, |it| receipt.is_spent(it)).await?);
    may_have.then_some(()).ok_or(UNUSABLE)
}

/// The session that a pushed request's code opens. It is the same for a form that is sent twice, so its codes are one.
pub(super) fn session_of(reader: &Reader<'_>, request: &AuthorizationRequest) -> Result<Option<SessionId>, Error> {
    let Some((name, _)) = request.pushed() else { return Ok(None) };
    let mac = reader.data_key()?.mac(Purpose::SIGN_IN_ATTEMPT, &[PREFIX.as_bytes(), name.as_bytes()]);
    Ok(mac.bytes().first_chunk().copied().map(SessionId))
}

/// What a request must spend to get its code, if it was pushed.
fn single_use(request: &AuthorizationRequest) -> Option<SingleUse<'_>> {
    let (name, deadline_ms) = request.pushed()?;
    Some(SingleUse { name: ["request", name, ""], expires_at: Timestamp(deadline_ms) })
}
