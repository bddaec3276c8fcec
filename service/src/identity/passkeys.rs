//! Passkeys (WebAuthn): asking a browser for one, and checking what it answers.
//!
//! A challenge is not stored. It travels sealed with the page, so any node can take the answer, and the write that the
//! answer leads to spends it. All tenants are one relying party: the issuer's host.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::second_factor::{Kind, PasskeyUse};
use quorate_domain::model::{Passkey, SecondFactor, User};
use quorate_domain::{TenantView, Timestamp};
use serde::{Deserialize, Serialize};
use serde_cbor_2::Value as Cbor;
use serde_json::{Value, json};
use webauthn_rs::prelude::{self as webauthn, Url, Uuid, Webauthn, WebauthnBuilder};

use crate::base::urls::is_loopback;
use crate::base::{Call, Error, Secret, random};
use crate::settings::Settings;
use crate::state::{Purpose, Reader, SingleUse};
use crate::tenancy::Brand;

const LIFETIME_MS: u64 = 30 * 60_000;
const MAX_ANSWER_BYTES: usize = 32 << 10;
/// WebAuthn §7.1
const MAX_ID_BYTES: usize = 1023;

const UNKNOWN: Error =
    Error::InvalidProof("that passkey does not sign in here; it may have been removed, or be another account's");
const REFUSED: Error = Error::InvalidProof("the passkey could not be checked; try again");
const FAILED: Error = Error::Internal("a passkey's challenge could not be made");

pub(crate) struct RelyingParty(Webauthn);

/// What a browser was asked to sign.
#[derive(Serialize, Deserialize)]
pub(crate) struct Challenge {
    state: webauthn::DiscoverableAuthentication,
    name: String,
    expires_at_ms: u64,
}

/// What a browser was asked to make a passkey for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Offer(webauthn::PasskeyRegistration);

/// A signature that is right. Whether it has been used is for the state machine to say.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PasskeyProof {
    tenant: String,
    pub user_id: String,
    id: Vec<u8>,
    counter: u32,
    challenge: String,
    expires_at_ms: u64,
}

impl RelyingParty {
    /// Browsers make passkeys only for a host name, and only over HTTPS or on `localhost`.
    pub fn of(settings: &Settings) -> Option<Self> {
        let issuer = Url::parse(&settings.issuer).ok().filter(|url| url.scheme() == "https" || is_loopback(url))?;
        let origin = issuer.join("/").ok()?;
        WebauthnBuilder::new(issuer.domain()?, &origin).and_then(WebauthnBuilder::build).ok().map(Self)
    }

    /// The options for `navigator.credentials.get`, as JSON. With no `allowed`, the person chooses among all that they have.
    pub fn challenge(&self, now: Timestamp, allowed: &[&Passkey]) -> Result<(Challenge, String), Error> {
        let (options, state) = self.0.start_discoverable_authentication().map_err(|_| FAILED)?;
        let mut options = json!(options.public_key);
        options["allowCredentials"] = descriptors(allowed);
        let name = hex::encode(random::bytes::<16>()?);
        Ok((Challenge { state, name, expires_at_ms: now.plus_ms(LIFETIME_MS).0 }, options.to_string()))
    }

    pub fn verify(
        &self,
        tenant: TenantView<'_, '_>,
        challenge: &Challenge,
        answer: &Secret,
    ) -> Result<PasskeyProof, Error> {
        let answer: webauthn::PublicKeyCredential = parse(answer)?;
        let stored = tenant.passkey(answer.get_credential_id()).ok_or(UNKNOWN)?;
        let key: webauthn::Passkey = serde_json::from_str(&stored.credential_json)
            .map_err(|_| Error::Internal("a stored passkey could not be read"))?;
        let checked = self.0.finish_discoverable_authentication_v2(&answer, challenge.state.clone(), &key);
        Ok(PasskeyProof {
            counter: checked.map_err(refused)?.counter(),
            tenant: stored.tenant.clone(),
            user_id: stored.user_id.clone(),
            id: stored.id.clone(),
            challenge: challenge.name.clone(),
            expires_at_ms: challenge.expires_at_ms,
        })
    }

