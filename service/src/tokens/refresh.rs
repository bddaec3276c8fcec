//! Spending a refresh token (RFC 6749 §6). Whether it has been spent before is for the state machine to say.

use std::time::Duration;

use metrics::{Counter, counter};
use quorate_domain::model::{Basis, GrantType, Refresh, Refusal, Rotation, ShareKind, command, outcome};
use quorate_domain::{Session, SessionId, ShareId};
use quorate_raft::Priority;

use super::issue::{Issued, Tokens, choose_scope, narrow_audience};
use super::refresh_token::RefreshToken;
use super::sessions::Generation;
use super::signer::Signer;
use crate::base::time::millis;
use crate::base::{Call, Error, Secret};
use crate::state::{Party, Proposal, Purpose, Reader, Store};
use crate::tenancy::AuthenticatedClient;

pub(crate) const UNKNOWN_REFRESH_TOKEN: Error =
    Error::InvalidGrant("the refresh token is unknown, has expired, or is another client's");
const MAX_IDEMPOTENCY_KEY_BYTES: usize = 255;

#[derive(Debug, Default)]
pub struct RefreshRequest {
    pub refresh_token: Secret,
    /// Narrows the new access token to part of the session's scope.
    pub scope: Option<String>,
    /// The same, for its audiences.
    pub resources: Vec<String>,
    /// A retry with the same key gets the same successor instead of counting as a replay.
    pub idempotency_key: Option<Secret>,
}

/// The session, its client, and the tokens to hand out or the reason that there are none.
type Prepared = (SessionId, String, Result<Tokens, Error>);

/// Rotates refresh tokens, and detects their reuse.
#[derive(Clone)]
pub(crate) struct Refresher {
    store: Store,
    signer: Signer,
    replays: Counter,
}

impl Refresher {
    pub fn new(store: &Store, signer: &Signer) -> Self {
        Self { store: store.clone(), signer: signer.clone(), replays: counter!("quorate_replays_total") }
    }

