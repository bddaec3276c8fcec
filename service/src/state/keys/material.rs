//! What differs between algorithms: making a key, signing, verifying and publishing.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    self, ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P256K1_SHA256_FIXED_SIGNING as SECP256K1, EcdsaKeyPair,
    Ed25519KeyPair, KeyPair, ParsedPublicKey, RSA_PKCS1_SHA256,
};
use aws_lc_rs::{digest, hmac, rsa};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use jsonwebtoken::DecodingKey;
use quorate_domain::model::{Algorithm, Key, KeyState};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use zeroize::Zeroizing;

use crate::base::{Error, random};
use crate::state::vault::{DataKey, Purpose};

const BAD_KEY: Error = Error::Internal("a signing key could not be made or read");

/// A signing algorithm, as callers name it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum Alg {
    ES256,
    RS256,
    EdDSA,
    HS256,
    /// For Tenjin alone. Its keys are not in the JWKS.
    #[serde(rename = "ES256-secp256k1")]
    Es256Secp256k1,
}

impl Alg {
    pub(crate) fn of(algorithm: Algorithm) -> Option<Self> {
        [Self::ES256, Self::RS256, Self::EdDSA, Self::HS256, Self::Es256Secp256k1]
            .into_iter()
            .find(|alg| Algorithm::from(*alg) == algorithm)
    }
}

impl From<Alg> for Algorithm {
    fn from(alg: Alg) -> Self {
        match alg {
            Alg::ES256 => Self::Es256,
            Alg::RS256 => Self::Rs256,
            Alg::EdDSA => Self::Eddsa,
            Alg::HS256 => Self::Hs256,
            Alg::Es256Secp256k1 => Self::Es256Secp256k1,
        }
    }
}

/// A key in the clear.
pub(crate) struct Material {
    pub algorithm: Algorithm,
    public: Vec<u8>,
    /// PKCS#8, or the shared secret.
    private: Zeroizing<Vec<u8>>,
}

impl Material {
    /// An RSA key takes long, so call this off the request threads.
    pub fn generate(algorithm: Algorithm) -> Result<Self, Error> {
        let made = match algorithm {
            Algorithm::Es256 => EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).ok().and_then(Self::ecdsa),
            Algorithm::Es256Secp256k1 => EcdsaKeyPair::generate(&SECP256K1).ok().and_then(Self::secp256k1),
            Algorithm::Rs256 => rsa::KeyPair::generate(rsa::KeySize::Rsa2048).ok().and_then(Self::rsa),
            Algorithm::Eddsa => Ed25519KeyPair::generate().ok().and_then(Self::ed25519),
            Algorithm::Hs256 | Algorithm::Unspecified => None,
        };
        made.ok_or(BAD_KEY)
    }

    pub fn ecdsa(pair: EcdsaKeyPair) -> Option<Self> {
        Some(Self::new(Algorithm::Es256, pair.public_key().as_ref(), pair.to_pkcs8v1().ok()?.as_ref()))
    }

    pub fn secp256k1(pair: EcdsaKeyPair) -> Option<Self> {
        Self::ecdsa(pair).map(|material| Self { algorithm: Algorithm::Es256Secp256k1, ..material })
    }

    pub fn rsa(pair: rsa::KeyPair) -> Option<Self> {
        Some(Self::new(Algorithm::Rs256, pair.public_key().as_ref(), pair.as_der().ok()?.as_ref()))
    }

    pub fn ed25519(pair: Ed25519KeyPair) -> Option<Self> {
        Some(Self::new(Algorithm::Eddsa, pair.public_key().as_ref(), pair.to_pkcs8v1().ok()?.as_ref()))
    }

    pub fn new(algorithm: Algorithm, public: &[u8], private: &[u8]) -> Self {
        Self { algorithm, public: public.to_vec(), private: Zeroizing::new(private.to_vec()) }
    }

    /// Without a `kid` the key is named by the start of its thumbprint (RFC 7638), or at random if it is a secret.
    pub fn seal(&self, kid: Option<&str>, state: KeyState, data_key: &DataKey) -> Result<Key, Error> {
        let (algorithm, state) = (self.algorithm.into(), state.into());
        let mut key = Key { algorithm, state, public_key: self.public.clone(), ..Key::default() };
        key.kid = match (kid, self.algorithm) {
            (Some(kid), _) => kid.to_owned(),
            (None, Algorithm::Hs256) => hex::encode(random::bytes::<12>()?),
            (None, _) => hex::encode(
                &digest::digest(&digest::SHA256, public_members(&key)?.to_string().as_bytes()).as_ref()[..12],
            ),
        };
        if self.algorithm == Algorithm::Hs256 {
            key.public_key = data_key.mac(Purpose::PRIVATE_KEY, &[&self.private]).bytes().to_vec();
        }
        key.sealed_private_key = data_key.seal(Purpose::PRIVATE_KEY, &key.kid, &self.private)?;
        Ok(key)
    }
}

