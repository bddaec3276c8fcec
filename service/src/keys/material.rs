//! What differs between algorithms: making a key, signing, verifying and publishing.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256};
use aws_lc_rs::{digest, rsa};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::DecodingKey;
use quorate_domain::model::{Algorithm, Key, KeyState};
use serde_json::{Value, json};

use crate::Error;
use crate::vault::{DataKey, Purpose};

const BAD_KEY: Error = Error::Internal("a signing key could not be made or read");

pub(crate) fn algorithm_name(algorithm: Algorithm) -> &'static str {
    algorithm.as_str_name().trim_start_matches("ALGORITHM_")
}

/// Makes a sealed key, named by the start of its thumbprint (RFC 7638). An RSA key takes long, so call this off the
/// request threads.
pub(crate) fn generate(algorithm: Algorithm, state: KeyState, data_key: &DataKey) -> Result<Key, Error> {
    let mut key = Key { algorithm: algorithm.into(), state: state.into(), ..Key::default() };
    let mut fill = |public: &[u8], pkcs8: &[u8]| {
        key.public_key = public.to_vec();
        let thumbprint = digest::digest(&digest::SHA256, public_members(&key)?.to_string().as_bytes());
        key.kid = hex::encode(&thumbprint.as_ref()[..12]);
        key.sealed_private_key = data_key.seal(Purpose::PRIVATE_KEY, &key.kid, pkcs8)?;
        Ok::<_, Error>(())
    };
    match algorithm {
        Algorithm::Es256 => {
            let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).map_err(|_| BAD_KEY)?;
            fill(pair.public_key().as_ref(), pair.to_pkcs8v1().map_err(|_| BAD_KEY)?.as_ref())?;
        }
        Algorithm::Rs256 => {
            let pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).map_err(|_| BAD_KEY)?;
            fill(pair.public_key().as_ref(), pair.as_der().map_err(|_| BAD_KEY)?.as_ref())?;
        }
        Algorithm::Unspecified => return Err(BAD_KEY),
    }
    Ok(key)
}

pub(crate) enum Signer {
    Es256(EcdsaKeyPair),
    Rs256(rsa::KeyPair),
}

impl Signer {
    pub fn new(key: &Key, data_key: &DataKey) -> Result<Self, Error> {
        let pkcs8 = data_key.open(Purpose::PRIVATE_KEY, &key.kid, &key.sealed_private_key)?;
        let signer = match key.algorithm() {
            Algorithm::Es256 => EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &pkcs8).map(Self::Es256),
            Algorithm::Rs256 => rsa::KeyPair::from_pkcs8(&pkcs8).map(Self::Rs256),
            Algorithm::Unspecified => return Err(BAD_KEY),
        };
        signer.map_err(|_| BAD_KEY)
    }

    /// Signs `token`, and appends the dot and the signature to it.
    pub fn sign(&self, token: &mut String) -> Result<(), Error> {
        let random = SystemRandom::new();
        let signature = match self {
            Self::Es256(pair) => pair.sign(&random, token.as_bytes()).map(|signature| signature.as_ref().to_vec()),
            Self::Rs256(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &random, token.as_bytes(), &mut signature).map(|()| signature)
            }
        };
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature.map_err(|_| Error::Internal("signing failed"))?, token);
        Ok(())
    }
}

pub(crate) struct Verifier {
    key: DecodingKey,
    algorithm: jsonwebtoken::Algorithm,
}

impl Verifier {
    pub fn new(key: &Key) -> Result<Self, Error> {
        let (key, algorithm) = match key.algorithm() {
            Algorithm::Es256 => (DecodingKey::from_ec_der(&key.public_key), jsonwebtoken::Algorithm::ES256),
            Algorithm::Rs256 => (DecodingKey::from_rsa_der(&key.public_key), jsonwebtoken::Algorithm::RS256),
            Algorithm::Unspecified => return Err(BAD_KEY),
        };
        Ok(Self { key, algorithm })
    }

    /// Checks a signature with the key's own algorithm, whatever the token's header says.
    pub fn verifies(&self, message: &str, signature: &str) -> bool {
        jsonwebtoken::crypto::verify(signature, message.as_bytes(), &self.key, self.algorithm).unwrap_or(false)
    }
}

pub(crate) fn jwk(key: &Key) -> Result<Value, Error> {
    let mut jwk = public_members(key)?;
    jwk["kid"] = key.kid.as_str().into();
    jwk["alg"] = algorithm_name(key.algorithm()).into();
    jwk["use"] = "sig".into();
    Ok(jwk)
}

/// The required members of the public JWK (RFC 7518 §6), in lexicographic order.
fn public_members(key: &Key) -> Result<Value, Error> {
    let encode = |bytes: &[u8]| URL_SAFE_NO_PAD.encode(bytes);
    match (key.algorithm(), key.public_key.as_slice()) {
        (Algorithm::Es256, [4, point @ ..]) if point.len() == 64 => {
            Ok(json!({ "crv": "P-256", "kty": "EC", "x": encode(&point[..32]), "y": encode(&point[32..]) }))
        }
        (Algorithm::Rs256, der) => {
            let public = rsa::PublicKey::from_der(der).map_err(|_| BAD_KEY)?;
            let (e, n) = (public.exponent(), public.modulus());
            let (e, n) = (e.big_endian_without_leading_zero(), n.big_endian_without_leading_zero());
            Ok(json!({ "e": encode(e), "kty": "RSA", "n": encode(n) }))
        }
        _ => Err(BAD_KEY),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_verifies_with_the_published_jwk_and_with_no_other_key() {
        let data_key = crate::vault::tests::data_key();
        for algorithm in [Algorithm::Es256, Algorithm::Rs256] {
            let [key, other] = [(); 2].map(|()| generate(algorithm, KeyState::Active, &data_key).unwrap());
            let mut token = "header.claims".to_owned();
            Signer::new(&key, &data_key).unwrap().sign(&mut token).unwrap();
            let (message, signature) = token.rsplit_once('.').unwrap();

            let own = Verifier::new(&key).unwrap();
            let published = DecodingKey::from_jwk(&serde_json::from_value(jwk(&key).unwrap()).unwrap()).unwrap();
            assert!(own.verifies(message, signature));
            assert!(Verifier { key: published, ..own }.verifies(message, signature));
            assert!(!Verifier::new(&other).unwrap().verifies(message, signature));
        }
    }
}