    /// The options for `navigator.credentials.create`, as JSON.
    pub fn offer(&self, reader: &Reader<'_>, user: &User) -> Result<(Offer, String), Error> {
        let (tenant, profile) = (reader.tenant(&user.tenant)?, user.profile());
        let whose = [user.tenant.as_bytes(), user.id.as_bytes(), &user.created_at_ms.to_be_bytes()];
        let handle = reader.data_key()?.mac(Purpose::PASSKEY_HANDLE, &whose);
        let handle = Uuid::from_bytes(handle.bytes().first_chunk().copied().ok_or(FAILED)?);
        let name = [&profile.email, &profile.username].into_iter().find(|name| !name.is_empty()).unwrap_or(&user.id);
        // A person may have one address in two tenants, and their device lists both passkeys under one host.
        let name = Brand::of(&tenant).name.map_or_else(|| name.clone(), |tenant| format!("{name} ({tenant})"));
        let (options, state) = self.0.start_passkey_registration(handle, &name, &name, None).map_err(|_| FAILED)?;
        let mut options = json!(options.public_key);
        options["excludeCredentials"] = descriptors(&tenant.passkeys_of(&user.id));
        // A security key that has no room left still serves as a second step.
        options["authenticatorSelection"]["residentKey"] = "preferred".into();
        Ok((Offer(state), options.to_string()))
    }

    /// The state machine says whose it is, and refuses an id that is taken.
    pub fn register(&self, Offer(state): &Offer, answer: &Secret, name: String) -> Result<Passkey, Error> {
        let mut answer: webauthn::RegisterPublicKeyCredential = parse(answer)?;
        answer.response.attestation_object = unattested(&answer.response.attestation_object).ok_or(REFUSED)?;
        let key = self.0.finish_passkey_registration(&answer, state).map_err(refused)?;
        let id = Some(key.cred_id().to_vec()).filter(|id| (1..=MAX_ID_BYTES).contains(&id.len())).ok_or(REFUSED)?;
        Ok(Passkey { id, name, credential_json: json!(key).to_string(), ..Passkey::default() })
    }
}

impl PasskeyProof {
    pub(super) fn for_user(&self, tenant: TenantView<'_, '_>, user: &User) -> Result<SecondFactor, Error> {
        let is_theirs = |passkey: &&Passkey| passkey.tenant == self.tenant && passkey.user_id == user.id;
        tenant.passkey(&self.id).filter(is_theirs).filter(|_| self.user_id == user.id).ok_or(UNKNOWN)?;
        Ok(SecondFactor { kind: Some(Kind::Passkey(PasskeyUse { id: self.id.clone(), counter: self.counter })) })
    }

    pub(super) fn spent_by(&self, reader: &Reader<'_>, call: &Call) -> Result<Call, Error> {
        let once = SingleUse { name: ["passkey", &self.challenge, ""], expires_at: Timestamp(self.expires_at_ms) };
        once.spent_by(reader, call, &format!("{} {}", self.tenant, self.user_id))
    }
}

/// Nothing rests on what make a device says that it is, so the certificates that a stranger sends are never parsed.
fn unattested(attestation: &[u8]) -> Option<Vec<u8>> {
    let mut members: BTreeMap<String, Cbor> = serde_cbor_2::from_slice(attestation).ok()?;
    members.extend([("fmt".into(), Cbor::Text("none".into())), ("attStmt".into(), Cbor::Map(BTreeMap::new()))]);
    serde_cbor_2::to_vec(&members).ok()
}

fn descriptors(passkeys: &[&Passkey]) -> Value {
    passkeys.iter().map(|passkey| json!({ "type": "public-key", "id": URL_SAFE_NO_PAD.encode(&passkey.id) })).collect()
}

fn parse<T: serde::de::DeserializeOwned>(answer: &Secret) -> Result<T, Error> {
    let answer = Some(answer.expose()).filter(|answer| answer.len() <= MAX_ANSWER_BYTES);
    answer.and_then(|answer| serde_json::from_str(answer).ok()).ok_or(REFUSED)
}

fn refused(error: webauthn::WebauthnError) -> Error {
    tracing::info!(reason = %error, "a passkey was refused");
    REFUSED
}