    /// `client` says whose token it must be.
    pub async fn refresh(
        &self,
        call: &Call,
        request: &RefreshRequest,
        client: impl for<'a> Fn(&Reader<'a>) -> Result<AuthenticatedClient<'a>, Error> + Sync,
    ) -> Result<Tokens, Error> {
        let claim = self.store.peek(|reader| {
            let party =
                client(reader).map_or(Party::Strangers, |client| Party::Tenant(tenant_of(reader, client, request)));
            party.claim(Priority::Normal, reader.settings)
        });
        let written = self.store.write_signed(call, claim, |reader| self.prepare(reader, client(reader)?, request));
        let (ruling, (session, client_id, tokens)) = written.await?;
        let rotation = match ruling {
            Ok(outcome::Kind::Rotation(rotation)) => Rotation::try_from(rotation).unwrap_or_default(),
            Ok(_) => Rotation::Unspecified,
            Err(refused) if refused.reason() == Refusal::NotFound => return Err(UNKNOWN_REFRESH_TOKEN),
            Err(refused) => return Err(tokens.err().unwrap_or_else(|| Error::refused(refused, "session"))),
        };
        let (session_id, correlation_id) = (session.to_string(), &call.correlation_id);
        match rotation {
            Rotation::Advanced | Rotation::Repeated => {
                let repeated = rotation == Rotation::Repeated;
                tracing::info!(session_id, client_id, repeated, correlation_id, "session refreshed");
                tokens
            }
            Rotation::Replayed => {
                self.replays.increment(1);
                tracing::warn!(session_id, client_id, correlation_id, "refresh token replayed; session revoked");
                Err(Error::InvalidGrant("the refresh token was already used, so its session has been revoked"))
            }
            Rotation::Unspecified => Err(Error::WRONG_OUTCOME),
        }
    }

    /// Makes the successor of the token presented, whichever generation that is. It is handed out only if the state
    /// machine agrees.
    fn prepare(
        &self,
        reader: &Reader<'_>,
        client: AuthenticatedClient<'_>,
        request: &RefreshRequest,
    ) -> Result<Proposal<Prepared>, Error> {
        let client = client.with_grant(GrantType::RefreshToken)?;
        let key = request.idempotency_key.as_ref().map(|key| key.expose().as_bytes());
        if key.is_some_and(|key| !(1..=MAX_IDEMPOTENCY_KEY_BYTES).contains(&key.len())) {
            return Err(Error::Invalid(format!(
                "the idempotency key must have 1 to {MAX_IDEMPOTENCY_KEY_BYTES} bytes"
            )));
        }
        let presented = RefreshToken::parse(request.refresh_token.expose());
        let presented = presented.ok_or(Error::InvalidGrant("this is not a refresh token"))?;
        let session = presented.own_session(reader, client)?.ok_or(UNKNOWN_REFRESH_TOKEN)?;
        check_standing(&session, client)?;
        let client = client.serving_session(reader, &session)?;

        let (token, basis, tokens) =
            match self.successor(reader, client, &session, presented.generation.saturating_add(1), request) {
                Ok((issued, basis)) => (Some(issued.signed), basis, Ok(issued.tokens)),
                // A replay ends the family even if no successor could have been made for it.
                Err(error) if presented.generation != session.generation => (None, None, Err(error)),
                Err(error) => return Err(error),
            };
        let data_key = reader.data_key()?;
        let retry_mac =
            key.map(|key| data_key.mac(Purpose::IDEMPOTENCY_KEY, &[&session.id.0, key]).bytes()[..16].to_vec());
        let command = Refresh {
            session_id: session.id.0.to_vec(),
            generation: presented.generation,
            retry_mac: retry_mac.unwrap_or_default(),
            token,
            basis,
            leeway_ms: millis(reader.settings.leeway),
            refresh_ttl_ms: millis(reader.settings.refresh_ttl(&client)),
        };
        Ok(Proposal {
            caller: client.caller(),
            command: command::Kind::Refresh(command),
            keep: (session.id, client.id.clone(), tokens),
        })
    }

    fn successor(
        &self,
        reader: &Reader<'_>,
        client: AuthenticatedClient<'_>,
        session: &Session,
        generation: u64,
        request: &RefreshRequest,
    ) -> Result<(Issued, Option<Basis>), Error> {
        // What the client has lost since the session was opened, the session loses too.
        let mut details = session.details();
        let shares: Option<Vec<_>> = details.shares.iter().map(|id| ShareId::from_bytes(id)).collect();
        shares.filter(|shares| reader.view.shares_stand(shares, client.tenant)).ok_or(Error::SESSION_ENDED)?;
        details.audience.retain(|audience| reader.view.may_address(&client, audience));
        if details.audience.is_empty() {
            return Err(Error::InvalidGrant("the client no longer has the session's audience"));
        }
        let mut granted: Vec<String> = details.scope.split_ascii_whitespace().map(str::to_owned).collect();
        granted.retain(|scope| reader.view.allows_scope(&client, scope));
        // Libraries repeat the scope of their authorization request, with whatever that passed over.
        let known = |scope: &&str| !details.kind().is_from_browser() || reader.view.allows_scope(&client, scope);
        let asked =
            request.scope.as_ref().map(|asked| asked.split_ascii_whitespace().filter(known).collect::<Vec<_>>());
        let asked = asked.map(|known| known.join(" ")).filter(|known| !known.is_empty()).or(request.scope.clone());
        details.scope = choose_scope(&granted, asked.as_deref())?;
        let details = narrow_audience(details, &request.resources)?;

        let remaining = Duration::from_secs(session.ends_at.seconds().saturating_sub(reader.now.seconds()));
        if remaining.is_zero() {
            return Err(Error::InvalidGrant("the session has reached the end of its lifetime"));
        }
        self.signer.mint(
            reader,
            &Generation {
                client,
                details: &details,
                id: session.id,
                salt: session.salt,
                number: generation,
                remaining,
            },
        )
    }
}

/// Whose turn a refresh takes. A shared client's is that of its session's tenant.
fn tenant_of<'a>(reader: &Reader<'a>, client: AuthenticatedClient<'a>, request: &RefreshRequest) -> &'a str {
    let serving = || {
        reader.view.share(ShareKind::Client, &client.id)?;
        let session = RefreshToken::parse(request.refresh_token.expose())?.own_session(reader, client).ok()??;
        client.serving_session(reader, &session).ok()
    };
    serving().unwrap_or(client).tenant
}

/// Without its key a bound token is not even a replay, so whoever steals one cannot end the session (RFC 9449 §5).
pub(crate) fn check_standing(session: &Session, client: AuthenticatedClient<'_>) -> Result<(), Error> {
    if session.ending.is_some() {
        return Err(Error::SESSION_ENDED);
    }
    let bound_to = client.public.then(|| session.details().dpop_key).filter(|key| !key.is_empty());
    let is_held = bound_to.is_none_or(|key| Some(key.as_str()) == client.dpop_key());
    is_held
        .then_some(())
        .ok_or(Error::InvalidGrant("the refresh token is bound to a key, and needs a DPoP proof by it"))
}
