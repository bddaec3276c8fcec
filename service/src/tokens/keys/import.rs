//! Importing an existing key. No error quotes any of it.

use aws_lc_rs::rsa::{self, KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING as P256, ECDSA_P256K1_SHA256_FIXED_SIGNING as SECP256K1, EcdsaKeyPair,
    Ed25519KeyPair,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::DEFAULT_TENANT;
use quorate_domain::model::{Algorithm, ImportKey, Key, KeyState, command};
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use zeroize::Zeroizing;

use super::Keys;
use super::manage::key_changed;
use super::show::KeyInfo;
use crate::base::{Call, Error};
use crate::state::keys::prove;
use crate::state::{Alg, Material};
use crate::tenancy::{SharedWith, SuperOperator};

const SECRET_BYTES: std::ops::RangeInclusive<usize> = 32..=1024;
const UNSUPPORTED: &str = "it is damaged, or is not P-256, Ed25519, or RSA of 2048 to 8192 bits";

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyImport {
    /// A private key in PEM (PKCS#1, SEC1 or PKCS#8), a JWK as text or as an object, or for HS256 the secret itself.
    key: Value,
    /// By default the JWK's, else a thumbprint.
    kid: Option<String>,
    /// Needed only for a bare HS256 secret, and for a key on secp256k1.
    alg: Option<Alg>,
    /// The tenant that the key belongs to; `default` if absent.
    tenant: Option<String>,
    /// The other tenants that it is good for; none if absent.
    tenants: Option<SharedWith>,
    #[serde(default)]
    state: ImportedState,
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ImportedState {
    #[default]
    Active,
    Retired,
}

impl Keys {
    pub async fn import(&self, call: &Call, operator: &SuperOperator, import: KeyImport) -> Result<KeyInfo, Error> {
        let KeyImport { key, kid, alg, tenant, tenants, state } = import;
        let parsed = tokio::task::spawn_blocking(move || parse(&key, alg)).await;
        let parsed = parsed.map_err(|_| Error::Internal("reading a key was interrupted"))?;
        let (material, own_kid) = parsed.map_err(|problem| Error::Invalid(format!("key: {problem}")))?;
        if alg.is_some_and(|alg| Algorithm::from(alg) != material.algorithm) {
            return Err(Error::Invalid(format!("alg: the key is one for {}", material.algorithm.name())));
        }
        let kid = kid.or(own_kid);
        if !kid.as_deref().is_none_or(is_addressable) {
            let rule = "have 1 to 200 printable ASCII characters without spaces, and not be the name of a route";
            return Err(Error::Invalid(format!("kid: it must {rule}")));
        }
        let state = match state {
            ImportedState::Active => KeyState::Active,
            ImportedState::Retired => KeyState::Retired,
        };

        let outcome = self.store.act(call, operator, "tenant", |reader| {
            let key = material.seal(kid.as_deref(), state, reader.data_key()?)?;
            prove(&key, reader.data_key()?).map_err(|_| Error::Invalid(format!("key: {UNSUPPORTED}")))?;
            let key = Some(Key { tenant: tenant.clone().unwrap_or_else(|| DEFAULT_TENANT.to_owned()), ..key });
            let sharing = tenants.as_ref().map(|tenants| tenants.to_record(reader)).transpose()?;
            Ok(command::Kind::ImportKey(ImportKey { key, sharing, max_retired: reader.settings.max_retired_keys }))
        });
        self.describe_change(&key_changed(call, operator, "key imported", outcome.await?)?)
    }
}

/// The key, and the `kid` that came with it.
fn parse(key: &Value, alg: Option<Alg>) -> Result<(Material, Option<String>), &'static str> {
    let text = match key {
        Value::Object(jwk) => return from_jwk(jwk),
        Value::String(text) => text,
        _ => return Err("it must be text or a JWK object"),
    };
    let trimmed = text.trim_start_matches('\u{feff}').trim();
    match serde_json::from_str::<Map<String, Value>>(trimmed) {
        Ok(jwk) => from_jwk(&jwk),
        Err(_) if trimmed.contains("-----BEGIN ") => Ok((from_pem(trimmed, alg)?, None)),
        // Every byte of a secret counts, so it is not trimmed.
        Err(_) if alg == Some(Alg::HS256) => Ok((from_secret(text.as_bytes())?, None)),
        Err(_) => Err("it is neither PEM nor a JWK; for a shared secret, give the alg HS256"),
    }
}

fn from_pem(text: &str, alg: Option<Alg>) -> Result<Material, &'static str> {
    if text.contains("ENCRYPTED") {
        return Err("it is encrypted; decrypt it first, as with `openssl pkey`");
    }
    let text = Zeroizing::new(text.split(['\r', '\n']).map(str::trim).collect::<Vec<_>>().join("\n"));
    let mut keys = PrivateKeyDer::pem_slice_iter(text.as_bytes());
    let der = match (keys.next(), keys.next()) {
        (Some(Ok(der)), None) => der,
        (Some(Ok(_)), Some(_)) => return Err("it holds more than one key"),
        (Some(Err(_)), _) => return Err("its PEM is damaged"),
        (None, _) => return Err("it holds no private key in PKCS#1, SEC1 or PKCS#8; a public key cannot sign"),
    };
    let der = der.secret_der();
    let ecdsa = || EcdsaKeyPair::from_private_key_der(&P256, der).ok().and_then(Material::ecdsa);
    let rsa = || rsa::KeyPair::from_pkcs8(der).or_else(|_| rsa::KeyPair::from_der(der)).ok().and_then(Material::rsa);
    let ed25519 = || Ed25519KeyPair::from_pkcs8(der).ok().and_then(Material::ed25519);
    let secp256k1 = || EcdsaKeyPair::from_private_key_der(&SECP256K1, der).ok().and_then(Material::secp256k1);
    // Only by name, since the usual verifiers could not use it.
    if alg == Some(Alg::Es256Secp256k1) {
        return secp256k1().ok_or("it is damaged, or is not on secp256k1");
    }
    let unsupported = || secp256k1().map_or(UNSUPPORTED, |_| "it is on secp256k1, which needs the alg ES256-secp256k1");
    ecdsa().or_else(rsa).or_else(ed25519).ok_or_else(unsupported)
}

