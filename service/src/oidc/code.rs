//! Authorization codes, which are sealed and never stored. A code holds the id of the session that it will open, so the
//! session's own record is what says that the code has been spent.

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::Client;
use quorate_domain::{Session, SessionId};
use serde::{Deserialize, Serialize};

use super::request::Authorization;
use crate::base::{Error, Secret, random};
use crate::state::{Purpose, Reader};

const LIFETIME_MS: u64 = 60_000;

/// What a code says.
pub(crate) struct Code {
    /// The session to open.
    pub session: SessionId,
    /// The browser session that it comes from.
    pub parent: SessionId,
    pub expires_at_ms: u64,
    pub scope: String,
    pub audience: Vec<String>,
    pub nonce: Option<String>,
    /// PKCE's.
    pub challenge: Option<String>,
}

/// A sequence and not a map, to keep the code short.
#[derive(Serialize, Deserialize)]
struct Sealed(SessionIds, u64, Terms);

/// The session to open, and the browser session that it comes from.
type SessionIds = (String, String);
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
        &Sealed(sessions, reader.now.plus_ms(LIFETIME_MS).0, terms),
    )
}

impl Code {
    /// Nothing, unless it was issued for this client and this redirect.
    pub fn open(
        reader: &Reader<'_>,
        client: &Client,
        redirect_uri: &str,
        code: &Secret,
    ) -> Result<Option<Self>, Error> {
        let sealed =
            reader.data_key()?.unwrap(Purpose::AUTHORIZATION_CODE, &owner(client, redirect_uri), code.expose());
        Ok(sealed.and_then(|Sealed((session, parent), expires_at_ms, (scope, audience, nonce, challenge))| {
            let (session, parent) = SessionId::parse(&session).zip(SessionId::parse(&parent))?;
            Some(Self { session, parent, expires_at_ms, scope, audience, nonce, challenge })
        }))
    }
}

/// When the person of a browser session was last checked, in Unix time.
pub(crate) fn auth_time(session: &Session) -> u64 {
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
