//! The way back in when the last `super` password is lost: a request that proves possession of the cluster secret
//! without sending it.

use std::time::{SystemTime, UNIX_EPOCH};

use quorate_domain::model::{RecoverOperator, command};
use quorate_raft::ClusterSecret;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Operators;
use super::accounts::check_username;
use crate::base::time::millis;
use crate::base::{Call, Error, Secret};
use crate::state::{Mac, MasterKey};

const PROOF_WINDOW_MS: u64 = 300_000;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Recovery {
    username: String,
    /// The new password.
    password: Secret,
    /// Milliseconds since the Unix epoch. It must be within five minutes of now, and later than in any earlier proof.
    proved_at_ms: u64,
    /// A MAC of the other three, keyed from the cluster secret.
    proof: Secret,
}

impl Recovery {
    pub fn new(secret: &ClusterSecret, username: String, password: Secret) -> Self {
        let proved_at_ms = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis);
        let mut recovery = Self { username, password, proved_at_ms, proof: Secret::new(String::new()) };
        recovery.proof = Secret::new(hex::encode(recovery.mac(&MasterKey::new(secret, None)).bytes()));
        recovery
    }

    fn mac(&self, key: &MasterKey) -> Mac {
        key.recovery_proof(&[
            self.username.as_bytes(),
            self.password.expose().as_bytes(),
            &self.proved_at_ms.to_be_bytes(),
        ])
    }
}

impl Operators {
    /// Sets the operator's password, creating or unlocking the account and making it a `super`.
    pub async fn recover(&self, call: &Call, recovery: Recovery) -> Result<(), Error> {
        if !hex::decode(recovery.proof.expose())
            .is_ok_and(|proof| recovery.mac(self.store.master_key()).matches(&proof))
        {
            self.trail.note_stranger(call, "operator.recover", "", Error::InvalidLogin.code()).await;
            return Err(Error::InvalidProof("the proof was not made with this node's cluster secret"));
        }
        let Recovery { username, password, proved_at_ms, .. } = recovery;
        if self.store.now_ms().abs_diff(proved_at_ms) > PROOF_WINDOW_MS {
            return Err(Error::InvalidProof("the proof's time is more than five minutes from the cluster's"));
        }
        check_username(&username)?;
        let sealed_password_hash = self.seal_password(&username, password).await?;
        let command = RecoverOperator { username: username.clone(), sealed_password_hash, proved_at_ms };
        let ruling = self.store.propose(call, None, command::Kind::RecoverOperator(command)).await?;
        ruling.map_err(|refused| Error::refused(refused, "operator"))?;
        tracing::warn!(
            operator = username,
            correlation_id = call.correlation_id,
            "operator recovered with the cluster secret"
        );
        Ok(())
    }
}
