//! Sealing and MACs. The cluster secret opens the data key, and the data key protects everything else, so a disk or
//! a backup holds no usable secret without the cluster secret.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{constant_time, hkdf, hmac};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::Vault;
use quorate_raft::ClusterSecret;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::base::{Error, Secret, random};

const FAILED: Error = Error::Internal("a cryptographic operation failed");

/// What a sealed value or a MAC is for. One made for one purpose is useless for any other. These labels are part of
/// the stored format.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Purpose(&'static str);

impl Purpose {
    const DATA_KEY: Self = Self("data key");
    const RECOVERY: Self = Self("operator recovery");
    pub const PRIVATE_KEY: Self = Self("private key");
    pub const PASSWORD_HASH: Self = Self("password hash");
    pub const FIRST_PASSWORD: Self = Self("first password");
    pub const CLIENT_SECRET: Self = Self("client secret");
    pub const REFRESH_TOKEN: Self = Self("refresh token");
    pub const ACCESS_TOKEN: Self = Self("access token");
    pub const IDEMPOTENCY_KEY: Self = Self("idempotency key");
    pub const OPERATOR_TOKEN: Self = Self("operator token");
    pub const REVIVAL_DIGEST: Self = Self("revival digest");
    pub const USER_PASSWORD_HASH: Self = Self("user password hash");
    pub const OTP_SECRET: Self = Self("otp secret");
    pub const RECOVERY_CODE: Self = Self("recovery code");
    pub const BACKEND_SECRET: Self = Self("backend secret");
    pub const PROVIDER_SECRET: Self = Self("provider secret");
    pub const VALIDATION_SECRET: Self = Self("validation secret");
    pub const PROVIDER_KEY: Self = Self("provider key");
    pub const UPSTREAM_TOKENS: Self = Self("upstream tokens");
    pub const BROWSER_SESSION: Self = Self("browser session");
    pub const BROWSER_MEMORY: Self = Self("browser memory");
    pub const BROWSER_ID: Self = Self("browser id");
    pub const SIGN_IN_ATTEMPT: Self = Self("sign-in attempt");
    pub const ACCOUNT_TICKET: Self = Self("account ticket");
    pub const PASSKEY_HANDLE: Self = Self("passkey handle");
    pub const GATEWAY_SESSION: Self = Self("gateway session");
    pub const GATEWAY_STATE: Self = Self("gateway state");
    pub const AUTHORIZATION_CODE: Self = Self("authorization code");
    pub const SIGN_IN_TICKET: Self = Self("sign-in ticket");
    pub const SIGN_OUT_TICKET: Self = Self("sign-out ticket");
    pub const SIGN_OUT_RETURN: Self = Self("sign-out return");
    pub const VERIFY_LINK: Self = Self("verify link");
    pub const CONFIRM_LINK: Self = Self("confirm link");
    pub const RESET_LINK: Self = Self("reset link");
    pub const RESET_RECEIPT: Self = Self("reset receipt");
    pub const WEBHOOK_SECRET: Self = Self("webhook secret");
    pub const API_KEY: Self = Self("api key");
    pub const USER_CODE: Self = Self("user code");
    pub const DEVICE_CODE: Self = Self("device code");
    pub const PUSHED_REQUEST: Self = Self("pushed request");
    pub const DPOP_NONCE: Self = Self("dpop nonce");
    pub const SINGLE_USE: Self = Self("single use");
    pub const RATE_LIMIT: Self = Self("rate limit");

    /// Binds a sealed value to its purpose and to the record that holds it.
    fn of(self, owner: &str) -> Aad<Vec<u8>> {
        Aad::from([self.0.as_bytes(), &[0], owner.as_bytes()].concat())
    }
}

/// The keys that are derived from the cluster secret.
pub(crate) struct MasterKey {
    sealing: Zeroizing<[u8; 32]>,
    /// While the secret is being changed, the data key may still be sealed with this.
    previous: Option<Zeroizing<[u8; 32]>>,
    recovery: hmac::Key,
}

impl MasterKey {
    pub fn new(secret: &ClusterSecret, previous: Option<&ClusterSecret>) -> Self {
        let sealing = |secret: &ClusterSecret| secret.derive("master key");
        let recovery = hmac::Key::new(hmac::HMAC_SHA256, &*secret.derive("operator recovery"));
        Self { sealing: sealing(secret), previous: previous.map(sealing), recovery }
    }