/// RFC 7518 §6, RFC 8037 §2
fn from_jwk(jwk: &Map<String, Value>) -> Result<(Material, Option<String>), &'static str> {
    if let Some(Value::Array(keys)) = jwk.get("keys") {
        let [Value::Object(only)] = keys.as_slice() else { return Err("a JWK set must hold exactly one key") };
        return from_jwk(only);
    }
    let text = |name: &str| jwk.get(name).and_then(Value::as_str);
    let bytes = |name: &str| {
        let decoded = text(name).and_then(|text| URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok());
        decoded.map(Zeroizing::new).ok_or("the JWK lacks a member of a private key, or one is not base64url")
    };
    let material = match (text("kty"), text("crv")) {
        (Some("oct"), _) => Some(from_secret(&bytes("k")?)?),
        (Some(_), _) if !jwk.contains_key("d") => return Err("the JWK has no `d`; a public key cannot sign"),
        (Some("EC"), Some("P-256")) => {
            let point = [&[4][..], &bytes("x")?, &bytes("y")?].concat();
            EcdsaKeyPair::from_private_key_and_public_key(&P256, &bytes("d")?, &point).ok().and_then(Material::ecdsa)
        }
        (Some("OKP"), Some("Ed25519")) => {
            Ed25519KeyPair::from_seed_and_public_key(&bytes("d")?, &bytes("x")?).ok().and_then(Material::ed25519)
        }
        (Some("RSA"), _) => {
            let components = KeyPairComponents {
                public_key: PublicKeyComponents { n: bytes("n")?, e: bytes("e")? },
                d: bytes("d")?,
                p: bytes("p")?,
                q: bytes("q")?,
                dP: bytes("dp")?,
                dQ: bytes("dq")?,
                qInv: bytes("qi")?,
            };
            rsa::KeyPair::from_components(&components).ok().and_then(Material::rsa)
        }
        _ => None,
    };
    let material = material.ok_or(UNSUPPORTED)?;
    if text("alg").is_some_and(|alg| alg != material.algorithm.name())
        || text("use").is_some_and(|usage| usage != "sig")
    {
        return Err("the JWK's `alg` or `use` is not one that Quorate signs with");
    }
    Ok((material, text("kid").map(str::to_owned)))
}

/// RFC 7518 §3.2. A short secret is never padded: that would only hide its weakness.
fn from_secret(secret: &[u8]) -> Result<Material, &'static str> {
    let fits = SECRET_BYTES.contains(&secret.len());
    fits.then(|| Material::new(Algorithm::Hs256, &[], secret)).ok_or("an HS256 secret must have 32 to 1024 bytes")
}

/// Whether the key could be named in a path, to be shown or invalidated.
fn is_addressable(kid: &str) -> bool {
    let printable = (1..=200).contains(&kid.len()) && kid.bytes().all(|byte| byte.is_ascii_graphic());
    printable && !["rotate", "clean", "import", ".", ".."].contains(&kid)
}
