//! Rotating keys on a schedule. The leader asks, and the state machine decides whether the rotation is still due, so
//! it happens once however leadership moves.

use std::time::Duration;

use quorate_domain::model::{Algorithm, KeyState, Refusal, RotateKey, command};

use super::Keys;
use super::manage::generate;
use crate::base::time::millis;
use crate::base::{Call, Error};

const POLL: Duration = Duration::from_millis(500);
/// A refusal is audited, and is unlikely to be cured at once.
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(600);

impl Keys {
    pub(crate) async fn rotate_on_schedule(&self) {
        let interval = self.store.settings().key_rotation_interval;
        while !interval.is_zero() {
            tokio::time::sleep(POLL).await;
            let Some(algorithm) = self.overdue(millis(interval)).filter(|_| self.store.node().is_leader()) else {
                continue;
            };
            match self.rotate_if_due(algorithm, millis(interval)).await {
                Ok(()) => {}
                Err(error @ Error::Conflict { .. }) => {
                    tracing::warn!(%error, alg = algorithm.name(), "a scheduled rotation was refused");
                    tokio::time::sleep(PAUSE_AFTER_REFUSAL.min(interval)).await;
                }
                Err(error) => tracing::warn!(%error, alg = algorithm.name(), "a scheduled rotation failed"),
            }
        }
    }

    /// The algorithm that has waited longest, if it has waited long enough.
    fn overdue(&self, interval_ms: u64) -> Option<Algorithm> {
        let ring = self.store.node().local(|state| state.key_ring().clone());
        let active = ring.keys().filter(|key| key.state() == KeyState::Active && key.tenant.is_empty());
        let oldest = active.min_by_key(|key| key.activated_at_ms)?;
        (oldest.activated_at_ms?.saturating_add(interval_ms) <= self.store.now_ms()).then(|| oldest.algorithm())
    }

    async fn rotate_if_due(&self, algorithm: Algorithm, due_after_ms: u64) -> Result<(), Error> {
        let material = generate(algorithm).await?;
        let next = Some(self.store.peek(|reader| material.seal(None, KeyState::Next, reader.data_key()?))?);
        let command = RotateKey {
            next,
            due_after_ms,
            max_retired: self.store.settings().max_retired_keys,
            ..RotateKey::default()
        };
        match self.store.propose(&Call::job("rotation"), None, command::Kind::RotateKey(command)).await? {
            Ok(_) => tracing::info!(alg = algorithm.name(), "key rotated on schedule"),
            Err(refused) if refused.reason() == Refusal::NotDue => {}
            Err(refused) => return Err(Error::refused(refused, "key")),
        }
        Ok(())
    }
}