    /// Makes a new data key, and the record that holds it.
    pub fn create_vault(&self) -> Result<(Vault, DataKey), Error> {
        let key = Zeroizing::new(random::bytes::<32>()?);
        Ok((self.seal(&*key)?, DataKey::new(&*key)?))
    }

    pub fn open_vault(&self, vault: &Vault) -> Result<DataKey, Error> {
        DataKey::new(&self.open(vault)?)
    }

    /// Whether the current secret alone opens `vault`.
    pub fn sealed(&self, vault: Option<&Vault>) -> bool {
        vault.is_some_and(|vault| open_data_key(&self.sealing, vault).is_ok())
    }

    /// The same data key, sealed with the current secret. If it already is, the record stays as it is.
    pub fn reseal(&self, vault: &Vault) -> Result<Vault, Error> {
        if self.sealed(Some(vault)) { Ok(vault.clone()) } else { self.seal(&self.open(vault)?) }
    }

    /// Proves that whoever vouches for `parts` holds the cluster secret.
    pub fn recovery_proof(&self, parts: &[&[u8]]) -> Mac {
        mac(&self.recovery, Purpose::RECOVERY, parts)
    }

    fn seal(&self, data_key: &[u8]) -> Result<Vault, Error> {
        Ok(Vault { sealed_data_key: seal(&cipher(&*self.sealing)?, Purpose::DATA_KEY, "", data_key)? })
    }

    fn open(&self, vault: &Vault) -> Result<Zeroizing<Vec<u8>>, Error> {
        let with = |key| open_data_key(key, vault);
        with(&self.sealing).or_else(|error| self.previous.as_deref().map_or(Err(error), with))
    }
}

pub(crate) struct DataKey {
    cipher: LessSafeKey,
    mac: hmac::Key,
}

impl DataKey {
    fn new(key: &[u8]) -> Result<Self, Error> {
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, b"quorate data key").extract(key);
        let cipher = root.expand(&[b"seal"], &AES_256_GCM).map_err(|_| FAILED)?;
        let mac = root.expand(&[b"mac"], hmac::HMAC_SHA256).map_err(|_| FAILED)?;
        Ok(Self { cipher: LessSafeKey::new(cipher.into()), mac: mac.into() })
    }

    pub fn seal(&self, purpose: Purpose, owner: &str, plain: &[u8]) -> Result<Vec<u8>, Error> {
        seal(&self.cipher, purpose, owner, plain)
    }

    pub fn open(&self, purpose: Purpose, owner: &str, sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
        open(&self.cipher, purpose, owner, sealed)
    }

    pub fn open_text(&self, purpose: Purpose, owner: &str, sealed: &[u8]) -> Result<Secret, Error> {
        Ok(Secret::new(String::from_utf8_lossy(&self.open(purpose, owner, sealed)?).into_owned()))
    }

    /// Seals a value for a caller to carry and bring back, to any node, so that the cluster need not store it.
    ///
    /// Strangers can have any number of these made, and random nonces are safe for only 2^32 uses of a key. So each has
    /// a key of its own.
    pub fn wrap(&self, purpose: Purpose, owner: &str, value: &impl Serialize) -> Result<Secret, Error> {
        let (salt, plain) = (random::bytes::<16>()?, Zeroizing::new(serde_json::to_vec(value).map_err(|_| FAILED)?));
        let sealed = seal(&cipher(self.mac(purpose, &[&salt]).bytes())?, purpose, owner, &plain)?;
        Ok(Secret::new(URL_SAFE_NO_PAD.encode([&salt[..], &sealed].concat())))
    }

    pub fn unwrap<T: DeserializeOwned>(&self, purpose: Purpose, owner: &str, wrapped: &str) -> Option<T> {
        let bytes = URL_SAFE_NO_PAD.decode(wrapped).ok()?;
        let (salt, sealed) = bytes.split_first_chunk::<16>()?;
        let cipher = cipher(self.mac(purpose, &[salt]).bytes()).ok()?;
        serde_json::from_slice(&open(&cipher, purpose, owner, sealed).ok()?).ok()
    }

    /// The MAC under which a token is kept.
    pub fn fingerprint(&self, purpose: Purpose, token: &Secret) -> Vec<u8> {
        self.mac(purpose, &[token.expose().as_bytes()]).bytes().to_vec()
    }

    pub fn mac(&self, purpose: Purpose, parts: &[&[u8]]) -> Mac {
        mac(&self.mac, purpose, parts)
    }
}

