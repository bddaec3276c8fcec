//! Authorization codes, which are sealed and never stored. A code holds the id of the session that it will open, so the
//! session's own record is what says that the code has been spent.

use quorate_domain::model::{Client, Refusal, Refused, SessionDetails, SessionKind};
use quorate_domain::{Session, SessionId};
use serde::{Deserialize, Serialize};

use super::request::Authorization;
use crate::base::jwk::base64_sha256;
use crate::base::{Error, Secret, random};
use crate::state::{Purpose, Reader};
use crate::tenancy::AuthenticatedClient;

const LIFETIME_MS: u64 = 60_000;
const EXPIRED: Error = Error::InvalidGrant("the code has expired");
const SIGNED_OUT: Error = Error::InvalidGrant("the person's sign-in has ended since the code was issued");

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
    /// The thumbprint of the only key that may redeem it.
    pub dpop_key: Option<String>,
}

/// A sequence and not a map, to keep the code short. Without the last, release 1 can read it too.
#[derive(Serialize, Deserialize)]
struct Sealed(SessionIds, u64, Terms, #[serde(default, skip_serializing_if = "Option::is_none")] Option<String>);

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
    let session = super::pushed::session_of(reader, request)?.map_or_else(|| random::bytes().map(SessionId), Ok)?;
    let sessions = (session.to_string(), parent.to_string());
    let terms = (scopes.join(" "), audience.clone(), given("nonce"), given("code_challenge"));
    let owner = owner(client, request.named_redirect().unwrap_or_default());
    let sealed = Sealed(sessions, reader.now.plus_ms(LIFETIME_MS).0, terms, given("dpop_jkt"));
    let code = reader.data_key()?.wrap(Purpose::AUTHORIZATION_CODE, &owner, &sealed)?;
    Ok(if Client::is_document_id(&client.id) {
        Secret::new(format!("{}.{}", code.expose(), client.tenant))
    } else {
        code
    })
}

impl Code {
    /// A code for a metadata document says whose record of that it opens for.
    pub fn tenant_of(code: &Secret) -> Option<&str> {
        code.expose().split_once('.').map(|(_, tenant)| tenant)
    }

    /// Nothing, unless it was issued for this client and this redirect, which is empty if the request named none.
    pub fn open(
        reader: &Reader<'_>,
        client: &Client,
        redirect_uri: &str,
        code: &Secret,
    ) -> Result<Option<Self>, Error> {
        let tenant = if Client::is_document_id(&client.id) { format!(".{}", client.tenant) } else { String::new() };
        let code = code.expose().strip_suffix(&tenant).unwrap_or_default();
        let sealed = reader.data_key()?.unwrap(Purpose::AUTHORIZATION_CODE, &owner(client, redirect_uri), code);
        Ok(sealed.and_then(
            |Sealed((session, parent), expires_at_ms, (scope, audience, nonce, challenge), dpop_key)| {
                let (session, parent) = SessionId::parse(&session).zip(SessionId::parse(&parent))?;
                Some(Self { session, parent, expires_at_ms, scope, audience, nonce, challenge, dpop_key })
            },
        ))
    }

    /// The session to open, its client acting for its tenant, and when its person was last checked.
    pub fn redeem<'a>(
        &self,
        reader: &Reader<'a>,
        client: AuthenticatedClient<'a>,
        kind: SessionKind,
    ) -> Result<(SessionDetails, AuthenticatedClient<'a>, u64), Error> {
        self.require_unexpired(reader)?;
        if !self.audience.iter().all(|name| reader.view.may_address(&client, name))
            || !self.scope.split_terminator(' ').all(|scope| reader.view.allows_scope(&client, scope))
        {
            return Err(Error::InvalidGrant("the client no longer has the code's scope or audience"));
        }
        let parent = reader.view.session(self.parent).filter(|parent| parent.ending.is_none()).ok_or(SIGNED_OUT)?;
        let SessionDetails { tenant, subject, of_user, backend_sid, device_json, factors, browser, .. } =
            parent.details();
        let client = client.serving_grant(reader, &tenant)?;
        if kind.is_from_code() && !client.skip_consent && !reader.tenant(&tenant)?.has_consent(&subject, &client, &[]) {
            return Err(Error::InvalidGrant("the person has withdrawn their consent since the code was issued"));
        }
        let details = SessionDetails {
            tenant,
            subject,
            of_user,
            backend_sid,
            device_json,
            factors,
            // A device is not the browser that approved it.
            browser: if kind.is_from_code() { browser } else { Vec::new() },
            kind: kind.into(),
            client_id: client.id.clone(),
            scope: self.scope.clone(),
            audience: self.audience.clone(),
            parent: parent.id.0.to_vec(),
            ..SessionDetails::default()
        };
        Ok((details, client, auth_time(&parent).min(reader.now.seconds())))
    }

    pub fn require_unexpired(&self, reader: &Reader<'_>) -> Result<(), Error> {
        (reader.now.0 < self.expires_at_ms).then_some(()).ok_or(EXPIRED)
    }

    /// Why the state machine would not open a code's session.
    pub fn refused(refused: Refused) -> Error {
        match refused.reason() {
            Refusal::SessionExpired => EXPIRED,
            Refusal::SessionEnded | Refusal::Locked => SIGNED_OUT,
            _ => Error::refused(refused, "client"),
        }
    }
}

/// When the person of a browser session was last checked, in Unix time.
pub(super) fn auth_time(session: &Session) -> u64 {
    session.details().authenticated_at_s.unwrap_or(u64::MAX).min(session.created_at.seconds())
}

/// RFC 7636 §4.2
pub fn challenge_of(verifier: &Secret) -> String {
    base64_sha256(verifier.expose())
}

/// A code opens only for the client and the redirect that it was issued for.
fn owner(client: &Client, redirect_uri: &str) -> String {
    format!("{} {redirect_uri}", client.incarnation)
}
