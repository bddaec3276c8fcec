//! An operator's session: logging in, renewing it and logging out.

use quorate_domain::model::{
    Logout, OperatorLogin, OperatorState, Refusal, RenewLogin, SessionLabel, command, outcome,
};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Operators;
use crate::base::time::{millis, rfc3339_ms};
use crate::base::{Call, Error, Secret, random};
use crate::state::store::ATTEMPTS;
use crate::state::{Party, Purpose};
use crate::tenancy::AuthenticatedOperator;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Login {
    pub username: String,
    pub password: Secret,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Renewal {
    pub revival_digest: Secret,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct OperatorTokens {
    /// The Bearer token for the admin routes.
    pub session_token: Secret,
    /// Renews the session, once.
    pub revival_digest: Secret,
    pub expires_at: String,
    pub renewals_left: u32,
}

/// The secrets of a session that is about to be opened or renewed.
struct Secrets {
    token: Secret,
    digest: Secret,
}

impl Operators {
    /// Opens a session. With `single-operator-session`, that ends the one before it.
    pub async fn log_in(&self, call: &Call, login: &Login) -> Result<OperatorTokens, Error> {
        let secrets = Secrets::new()?;
        for _ in 0..ATTEMPTS {
            let password_version =
                self.check_password(call, "operator.login", &login.username, &login.password).await?;
            let command = self.store.peek(|reader| {
                Ok::<_, Error>(OperatorLogin {
                    username: login.username.clone(),
                    password_version,
                    token_mac: reader.data_key()?.fingerprint(Purpose::OPERATOR_TOKEN, &secrets.token),
                    revival_digest_mac: reader.data_key()?.fingerprint(Purpose::REVIVAL_DIGEST, &secrets.digest),
                    ttl_ms: millis(reader.settings.operator_session_ttl),
                    max_renewals: reader.settings.max_session_renewals,
                    label: Some(SessionLabel {
                        id: hex::encode(random::bytes::<8>()?),
                        user_agent: call.user_agent.clone().unwrap_or_default(),
                        ..SessionLabel::default()
                    }),
                    keeps_others: !reader.settings.single_operator_session,
                })
            })?;
            match self.store.propose(call, None, command::Kind::OperatorLogin(command)).await? {
                Ok(outcome) => {
                    tracing::info!(
                        operator = login.username,
                        correlation_id = call.correlation_id,
                        "operator logged in"
                    );
                    return secrets.of(outcome);
                }
                Err(refused) if refused.reason() == Refusal::Stale => {}
                Err(refused) => return Err(Error::refused(refused, "operator")),
            }
        }
        Err(Error::Busy)
    }

    /// Replaces the session's token and digest, and extends it.
    pub async fn renew(
        &self,
        call: &Call,
        operator: &AuthenticatedOperator,
        renewal: &Renewal,
    ) -> Result<OperatorTokens, Error> {
        operator.in_person()?;
        let secrets = Secrets::new()?;
        let outcome = self.store.act(call, operator, "session", |reader| {
            let data_key = reader.data_key()?;
            Ok(command::Kind::RenewLogin(RenewLogin {
                presented_digest_mac: data_key.fingerprint(Purpose::REVIVAL_DIGEST, &renewal.revival_digest),
                token_mac: data_key.fingerprint(Purpose::OPERATOR_TOKEN, &secrets.token),
                revival_digest_mac: data_key.fingerprint(Purpose::REVIVAL_DIGEST, &secrets.digest),
                ttl_ms: millis(reader.settings.operator_session_ttl),
            }))
        });
        let outcome = outcome.await?;
        secrets.of(outcome)
    }

    pub async fn log_out(&self, call: &Call, operator: &AuthenticatedOperator) -> Result<(), Error> {
        operator.in_person()?;
        self.store.act(call, operator, "session", |_| Ok(command::Kind::Logout(Logout {}))).await.map(drop)
    }

    /// Returns the version of the password, if it is right. A wrong one is audited as an event of this `kind`.
    pub(super) async fn check_password(
        &self,
        call: &Call,
        kind: &str,
        username: &str,
        password: &Secret,
    ) -> Result<u64, Error> {
        let found = self.store.read(Consistency::Default, |reader| {
            let data_key = reader.data_key()?;
            let operator = reader.view.operator(username).filter(|operator| operator.state() != OperatorState::Deleted);
            let Some(operator) = operator else { return Ok(None) };
            let hash = data_key.open_text(Purpose::PASSWORD_HASH, username, &operator.sealed_password_hash)?;
            let familiar = call.address.is_some_and(|address| address.to_string() == operator.last_login_address);
            Ok(Some((hash, (operator.password_version, familiar))))
        });
        let (hash, account) = found.await?.unzip();
        let attempt = self.throttle.begin(
            self.store.instant(),
            username,
            call.address,
            account.is_some_and(|(_, familiar)| familiar),
        )?;
        if let (true, Some((version, _))) =
            (self.passwords.verify(Party::Operators, password.clone(), hash).await?, account)
        {
            attempt.succeeded();
            return Ok(version);
        }
        // An unknown name is left out: it is often a password typed into the wrong field.
        let (known, address) = (account.map(|_| username), call.address.map(tracing::field::display));
        tracing::warn!(operator = known, address, correlation_id = call.correlation_id, "operator login refused");
        self.trail.note_stranger(call, kind, known.unwrap_or_default(), Error::InvalidLogin.code()).await;
        Err(Error::InvalidLogin)
    }
}

impl Secrets {
    fn new() -> Result<Self, Error> {
        Ok(Self { token: random::secret("qos_")?, digest: random::secret("qod_")? })
    }

    fn of(self, outcome: outcome::Kind) -> Result<OperatorTokens, Error> {
        let outcome::Kind::OperatorSession(session) = outcome else { return Err(Error::WRONG_OUTCOME) };
        Ok(OperatorTokens {
            session_token: self.token,
            revival_digest: self.digest,
            expires_at: rfc3339_ms(session.expires_at_ms),
            renewals_left: session.renewals_left,
        })
    }
}
