//! The authorization code grant (RFC 6749 §4.1.3), with PKCE (RFC 7636).

use metrics::{Counter, counter};
use quorate_domain::SessionId;
use quorate_domain::model::{GrantType, OpenSession, Refusal, SessionDetails, SessionKind, command, outcome};

use crate::base::input::has_word;
use crate::base::{Call, Error, Secret};
use crate::oidc::code::auth_time;
use crate::oidc::id_token::id_token;
use crate::oidc::{Code, challenge_of};
use crate::state::{Proposal, Reader, Store};
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::issue::may_address;
use crate::tokens::{Signer, Tokens};

const EXPIRED: Error = Error::InvalidGrant("the code has expired");
const SIGNED_OUT: Error = Error::InvalidGrant("the person's sign-in has ended since the code was issued");

#[derive(Debug)]
pub struct CodeGrant {
    pub code: Secret,
    pub redirect_uri: String,
    pub code_verifier: Option<Secret>,
}

/// Spends codes.
#[derive(Clone)]
pub(crate) struct AuthorizationCodeHandler {
    store: Store,
    client_auth: ClientAuth,
    signer: Signer,
    replays: Counter,
}

impl AuthorizationCodeHandler {
    pub fn new(store: &Store, client_auth: &ClientAuth, signer: &Signer) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            signer: signer.clone(),
            replays: counter!("quorate_replays_total"),
        }
    }

    pub async fn grant(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        grant: &CodeGrant,
    ) -> Result<Tokens, Error> {
        let claim = self.signer.claim_to_issue(credentials);
        let (ruling, (id, tokens)) =
            self.store.write_signed(call, claim, |reader| self.prepare(reader, credentials, grant)).await?;
        let (session_id, client_id, correlation_id) = (id.to_string(), &credentials.id, &call.correlation_id);
        match ruling {
            Ok(outcome::Kind::Count(_)) => {
                tracing::info!(session_id, client_id, correlation_id, "session opened");
                tokens.ok_or(Error::WRONG_OUTCOME)
            }
            Ok(_) => {
                self.replays.increment(1);
                tracing::warn!(session_id, client_id, correlation_id, "authorization code replayed; session revoked");
                Err(Error::InvalidGrant("the code was already used, so the session that it opened has been revoked"))
            }
            Err(refused) if refused.reason() == Refusal::SessionExpired => Err(EXPIRED),
            Err(refused) if matches!(refused.reason(), Refusal::SessionEnded | Refusal::Locked) => Err(SIGNED_OUT),
            Err(refused) => Err(Error::refused(refused, "client")),
        }
    }

    fn prepare(
        &self,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        grant: &CodeGrant,
    ) -> Result<Proposal<(SessionId, Option<Tokens>)>, Error> {
        const UNKNOWN: Error =
            Error::InvalidGrant("the code is unknown, or was issued for another client or redirect_uri");
        let client = self.client_auth.identify(reader, credentials)?.with_grant(GrantType::AuthorizationCode)?;
        let code = Code::open(reader, &client, &grant.redirect_uri, &grant.code)?;
        let Code { session: id, parent, expires_at_ms, scope, audience, nonce, challenge } = code.ok_or(UNKNOWN)?;
        // RFC 7636 §4.6. A verifier without a challenge is refused too, or PKCE could be stripped (RFC 9700 §4.8).
        let long_enough =
            grant.code_verifier.as_ref().is_none_or(|verifier| (43..=128).contains(&verifier.expose().len()));
        if !long_enough || grant.code_verifier.as_ref().map(challenge_of) != challenge {
            return Err(Error::InvalidGrant(
                "the code_verifier does not match the code_challenge, or has not 43 to 128 characters",
            ));
        }
        let propose = |command: OpenSession, tokens| {
            let command =
                command::Kind::OpenSession(OpenSession { code_expires_at_ms: Some(expires_at_ms), ..command });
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
        let client = client.serving_grant(reader, &tenant)?;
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

        let (mut command, mut tokens) =
            self.signer.opening(reader, client, id, details.clone(), reader.settings.session_ttl)?;
        if has_word(&details.scope, "openid") {
            let (token, signed) = id_token(reader, &client, &details, &tokens, auth_time(&parent), nonce)?;
            (tokens.id_token, command.id_token) = (Some(token), Some(signed));
        }
        propose(command, Some(tokens))
    }
}
