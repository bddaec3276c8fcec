//! The device grant (RFC 8628 §3.4, §3.5). A device that must go on waiting is told so from this node's own state.

use std::sync::Arc;

use quorate_domain::SessionId;
use quorate_domain::model::device_grant::Decision;
use quorate_domain::model::{DeviceGrant, GrantType, OpenSession, Refusal, SessionKind, command};
use quorate_raft::Consistency;

use super::sign_in::open_signed_in;
use crate::base::{Call, Error, Secret};
use crate::infra::Windows;
use crate::oidc::Code;
use crate::oidc::device::{DeviceCode, POLL_INTERVAL};
use crate::state::{Proposal, Reader, Store};
use crate::tenancy::{AuthenticatedClient, ClientAuth, ClientCredentials};
use crate::tokens::{Signer, Tokens};

const UNKNOWN: Error = Error::InvalidGrant("the device_code is unknown, has been used, or is another client's");

/// Answers the devices that poll.
#[derive(Clone)]
pub(crate) struct DeviceCodeHandler {
    store: Store,
    client_auth: ClientAuth,
    signer: Signer,
    /// Each node paces only those that poll it.
    polls: Arc<Windows<SessionId>>,
}

impl DeviceCodeHandler {
    pub fn new(store: &Store, client_auth: &ClientAuth, signer: &Signer) -> Self {
        // A little less, for a request that the network has delayed less than the one before.
        let polls = Arc::new(Windows::new(POLL_INTERVAL * 4 / 5));
        Self { store: store.clone(), client_auth: client_auth.clone(), signer: signer.clone(), polls }
    }

    /// Fails unless the device has been approved.
    pub async fn await_approval(&self, credentials: &ClientCredentials, code: &Secret) -> Result<(), Error> {
        let waiting = self.store.read(Consistency::Default, |reader| {
            let (_, code, grant) = self.find(reader, credentials, code)?;
            Ok(grant.decision.is_none().then_some(code.session))
        });
        match waiting.await?.map(|session| self.polls.count(session, self.store.instant()).0) {
            None => Ok(()),
            Some(1) => Err(Error::protocol("authorization_pending", "the person has yet to decide")),
            Some(_) => Err(Error::protocol("slow_down", "polls are too close together; add five seconds between them")),
        }
    }

    pub async fn grant(&self, call: &Call, credentials: &ClientCredentials, code: &Secret) -> Result<Tokens, Error> {
        let claim = self.signer.claim_to_issue(credentials);
        let (ruling, tokens) =
            self.store.write_signed(call, claim, |reader| self.prepare(reader, credentials, code)).await?;
        ruling.map_err(|refused| match refused.reason() {
            Refusal::SessionExpired => expired(),
            _ => Code::refused(refused),
        })?;
        let (client_id, correlation_id) = (&credentials.id, &call.correlation_id);
        tracing::info!(session_id = tokens.session_id, client_id, correlation_id, "session opened");
        Ok(tokens)
    }

    fn prepare(
        &self,
        reader: &Reader<'_>,
        credentials: &ClientCredentials,
        code: &Secret,
    ) -> Result<Proposal<Tokens>, Error> {
        let (client, code, grant) = self.find(reader, credentials, code)?;
        let Some(Decision::ApprovedIn(parent)) = &grant.decision else { return Err(UNKNOWN) };
        // An approval is a code that the cluster keeps, since the device has no other way to get it.
        let approval = Code {
            session: code.session,
            parent: SessionId::from_bytes(parent).ok_or(UNKNOWN)?,
            expires_at_ms: grant.expires_at_ms,
            scope: grant.scope.clone(),
            audience: grant.audience.clone(),
            nonce: None,
            challenge: None,
            dpop_key: None,
        };
        let (mut details, client, auth_time) = approval.redeem(reader, client, SessionKind::Device)?;
        details.device_json.clone_from(&grant.device_json);
        let (command, tokens) = open_signed_in(&self.signer, reader, client, approval, details, auth_time, &[])?;
        let command = command::Kind::OpenSession(OpenSession { device_grant: grant.id.clone(), ..command });
        Ok(Proposal { caller: client.caller(), command, keep: tokens })
    }

    /// The grant, if it is waiting or approved.
    fn find<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
        code: &Secret,
    ) -> Result<(AuthenticatedClient<'a>, DeviceCode, &'a DeviceGrant), Error> {
        let client = self.client_auth.identify(reader, credentials)?.with_grant(GrantType::DeviceCode)?;
        let code = DeviceCode::open(reader, &client, code)?.ok_or(UNKNOWN)?;
        let grant = reader.view.device_grant(&code.grant).filter(|grant| grant.session_id == code.session.0);

        match grant {
            Some(DeviceGrant { decision: Some(Decision::Denied(_)), .. }) => {
                Err(Error::protocol("access_denied", "the person did not consent"))
            }
            Some(grant) if reader.now.0 < grant.expires_at_ms => Ok((client, code, grant)),
            None if reader.view.session(code.session).is_some() => Err(UNKNOWN),
            _ => Err(expired()),
        }
    }
}

fn expired() -> Error {
    Error::protocol("expired_token", "the device_code has expired; start again")
}
