//! Operator sign-in.

use quorate_domain::Timestamp;
use quorate_domain::model::{OperatorLogin, Refusal, command, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::consensus::ATTEMPTS;
use crate::time::{millis, rfc3339};
use crate::vault::Purpose;
use crate::{Call, Error, Secret, Service, random};

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Login {
    pub username: String,
    pub password: Secret,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct OperatorTokens {
    /// The Bearer token for the admin routes.
    pub session_token: Secret,
    pub revival_digest: Secret,
    pub expires_at: String,
}

impl Service {
    /// Opens the operator's session, which ends the one before it.
    pub async fn operator_login(&self, call: &Call, login: &Login) -> Result<OperatorTokens, Error> {
        let (session_token, revival_digest) = (random::secret("qos_")?, random::secret("qod_")?);
        let (username, correlation_id) = (&login.username, &call.correlation_id);
        for _ in 0..ATTEMPTS {
            let found = self.read(Consistency::Default, |reader| {
                let data_key = reader.data_key()?;
                let Some(operator) = reader.view.operator(username) else { return Ok(None) };
                let hash = data_key.open(Purpose::PASSWORD_HASH, username, &operator.sealed_password_hash)?;
                let mac =
                    |purpose, secret: &Secret| data_key.mac(purpose, &[secret.expose().as_bytes()]).bytes().to_vec();
                let command = OperatorLogin {
                    username: username.clone(),
                    password_version: operator.password_version,
                    token_mac: mac(Purpose::OPERATOR_TOKEN, &session_token),
                    revival_digest_mac: mac(Purpose::REVIVAL_DIGEST, &revival_digest),
                    ttl_ms: millis(reader.settings.operator_session_ttl),
                };
                Ok(Some((Secret::new(String::from_utf8_lossy(&hash).into_owned()), command)))
            });
            let (hash, command) = found.await?.unzip();
            let right = self.passwords.verify(login.password.clone(), hash).await?;
            let Some(command) = command.filter(|_| right) else {
                // The name is left out: it is often a password typed into the wrong field.
                tracing::warn!(
                    address = call.address.map(tracing::field::display),
                    correlation_id,
                    "operator login refused"
                );
                return Err(Error::InvalidLogin);
            };
            match self.propose(call, None, command::Kind::OperatorLogin(command)).await? {
                Ok(outcome::Kind::OperatorSession(session)) => {
                    tracing::info!(operator = username, correlation_id, "operator logged in");
                    let expires_at = rfc3339(Timestamp(session.expires_at_ms));
                    return Ok(OperatorTokens { session_token, revival_digest, expires_at });
                }
                Ok(_) => return Err(Error::WRONG_OUTCOME),
                Err(refused) if refused.reason() == Refusal::Stale => {}
                Err(refused) => return Err(Error::refused(refused, "operator")),
            }
        }
        Err(Error::Busy)
    }
}
