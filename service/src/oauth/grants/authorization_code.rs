//! The authorization code grant (RFC 6749 §4.1.3), with PKCE (RFC 7636).

use metrics::{Counter, counter};
use quorate_domain::SessionId;
use quorate_domain::model::{Client, GrantType, OpenSession, SessionKind, command, outcome};

use super::sign_in::open_signed_in;
use crate::base::{Call, Error, Secret};
use crate::oidc::{Code, challenge_of};
use crate::state::{Proposal, Reader, Store};
use crate::tenancy::{AuthenticatedClient, ClientAuth, ClientCredentials};
use crate::tokens::{Signer, Tokens};

#[derive(Debug)]
pub struct CodeGrant {
    pub code: Secret,
    pub redirect_uri: Option<String>,
    /// Narrows the first access token to some of the code's audiences.
    pub resources: Vec<String>,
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
            Err(refused) => Err(Code::refused(refused)),
        }
    }

    fn prepare(
        &self,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        grant: &CodeGrant,
    ) -> Result<Proposal<(SessionId, Option<Tokens>)>, Error> {
        let client = self.client_auth.identify(reader, credentials)?.with_grant(GrantType::AuthorizationCode)?;
        let code = check(reader, &client, grant)?;
        let (id, expires_at_ms) = (code.session, code.expires_at_ms);
        let propose = |command: OpenSession, tokens| {
            let command =
                command::Kind::OpenSession(OpenSession { code_expires_at_ms: Some(expires_at_ms), ..command });
            Ok(Proposal { caller: client.caller(), command, keep: (id, tokens) })
        };
        // A replay ends the session however late it comes, and whatever else has changed.
        if reader.view.session(id).is_some() {
            return propose(OpenSession { id: id.0.to_vec(), ..OpenSession::default() }, None);
        }
        let (details, client, auth_time) = code.redeem(reader, client, SessionKind::Code)?;
        let (command, tokens) =
            open_signed_in(&self.signer, reader, client, code, details, auth_time, &grant.resources)?;
        propose(OpenSession { needs_consent: !client.skip_consent, ..command }, Some(tokens))
    }
}

/// The code, if this request may spend it, or replay it.
pub(super) fn check(reader: &Reader<'_>, client: &AuthenticatedClient<'_>, grant: &CodeGrant) -> Result<Code, Error> {
    let code = open(reader, client, grant)?;
    // RFC 7636 §4.6. A verifier without a challenge is refused too, or PKCE could be stripped (RFC 9700 §4.8).
    let long_enough = grant.code_verifier.as_ref().is_none_or(|verifier| (43..=128).contains(&verifier.expose().len()));
    if !long_enough || grant.code_verifier.as_ref().map(challenge_of) != code.challenge {
        return Err(Error::InvalidGrant(
            "the code_verifier does not match the code_challenge, or has not 43 to 128 characters",
        ));
    }
    // RFC 9449 §10
    if code.dpop_key.as_deref().is_some_and(|key| Some(key) != client.dpop_key()) {
        return Err(Error::InvalidGrant("the code is bound to a key (dpop_jkt), and needs a DPoP proof by it"));
    }
    if reader.view.session(code.session).is_none() {
        code.require_unexpired(reader)?;
    }
    Ok(code)
}

fn open(reader: &Reader<'_>, client: &Client, grant: &CodeGrant) -> Result<Code, Error> {
    let open = |redirect_uri| Code::open(reader, client, redirect_uri, &grant.code);
    match &grant.redirect_uri {
        // RFC 6749 §4.1.3
        None => open("")?.ok_or_else(|| Error::Invalid("the parameter redirect_uri is missing".into())),
        Some(uri) => {
            let implied = if client.redirect_uris == [uri.as_str()] { open("")? } else { None };
            let unknown = Error::InvalidGrant("the code is unknown, or was issued for another client or redirect_uri");
            implied.or(open(uri)?).ok_or(unknown)
        }
    }
}