/// An active and a next key for each algorithm. Blocks.
pub(crate) fn first_keys(
    algorithms: impl IntoIterator<Item = Algorithm>,
    data_key: &DataKey,
) -> Result<Vec<Key>, Error> {
    let pair = |algorithm| {
        [KeyState::Active, KeyState::Next].map(|state| Material::generate(algorithm)?.seal(None, state, data_key))
    };
    algorithms.into_iter().flat_map(pair).collect()
}

pub(crate) enum PrivateKey {
    Es256(EcdsaKeyPair),
    Rs256(rsa::KeyPair),
    Eddsa(Ed25519KeyPair),
    Hs256(Box<hmac::Key>),
}

impl PrivateKey {
    pub fn new(key: &Key, data_key: &DataKey) -> Result<Self, Error> {
        let private = data_key.open(Purpose::PRIVATE_KEY, &key.kid, &key.sealed_private_key)?;
        let signer = match key.algorithm() {
            Algorithm::Es256 => EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &private).map(Self::Es256),
            Algorithm::Es256Secp256k1 => EcdsaKeyPair::from_pkcs8(&SECP256K1, &private).map(Self::Es256),
            Algorithm::Rs256 => rsa::KeyPair::from_pkcs8(&private).map(Self::Rs256),
            Algorithm::Eddsa => Ed25519KeyPair::from_pkcs8(&private).map(Self::Eddsa),
            Algorithm::Hs256 => Ok(Self::Hs256(Box::new(hmac::Key::new(hmac::HMAC_SHA256, &private)))),
            Algorithm::Unspecified => return Err(BAD_KEY),
        };
        signer.map_err(|_| BAD_KEY)
    }

    /// Signs `token`, and appends the dot and the signature to it.
    pub fn sign(&self, token: &mut String) -> Result<(), Error> {
        let (random, message) = (SystemRandom::new(), token.as_bytes());
        let signature = match self {
            Self::Es256(pair) => pair.sign(&random, message).map(|signature| signature.as_ref().to_vec()),
            Self::Rs256(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &random, message, &mut signature).map(|()| signature)
            }
            Self::Eddsa(pair) => pair.try_sign(message).map(|signature| signature.as_ref().to_vec()),
            Self::Hs256(key) => Ok(hmac::sign(key, message).as_ref().to_vec()),
        };
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature.map_err(|_| Error::Internal("signing failed"))?, token);
        Ok(())
    }
}

pub(crate) enum Verifier {
    Standard(DecodingKey, jsonwebtoken::Algorithm),
    Secp256k1(ParsedPublicKey),
}

impl Verifier {
    pub fn new(key: &Key, data_key: &DataKey) -> Result<Self, Error> {
        let (key, algorithm) = match key.algorithm() {
            Algorithm::Es256 => (DecodingKey::from_ec_der(&key.public_key), jsonwebtoken::Algorithm::ES256),
            Algorithm::Rs256 => (DecodingKey::from_rsa_der(&key.public_key), jsonwebtoken::Algorithm::RS256),
            Algorithm::Eddsa => (DecodingKey::from_ed_der(&key.public_key), jsonwebtoken::Algorithm::EdDSA),
            Algorithm::Hs256 => {
                let secret = data_key.open(Purpose::PRIVATE_KEY, &key.kid, &key.sealed_private_key)?;
                (DecodingKey::from_secret(&secret).map_err(|_| BAD_KEY)?, jsonwebtoken::Algorithm::HS256)
            }
            Algorithm::Es256Secp256k1 => {
                let parsed = ParsedPublicKey::new(&signature::ECDSA_P256K1_SHA256_FIXED, &key.public_key);
                return parsed.map(Self::Secp256k1).map_err(|_| BAD_KEY);
            }
            Algorithm::Unspecified => return Err(BAD_KEY),
        };
        Ok(Self::Standard(key, algorithm))
    }

    /// Checks a signature with the key's own algorithm, whatever the token's header says.
    pub fn verifies(&self, message: &str, signature: &str) -> bool {
        match self {
            Self::Standard(key, algorithm) => {
                jsonwebtoken::crypto::verify(signature, message.as_bytes(), key, *algorithm).unwrap_or(false)
            }
            Self::Secp256k1(key) => {
                URL_SAFE_NO_PAD.decode(signature).is_ok_and(|bytes| key.verify_sig(message.as_bytes(), &bytes).is_ok())
            }
        }
    }
}

