//! Authorization codes (RFC 6749 §4.1.3). A code holds the id of the session that it will open, so the session's own
//! record is what says that the code has been spent.

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::{Client, OpenSession, Refusal, SessionDetails, SessionKind, command, outcome};
use quorate_domain::{GRANT_AUTHORIZATION_CODE, Session, SessionId};
use serde::{Deserialize, Serialize};

use super::request::Authorization;
use crate::consensus::{Proposal, Reader};
use crate::issue::may_address;
use crate::vault::Purpose;
use crate::{Call, ClientCredentials, Error, Secret, Service, Tokens, random};

const LIFETIME_MS: u64 = 60_000;
const EXPIRED: Error = Error::InvalidGrant("the code has expired");
const SIGNED_OUT: Error = Error::InvalidGrant("the person's sign-in has ended since the code was issued");

#[derive(Debug)]
pub struct CodeGrant {
    pub code: Secret,
    pub redirect_uri: String,
    pub code_verifier: Option<Secret>,
}

/// A sequence and not a map, to keep the code short.
#[derive(Serialize, Deserialize)]
struct Code(Sessions, u64, Terms);

/// The session to open, and the browser session that it comes from.
type Sessions = (String, String);
/// The scope, the audience, the nonce and the PKCE challenge.
type Terms = (String, Vec<String>, Option<String>, Option<String>);

pub(super) fn issue(
    reader: &Reader<'_>,
    authorization: &Authorization<'_>,
    parent: SessionId,
) -> Result<Secret, Error> {
    let Authorization { request, client, scopes, audience, .. } = authorization;
    let given = |name| request.get(name).map(str::to_owned);
    let sessions = (SessionId(random::bytes()?).to_string(), parent.to_string());
    let terms = (scopes.join(" "), audience.clone(), given("nonce"), given("code_challenge"));
    let owner = owner(client, request.get("redirect_uri").unwrap_or_default());
    reader.data_key()?.wrap(
        Purpose::AUTHORIZATION_CODE,
        &owner,
        &Code(sessions, reader.now.plus_ms(LIFETIME_MS).0, terms),
    )
}

impl Service {
    pub async fn spend_code(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        grant: &CodeGrant,
    ) -> Result<Tokens, Error> {
        let claim = self.claim_to_issue(credentials);
        let (ruling, (id, tokens)) =
            self.write_signed(call, claim, |reader| prepare(reader, credentials, grant)).await?;
        let (session_id, client_id, correlation_id) = (id.to_string(), &credentials.id, &call.correlation_id);
        match ruling {
            Ok(outcome::Kind::Count(_)) => {
                tracing::info!(session_id, client_id, correlation_id, "session opened");
                tokens.ok_or(Error::WRONG_OUTCOME)
            }
            Ok(_) => {
                self.counters.replays.increment(1);
                tracing::warn!(session_id, client_id, correlation_id, "authorization code replayed; session revoked");
                Err(Error::InvalidGrant("the code was already used, so the session that it opened has been revoked"))
            }
            Err(refused) if refused.reason() == Refusal::SessionExpired => Err(EXPIRED),
            Err(refused) if matches!(refused.reason(), Refusal::SessionEnded | Refusal::Locked) => Err(SIGNED_OUT),
            Err(refused) => Err(Error::refused(refused, "client")),
        }
    }
}

fn prepare(
    reader: &Reader<'_>,
    credentials: &ClientCredentials,
    grant: &CodeGrant,
) -> Result<Proposal<(SessionId, Option<Tokens>)>, Error> {
    const UNKNOWN: Error = Error::InvalidGrant("the code is unknown, or was issued for another client or redirect_uri");
    let client = reader.identify(credentials)?.with_grant(GRANT_AUTHORIZATION_CODE)?;
    let code = reader.data_key()?.unwrap(
        Purpose::AUTHORIZATION_CODE,
        &owner(&client, &grant.redirect_uri),
        grant.code.expose(),
    );
    let Code((id, parent), expires_at_ms, (scope, audience, nonce, challenge)) = code.ok_or(UNKNOWN)?;
    let (id, parent) = SessionId::parse(&id).zip(SessionId::parse(&parent)).ok_or(UNKNOWN)?;
    // RFC 7636 §4.6. A verifier without a challenge is refused too, or PKCE could be stripped (RFC 9700 §4.8).
    let long_enough = grant.code_verifier.as_ref().is_none_or(|verifier| (43..=128).contains(&verifier.expose().len()));
    if !long_enough || grant.code_verifier.as_ref().map(challenge_of) != challenge {
        return Err(Error::InvalidGrant(
            "the code_verifier does not match the code_challenge, or has not 43 to 128 characters",
        ));
    }
    let propose = |command: OpenSession, tokens| {
        let command = command::Kind::OpenSession(OpenSession { code_expires_at_ms: Some(expires_at_ms), ..command });
        Ok(Proposal { caller: client.caller(), command, keep: (id, tokens) })
    };
    // A replay ends the session however late it comes, and whatever else has changed.
    if reader.view.session(id).is_some() {
        return propose(OpenSession { id: id.0.to_vec(), ..OpenSession::default() }, None);
    }
    if expires_at_ms <= reader.now.0 {
        return Err(EXPIRED);
    }
    if !audience.iter().all(|name| may_address(&client, name))
        || !scope.split_terminator(' ').all(|scope| client.allows_scope(scope))
    {
        return Err(Error::InvalidGrant("the client no longer has the code's scope or audience"));
    }
    let parent = reader.view.session(parent).filter(|parent| parent.ending.is_none()).ok_or(SIGNED_OUT)?;
    let SessionDetails { tenant, subject, of_user, backend_sid, device_json, .. } = parent.details();
    let (kind, client_id) = (SessionKind::Code.into(), client.id.clone());
    let details = SessionDetails {
        tenant,
        subject,
        of_user,
        backend_sid,
        device_json,
        kind,
        client_id,
        scope,
        audience,
        parent: parent.id.0.to_vec(),
        ..SessionDetails::default()
    };

    let (mut command, mut tokens) = reader.opening(client, id, details.clone(), reader.settings.session_ttl)?;
    if details.scope.split(' ').any(|scope| scope == "openid") {
        let (id_token, signed) = reader.id_token(&client, &details, &tokens, auth_time(&parent), nonce)?;
        (tokens.id_token, command.id_token) = (Some(id_token), Some(signed));
    }
    propose(command, Some(tokens))
}

/// When the person of a browser session was last checked, in Unix time.
pub(super) fn auth_time(session: &Session) -> u64 {
    session.details().authenticated_at_s.unwrap_or(u64::MAX).min(session.created_at.seconds())
}

/// RFC 7636 §4.2
pub fn challenge_of(verifier: &Secret) -> String {
    URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, verifier.expose().as_bytes()))
}

/// A code opens only for the client and the redirect that it was issued for.
fn owner(client: &Client, redirect_uri: &str) -> String {
    format!("{} {redirect_uri}", client.incarnation)
}
