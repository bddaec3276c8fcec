//! Public keys that clients give (RFC 7517).

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;

use super::jws::decode;

const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

/// The members that make a public key, and no others (RFC 7638 §3.2).
pub(crate) struct PublicKey(Vec<(&'static str, String)>);

impl PublicKey {
    /// `None` unless the JWK is a whole public key, and has nothing of a private one.
    pub fn of(jwk: &Value) -> Option<Self> {
        let names: &[&str] = match jwk["kty"].as_str()? {
            "EC" => &["crv", "kty", "x", "y"],
            "RSA" => &["e", "kty", "n"],
            "OKP" => &["crv", "kty", "x"],
            _ => return None,
        };
        let member = |name: &&'static str| {
            let is_sound =
                |text: &&str| matches!(*name, "crv" | "kty") || decode(text).is_some_and(|it| !it.is_empty());
            Some((*name, jwk[name].as_str().filter(is_sound)?.to_owned()))
        };
        let is_public = PRIVATE_MEMBERS.iter().all(|name| jwk.get(name).is_none());
        names.iter().map(member).collect::<Option<_>>().filter(|_| is_public).map(Self)
    }

    /// Whether its curve or its size is one that a signature is checked with. Some leave out a number's leading zeros.
    pub fn could_sign(&self) -> bool {
        let member = |name| self.0.iter().find(|(own, _)| *own == name).map(|(_, value)| value.as_str());
        let (number, bytes) = match member("crv") {
            None => ("n", 256..=1025),
            Some("Ed25519") => ("x", 32..=32),
            Some("P-256") => ("x", 28..=33),
            Some("P-384") => ("x", 44..=49),
            Some("P-521") => ("x", 62..=67),
            Some(_) => return false,
        };
        member(number).and_then(decode).is_some_and(|number| bytes.contains(&number.len()))
    }

    pub fn jwk(&self) -> Value {
        self.0.iter().map(|(name, value)| (*name, value.as_str())).collect()
    }

    /// RFC 7638 §3, with SHA-256.
    pub fn thumbprint(&self) -> String {
        let members: Vec<_> =
            self.0.iter().map(|(name, value)| format!("\"{name}\":{}", Value::from(&**value))).collect();
        base64_sha256(&format!("{{{}}}", members.join(",")))
    }
}

pub(crate) fn base64_sha256(text: &str) -> String {
    URL_SAFE_NO_PAD.encode(digest(&SHA256, text.as_bytes()))
}

/// Whether it could have come from [`base64_sha256`].
pub(crate) fn is_base64_sha256(text: &str) -> bool {
    text.len() == 43 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_thumbprint_is_that_of_rfc_8037_whatever_else_the_key_says() {
        let mut jwk =
            json!({ "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo", "kty": "OKP", "crv": "Ed25519", "kid": "a" });
        assert_eq!(PublicKey::of(&jwk).unwrap().thumbprint(), "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k");
        jwk["d"] = "AQAB".into();
        assert!(PublicKey::of(&jwk).is_none());
    }
}