pub(crate) fn jwk(key: &Key) -> Result<Value, Error> {
    let mut jwk = public_members(key)?;
    // A verifier must hold an imported key to its tenant, as a node does.
    if !key.tenant.is_empty() {
        jwk["tenant_id"] = key.tenant.as_str().into();
    }
    jwk["kid"] = key.kid.as_str().into();
    jwk["alg"] = key.algorithm().header_name().into();
    jwk["use"] = "sig".into();
    Ok(jwk)
}

/// The SubjectPublicKeyInfo (RFC 7468 §13). A shared secret has none.
pub(crate) fn public_pem(key: &Key) -> Option<String> {
    let algorithm: &'static dyn signature::VerificationAlgorithm = match key.algorithm() {
        Algorithm::Es256 => &signature::ECDSA_P256_SHA256_FIXED,
        Algorithm::Es256Secp256k1 => &signature::ECDSA_P256K1_SHA256_FIXED,
        Algorithm::Rs256 => &signature::RSA_PKCS1_2048_8192_SHA256,
        Algorithm::Eddsa => &signature::ED25519,
        Algorithm::Hs256 | Algorithm::Unspecified => return None,
    };
    let der = ParsedPublicKey::new(algorithm, &key.public_key).ok()?.as_der().ok()?;
    let lines: Vec<_> = der.as_ref().chunks(48).map(|line| STANDARD.encode(line)).collect();
    Some(format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", lines.join("\n")))
}

/// The required members of the public JWK (RFC 7518 §6, RFC 8037 §2), in lexicographic order.
fn public_members(key: &Key) -> Result<Value, Error> {
    let encode = |bytes: &[u8]| URL_SAFE_NO_PAD.encode(bytes);
    match (key.algorithm(), key.public_key.as_slice()) {
        (algorithm @ (Algorithm::Es256 | Algorithm::Es256Secp256k1), [4, point @ ..]) if point.len() == 64 => {
            let curve = if algorithm == Algorithm::Es256 { "P-256" } else { "secp256k1" };
            Ok(json!({ "crv": curve, "kty": "EC", "x": encode(&point[..32]), "y": encode(&point[32..]) }))
        }
        (Algorithm::Rs256, der) => {
            let public = rsa::PublicKey::from_der(der).map_err(|_| BAD_KEY)?;
            let (e, n) = (public.exponent(), public.modulus());
            let (e, n) = (e.big_endian_without_leading_zero(), n.big_endian_without_leading_zero());
            Ok(json!({ "e": encode(e), "kty": "RSA", "n": encode(n) }))
        }
        (Algorithm::Eddsa, x) => Ok(json!({ "crv": "Ed25519", "kty": "OKP", "x": encode(x) })),
        _ => Err(BAD_KEY),
    }
}

/// Opens a key as every node will. One that could not be opened would take the whole ring out of service.
pub(crate) fn prove(key: &Key, data_key: &DataKey) -> Result<(), Error> {
    let mut token = "header.claims".to_owned();
    PrivateKey::new(key, data_key)?.sign(&mut token)?;
    if key.algorithm() != Algorithm::Hs256 {
        jwk(key)?;
    }
    let (message, signature) = token.rsplit_once('.').ok_or(BAD_KEY)?;
    Verifier::new(key, data_key)?.verifies(message, signature).then_some(()).ok_or(BAD_KEY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_verifies_with_the_published_jwk_and_with_no_other_key() {
        let data_key = crate::state::vault::tests::data_key();
        for algorithm in [Algorithm::Es256, Algorithm::Rs256, Algorithm::Eddsa] {
            let [key, other] = first_keys([algorithm], &data_key).unwrap().try_into().unwrap();
            let mut token = "header.claims".to_owned();
            PrivateKey::new(&key, &data_key).unwrap().sign(&mut token).unwrap();
            let (message, signature) = token.rsplit_once('.').unwrap();

            let own = Verifier::new(&key, &data_key).unwrap();
            let published = DecodingKey::from_jwk(&serde_json::from_value(jwk(&key).unwrap()).unwrap()).unwrap();
            assert!(own.verifies(message, signature));
            assert!(Verifier::Standard(published, algorithm.name().parse().unwrap()).verifies(message, signature));
            assert!(!Verifier::new(&other, &data_key).unwrap().verifies(message, signature));
        }
    }
}
