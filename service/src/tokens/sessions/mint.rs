//! The tokens of one generation of a session, and the command that opens it. Every kind of session goes through here.

use std::time::Duration;

use quorate_domain::model::{Basis, GrantType, OpenSession, SessionDetails, SessionKind};
use quorate_domain::{Salt, SessionId, ShareId};
use serde_json::{Map, Value, json};

use crate::base::input::given;
use crate::base::time::millis;
use crate::base::{Call, Error, random};
use crate::state::Reader;
use crate::tenancy::AuthenticatedClient;
use crate::tokens::Tokens;
use crate::tokens::claims::{
    access_claims, policy_claims, qualified, rights_omitted, shows_roles, sign_in_claims, sign_what_fits,
    sign_with_rights, subject_of,
};
use crate::tokens::issue::{Draft, Issued, narrow_audience};
use crate::tokens::refresh_token::RefreshToken;
use crate::tokens::shares::shares_for;
use crate::tokens::signer::Signer;

/// Room for the generation in `jti` to grow, so that a session that can be opened can also be refreshed.
const GENERATION_HEADROOM_BYTES: usize = 16;
/// Browsers keep 4,096 bytes of name and value.
const MAX_COOKIE_BYTES: usize = 4050;

/// One generation of a session, before it is signed.
pub(crate) struct Generation<'a> {
    pub client: AuthenticatedClient<'a>,
    pub details: &'a SessionDetails,
    pub id: SessionId,
    pub salt: Salt,
    pub number: u64,
    /// What is left of the session's lifetime.
    pub remaining: Duration,
}

impl Signer {
    /// A local user's claims are made afresh each time, from the records that the basis names.
    pub fn mint(&self, reader: &Reader<'_>, generation: &Generation<'_>) -> Result<(Issued, Option<Basis>), Error> {
        let Generation { client, details, id, salt, number, remaining } = *generation;
        let (mut subject, mut claims, mut rights, mut basis) = (details.subject.as_str(), Map::new(), Map::new(), None);
        if details.kind() != SessionKind::Client {
            let tenant = reader.tenant(&details.tenant)?;
            let user =
                details.of_user.then(|| tenant.user(&details.subject).ok_or(Error::SESSION_ENDED)).transpose()?;
            if let Some(user) = user {
                (subject, claims) =
                    (subject_of(user, &client, details), access_claims(tenant, user, &client, details, id));
                rights = match shows_roles(&client, &details.scope) {
                    true => policy_claims(tenant.policies_in_force(user), &client),
                    false => rights_omitted(),
                };
            }
            claims.extend(given(&details.backend_sid).map(|sid| ("backend_sid".to_owned(), sid.into())));
            basis = Some(tenant.basis(user));
        } else if !details.claims_json.is_empty() {
            claims = serde_json::from_str(&details.claims_json)
                .map_err(|_| Error::Internal("a session's claims could not be read"))?;
        }
        let subject = qualified(subject, &client, details);
        let mut shares = shares_for(reader, &client, client.tenant, &details.audience)?;
        let earlier = details.shares.iter().filter_map(|id| ShareId::from_bytes(id));
        shares.extend(earlier.filter(|id| !shares.contains(id)).collect::<Vec<_>>());
        let impersonation = details.kind() == SessionKind::Impersonation;
        let sign = |mut claims: Map<String, Value>, headroom: usize| {
            claims.extend(sign_in_claims(details));
            let issued = self.issue(
                reader,
                Draft {
                    client,
                    subject: &subject,
                    audience: &details.audience,
                    scope: &details.scope,
                    jti: jti_of(id, details, number),
                    sid: Some(id.to_string()),
                    backend_sid: &details.backend_sid,
                    shares: shares.clone(),
                    lifetime: if impersonation {
                        remaining
                    } else {
                        reader.settings.access_ttl(&client).min(remaining)
                    },
                    extends_key: impersonation,
                    claims,
                },
            )?;
            let size = issued.tokens.access_token.expose().len();
            if details.in_cookies && size > MAX_COOKIE_BYTES {
                return Err(Error::Invalid(format!(
                    "the token would be {size} bytes, and a cookie holds {MAX_COOKIE_BYTES}"
                )));
            }
            reader.settings.check_token_size(size + headroom).map(|()| issued)
        };
        let headroom = if number == 0 { GENERATION_HEADROOM_BYTES } else { 0 };
        let mut issued = match details.kind() {
            SessionKind::Client => sign(claims, headroom)?,
            _ => sign_what_fits(claims, |claims| sign_with_rights(claims, &rights, |all| sign(all, headroom)))?,
        };
        if details.kind() == SessionKind::Client || (client.has_grant(GrantType::RefreshToken) && !impersonation) {
            issued.tokens.refresh_token = Some(RefreshToken::encode(reader.data_key()?, id, salt, number));
            issued.tokens.refresh_expires_in = reader.settings.refresh_ttl(&client).min(remaining).as_secs();
        }
        Ok((issued, basis))
    }

    /// The command that opens a session of at most `lifetime`, and its first tokens.
    pub fn opening(
        &self,
        reader: &Reader<'_>,
        client: AuthenticatedClient<'_>,
        id: SessionId,
        details: SessionDetails,
        lifetime: Duration,
    ) -> Result<(OpenSession, Tokens), Error> {
        self.opening_for(reader, client, id, details, lifetime, &[])
    }

    /// The same, where the first access token is only for these of the session's audiences.
    pub fn opening_for(
        &self,
        reader: &Reader<'_>,
        client: AuthenticatedClient<'_>,
        id: SessionId,
        details: SessionDetails,
        lifetime: Duration,
        resources: &[String],
    ) -> Result<(OpenSession, Tokens), Error> {
        let shares =
            shares_for(reader, &client, client.tenant, &details.audience)?.iter().map(|id| id.0.into()).collect();
        // RFC 9449 §5: a confidential client's refresh tokens are bound to its credentials instead.
        let dpop_key = client.dpop_key().filter(|_| client.public).unwrap_or_default().to_owned();
        let details = SessionDetails { jti_is_sid: client.profile().jti_is_sid, shares, dpop_key, ..details };
        let salt = Salt(random::bytes()?);
        let narrowed = (!resources.is_empty()).then(|| narrow_audience(details.clone(), resources)).transpose()?;
        let first = narrowed.as_ref().unwrap_or(&details);
        let (issued, basis) =
            self.mint(reader, &Generation { client, details: first, id, salt, number: 0, remaining: lifetime })?;
        // A client's own session outlasts the access token, and the client can be told of its end only while ours does.
        let awaits_logout = details.kind() == SessionKind::Code && !client.backchannel_logout_uri.is_empty();
        let lasting = issued.tokens.refresh_token.is_some() || awaits_logout;
        let command = OpenSession {
            id: id.0.to_vec(),
            salt: salt.0.to_vec(),
            details: Some(details),
            token: Some(issued.signed),
            refresh_ttl_ms: if lasting { millis(reader.settings.refresh_ttl(&client)) } else { 0 },
            session_ttl_ms: millis(lifetime),
            max_sessions: reader.settings.max_sessions_per_subject,
            session_quota: reader.settings.quotas.sessions,
            basis,
            ..OpenSession::default()
        };
        Ok((command, issued.tokens))
    }
}

pub(super) fn jti_of(id: SessionId, details: &SessionDetails, generation: u64) -> String {
    if details.jti_is_sid { id.to_string() } else { id.jti(generation) }
}

/// The device of a person whom Quorate signs in.
pub(crate) fn device_of(call: &Call) -> String {
    json!({ "user_agent": call.user_agent, "address": call.address }).to_string()
}
