//! Rotating and invalidating keys. When one of these returns, every node has stopped using the old key.

use quorate_domain::DEFAULT_TENANT;
use quorate_domain::model::{
    Algorithm, CleanKeys, InvalidateKey, KeyChange, KeyState, PutShare, ReplaceLeakedKey, RotateKey, ShareKind,
    command, outcome,
};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Keys;
use super::show::KeyInfo;
use crate::base::time::millis;
use crate::base::{Call, Error};
use crate::state::{Alg, Material};
use crate::tenancy::{AuthenticatedOperator, SharedWith, SuperOperator};

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rotation {
    /// ES256 if absent.
    pub alg: Option<Alg>,
    /// The tenant whose imported key of that algorithm, if it has one, is retired too; `default` if absent.
    pub tenant: Option<String>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeySharing {
    /// The tokens that it has signed for a tenant that is left out end. An empty list ends the sharing.
    pub tenants: SharedWith,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Rotated {
    /// The key that now signs.
    pub kid: String,
    /// Null for an algorithm's first key.
    pub previous_kid: Option<String>,
    pub alg: &'static str,
    pub public_pem: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Invalidated {
    pub invalidated: Vec<String>,
    /// After a leak, the key that signs in the leaked one's place, if any does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub active_kid: Option<String>,
}

impl Keys {
    pub async fn rotate(
        &self,
        call: &Call,
        operator: &AuthenticatedOperator,
        rotation: Rotation,
    ) -> Result<Rotated, Error> {
        let algorithm = rotation.alg.map_or(Algorithm::Es256, Algorithm::from);
        if algorithm == Algorithm::Hs256 {
            return Err(Error::Invalid("alg: a shared secret is not generated; import a new one instead".into()));
        }
        let tenant = rotation.tenant.as_deref().unwrap_or(DEFAULT_TENANT);
        // A chain is never removed, so one that this node knows of still exists.
        let has_chain =
            self.store.node().local(|state| state.key_ring().generated(algorithm, KeyState::Active).is_some());
        let first = if has_chain { None } else { Some(generate(algorithm).await?) };
        let next = generate(algorithm).await?;

        let outcome = self.store.act(call, operator, "key", |reader| {
            reader.view.tenant(tenant).ok_or(Error::NotFound("tenant"))?;
            let seal = |material: &Material| material.seal(None, KeyState::Next, reader.data_key()?);
            Ok(command::Kind::RotateKey(RotateKey {
                next: Some(seal(&next)?),
                first: first.as_ref().map(seal).transpose()?,
                tenant: tenant.to_owned(),
                cooldown_ms: millis(reader.settings.rotation_cooldown),
                max_retired: reader.settings.max_retired_keys,
                due_after_ms: 0,
            }))
        });
        let change = key_changed(call, operator, "key rotated", outcome.await?)?;
        let KeyInfo { kid, alg, public_pem, .. } = self.describe_change(&change)?;
        Ok(Rotated { kid, previous_kid: Some(change.previous_kid).filter(|kid| !kid.is_empty()), alg, public_pem })
    }

    pub async fn invalidate(&self, call: &Call, operator: &SuperOperator, kid: &str) -> Result<KeyInfo, Error> {
        let outcome = self.store.act(call, operator, "key", |reader| {
            reader.records()?.get(kid).ok_or(Error::NotFound("key"))?;
            Ok(command::Kind::InvalidateKey(InvalidateKey { kid: kid.into() }))
        });
        self.describe_change(&key_changed(call, operator, "key invalidated", outcome.await?)?)
    }

    /// Replaces whom an imported key is shared with.
    pub async fn share(
        &self,
        call: &Call,
        by: &SuperOperator,
        kid: &str,
        asked: &KeySharing,
    ) -> Result<KeyInfo, Error> {
        let outcome = self.store.act(call, by, "key", |reader| {
            reader.records()?.get(kid).ok_or(Error::NotFound("key"))?;
            let (kind, sharing) = (ShareKind::Key.into(), Some(asked.tenants.to_record(reader)?));
            Ok(command::Kind::PutShare(PutShare { kind, name: kid.to_owned(), sharing, owner: String::new() }))
        });
        outcome.await?;
        self.show(by, kid).await
    }

    /// Invalidates every retired key.
    pub async fn clean(&self, call: &Call, operator: &SuperOperator) -> Result<Invalidated, Error> {
        let outcome = self.store.act(call, operator, "key", |_| Ok(command::Kind::CleanKeys(CleanKeys {})));
        key_changed(call, operator, "retired keys invalidated", outcome.await?).map(Invalidated::new)
    }

    /// Invalidates a key in any state, and in the same step replaces it if it is in use.
    pub async fn replace_leaked(&self, call: &Call, operator: &SuperOperator, kid: &str) -> Result<Invalidated, Error> {
        let generated = self.store.read(Consistency::Default, |reader| {
            let key = reader.records()?.get(kid).ok_or(Error::NotFound("key"))?;
            Ok(key.tenant.is_empty().then(|| key.algorithm()))
        });
        let next = match generated.await? {
            Some(algorithm) => Some(generate(algorithm).await?),
            None => None,
        };
        let outcome = self.store.act(call, operator, "key", |reader| {
            let next = next.as_ref().map(|next| next.seal(None, KeyState::Next, reader.data_key()?)).transpose()?;
            Ok(command::Kind::ReplaceLeakedKey(ReplaceLeakedKey { kid: kid.to_owned(), next }))
        });
        key_changed(call, operator, "leaked key replaced", outcome.await?).map(Invalidated::new)
    }
}

impl Invalidated {
    fn new(change: KeyChange) -> Self {
        Self { invalidated: change.invalidated, active_kid: change.key.map(|key| key.kid) }
    }
}

pub(super) async fn generate(algorithm: Algorithm) -> Result<Material, Error> {
    let made = tokio::task::spawn_blocking(move || Material::generate(algorithm)).await;
    made.map_err(|_| Error::Internal("key generation was interrupted"))?
}

pub(super) fn key_changed(
    call: &Call,
    operator: &AuthenticatedOperator,
    event: &str,
    outcome: outcome::Kind,
) -> Result<KeyChange, Error> {
    let outcome::Kind::KeyChange(change) = outcome else { return Err(Error::WRONG_OUTCOME) };
    let (kid, correlation_id) = (change.key.as_ref().map(|key| key.kid.as_str()), &call.correlation_id);
    let invalidated = Some(change.invalidated.join(" ")).filter(|kids| !kids.is_empty());
    tracing::info!(kid, invalidated, operator = operator.username(), correlation_id, "{event}");
    Ok(change)
}
