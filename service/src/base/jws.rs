//! Other parties' signed tokens and public keys, as they really write them.
//!
//! Only the encoding is forgiven. The signature covers the text as it came, and a key serves one family of algorithms.

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{
    self, EcdsaVerificationAlgorithm, RsaParameters, RsaPublicKeyComponents, UnparsedPublicKey,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;
use x509_parser::parse_x509_certificate;

use super::claims::{strings, text};

/// Those that are offered to clients, for assertions and proofs.
pub const ALGORITHMS: [&str; 11] =
    ["ES256", "ES384", "ES512", "EdDSA", "Ed25519", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512"];
/// A token without a `kid` is tried against each key, and its signer chooses how many there are.
const MAX_KEYS_TRIED: usize = 16;

/// A JWT whose signature has not been checked.
pub(crate) struct Jws<'a> {
    pub header: Value,
    pub claims: Value,
    signed: &'a str,
    signature: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Scheme {
    Rsa(&'static RsaParameters),
    /// With the curve's name, and the bytes of a coordinate.
    Ecdsa(&'static EcdsaVerificationAlgorithm, &'static str, usize),
    Ed25519,
}

impl<'a> Jws<'a> {
    pub fn parse(token: &'a str) -> Option<Self> {
        let (signed, signature) = token.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        let object = |part| serde_json::from_slice(&decode(part)?).ok().filter(Value::is_object);
        Some(Self {
            header: object(header)?,
            claims: object(claims)?,
            signed,
            signature: decode(signature).unwrap_or_default(),
        })
    }

    pub fn is_signed_with(&self, secret: &str) -> bool {
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
        self.algorithm() == Some("HS256") && hmac::verify(&key, self.signed.as_bytes(), &self.signature).is_ok()
    }

    pub fn needs_public_key(&self) -> bool {
        self.scheme().is_some()
    }

    pub fn is_by_one_of<'k>(&self, keys: impl Iterator<Item = &'k Value>) -> bool {
        keys.filter(|key| self.may_be_by(key)).take(MAX_KEYS_TRIED).any(|key| self.is_by(key))
    }

    /// Whether nothing that the JWK says of itself rules it out. Many leave members out, or make them null or empty.
    fn may_be_by(&self, key: &Value) -> bool {
        let is = |member: &str, fit: &[&str]| text(&key[member]).is_none_or(|own| fit.contains(&own.as_str()));
        let (kind, curve) = match self.scheme() {
            Some(Scheme::Rsa(_)) => ("RSA", None),
            Some(Scheme::Ecdsa(_, curve, _)) => ("EC", Some(curve)),
            Some(Scheme::Ed25519) => ("OKP", Some("Ed25519")),
            None => return false,
        };
        let operations = strings(&key["key_ops"]).collect::<Vec<_>>();
        text(&self.header["kid"]).is_none_or(|kid| is("kid", &[&kid]))
            && is("kty", &[kind])
            && curve.is_none_or(|curve| is("crv", &[curve]))
            && is("alg", &[self.algorithm().unwrap_or(kind), kind])
            // SPIFFE has its own word.
            && is("use", &["sig", "jwt-svid"])
            && (operations.is_empty() || operations.iter().any(|it| matches!(*it, "verify" | "sign")))
    }

    fn is_by(&self, key: &Value) -> bool {
        let (message, signature) = (self.signed.as_bytes(), &self.signature[..]);
        let number = |member: &str| {
            let bytes = decode(key[member].as_str()?)?;
            Some(bytes.into_iter().skip_while(|byte| *byte == 0).collect::<Vec<_>>()).filter(|it| !it.is_empty())
        };
        let verifies = |algorithm, public: Option<Vec<u8>>| {
            let public = public.or_else(|| certified(key));
            public.is_some_and(|public| UnparsedPublicKey::new(algorithm, public).verify(message, signature).is_ok())
        };
        match self.scheme() {
            Some(Scheme::Rsa(parameters)) => match number("n").zip(number("e")) {
                Some((n, e)) => RsaPublicKeyComponents { n, e }.verify(parameters, message, signature).is_ok(),
                None => verifies(parameters, None),
            },
            Some(Scheme::Ecdsa(algorithm, _, size)) => {
                let coordinate = |member| {
                    let number = number(member)?;
                    Some([vec![0; size.checked_sub(number.len())?], number].concat())
                };
                verifies(algorithm, coordinate("x").zip(coordinate("y")).map(|(x, y)| [vec![4], x, y].concat()))
            }
            Some(Scheme::Ed25519) => verifies(&signature::ED25519, key["x"].as_str().and_then(decode)),
            None => false,
        }
    }

    /// None if the header has an extension that must be understood (RFC 7515 §4.1.11).
    fn algorithm(&self) -> Option<&str> {
        self.header["alg"].as_str().filter(|_| strings(&self.header["crit"]).next().is_none())
    }

    fn scheme(&self) -> Option<Scheme> {
        Some(match self.algorithm()? {
            "RS256" => Scheme::Rsa(&signature::RSA_PKCS1_2048_8192_SHA256),
            "RS384" => Scheme::Rsa(&signature::RSA_PKCS1_2048_8192_SHA384),
            "RS512" => Scheme::Rsa(&signature::RSA_PKCS1_2048_8192_SHA512),
            "PS256" => Scheme::Rsa(&signature::RSA_PSS_2048_8192_SHA256),
            "PS384" => Scheme::Rsa(&signature::RSA_PSS_2048_8192_SHA384),
            "PS512" => Scheme::Rsa(&signature::RSA_PSS_2048_8192_SHA512),
            "ES256" => Scheme::Ecdsa(&signature::ECDSA_P256_SHA256_FIXED, "P-256", 32),
            "ES384" => Scheme::Ecdsa(&signature::ECDSA_P384_SHA384_FIXED, "P-384", 48),
            "ES512" => Scheme::Ecdsa(&signature::ECDSA_P521_SHA512_FIXED, "P-521", 66),
            "ES256K" => Scheme::Ecdsa(&signature::ECDSA_P256K1_SHA256_FIXED, "secp256k1", 32),
            "EdDSA" | "Ed25519" => Scheme::Ed25519,
            _ => return None,
        })
    }
}

/// The key in a JWK's first certificate. It is trusted for where it was published, so the rest does not count.
fn certified(key: &Value) -> Option<Vec<u8>> {
    let der = decode(strings(&key["x5c"]).next()?)?;
    Some(parse_x509_certificate(&der).ok()?.1.public_key().subject_public_key.data.to_vec())
}

/// Base64 in either alphabet, with or without padding and line breaks.
pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
    let bytes = text.trim_end().trim_end_matches('=').bytes().filter(|byte| !byte.is_ascii_whitespace());
    let url_safe = bytes.map(|byte| match byte {
        b'+' => b'-',
        b'/' => b'_',
        other => other,
    });
    URL_SAFE_NO_PAD.decode(url_safe.collect::<Vec<_>>()).ok()
}