pub(crate) struct Mac(hmac::Tag);

impl Mac {
    pub fn bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    pub fn matches(&self, other: &[u8]) -> bool {
        constant_time::verify_slices_are_equal(self.bytes(), other).is_ok()
    }
}

fn mac(key: &hmac::Key, purpose: Purpose, parts: &[&[u8]]) -> Mac {
    let mut context = hmac::Context::with_key(key);
    for part in [purpose.0.as_bytes()].iter().chain(parts) {
        context.update(&(part.len() as u64).to_be_bytes());
        context.update(part);
    }
    Mac(context.sign())
}

fn open_data_key(key: &[u8; 32], vault: &Vault) -> Result<Zeroizing<Vec<u8>>, Error> {
    open(&cipher(key)?, Purpose::DATA_KEY, "", &vault.sealed_data_key)
}

fn cipher(key: &[u8]) -> Result<LessSafeKey, Error> {
    UnboundKey::new(&AES_256_GCM, key).map(LessSafeKey::new).map_err(|_| FAILED)
}

/// A random nonce, then the ciphertext and its tag.
fn seal(cipher: &LessSafeKey, purpose: Purpose, owner: &str, plain: &[u8]) -> Result<Vec<u8>, Error> {
    let nonce = random::bytes::<NONCE_LEN>()?;
    let mut sealed = [&nonce, plain].concat();
    let body = &mut sealed[NONCE_LEN..];
    let tag = cipher.seal_in_place_separate_tag(Nonce::assume_unique_for_key(nonce), purpose.of(owner), body);
    sealed.extend_from_slice(tag.map_err(|_| FAILED)?.as_ref());
    Ok(sealed)
}

fn open(cipher: &LessSafeKey, purpose: Purpose, owner: &str, sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
    let (nonce, body) = sealed.split_first_chunk::<NONCE_LEN>().ok_or(Error::Sealed)?;
    let mut plain = Zeroizing::new(body.to_vec());
    let opened = cipher.open_in_place(Nonce::assume_unique_for_key(*nonce), purpose.of(owner), &mut plain);
    let length = opened.map_err(|_| Error::Sealed)?.len();
    plain.truncate(length);
    Ok(plain)
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    fn master_key() -> MasterKey {
        MasterKey::new(&ClusterSecret::parse(&ClusterSecret::generate().unwrap()).unwrap(), None)
    }

    pub fn data_key() -> DataKey {
        master_key().create_vault().unwrap().1
    }

    #[test]
    fn a_sealed_value_opens_only_with_its_secret_purpose_and_owner() {
        let master = master_key();
        let (vault, key) = master.create_vault().unwrap();
        let sealed = key.seal(Purpose::PRIVATE_KEY, "k1", b"plain").unwrap();

        let key = master.open_vault(&vault).unwrap();
        assert_eq!(*key.open(Purpose::PRIVATE_KEY, "k1", &sealed).unwrap(), b"plain");
        assert!(key.open(Purpose::PRIVATE_KEY, "k2", &sealed).is_err());
        assert!(key.open(Purpose::PASSWORD_HASH, "k1", &sealed).is_err());
        assert!(master_key().open_vault(&vault).is_err());
    }

    #[test]
    fn a_mac_depends_on_where_its_parts_divide() {
        let key = data_key();
        let mac = key.mac(Purpose::CLIENT_SECRET, &[b"ab", b"c"]);
        assert!(mac.matches(key.mac(Purpose::CLIENT_SECRET, &[b"ab", b"c"]).bytes()));
        assert!(!mac.matches(key.mac(Purpose::CLIENT_SECRET, &[b"a", b"bc"]).bytes()));
        assert!(!mac.matches(key.mac(Purpose::REFRESH_TOKEN, &[b"ab", b"c"]).bytes()));
    }
}
