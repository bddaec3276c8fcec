//! The texts in which systems write their password hashes.

use argon2::PasswordHash;
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::hash::{Digest, Hash};

const MAX_BYTES: usize = 1024;

pub(super) fn read(text: &str) -> Option<Hash<'_>> {
    match text.as_bytes().first().filter(|_| text.len() <= MAX_BYTES)? {
        b'$' => modular(text),
        b'{' => spring(text),
        _ if text.contains('$') => django(text).or_else(|| werkzeug(text)),
        _ => aspnet(text),
    }
}

/// PHC strings, and passlib's, which give PBKDF2's iterations without a name.
fn modular(text: &str) -> Option<Hash<'_>> {
    match text.split('$').skip(1).collect::<Vec<_>>()[..] {
        ["2a" | "2b" | "2y", ..] => text.parse::<bcrypt::HashParts>().ok().map(|_| Hash::Bcrypt(text)),
        ["argon2id" | "argon2i" | "argon2d", ..] => PasswordHash::new(text).ok()?.hash.map(|_| Hash::Argon2(text)),
        ["scrypt", cost, salt, key] => scrypt(scrypt_cost(cost)?, base64(salt)?, base64(key)?),
        ["firescrypt", cost, salt, sealed, separator, signer] => {
            let (salt, signer) = ([base64(salt)?, base64(separator)?].concat(), base64(signer)?);
            let sealed = sound(base64(sealed)?).filter(|sealed| sealed.len() == signer.len())?;
            Some(Hash::Firebase { cost: scrypt_cost(cost)?, salt, signer, sealed })
        }
        [name, cost, salt, key] => {
            let digest = if name == "pbkdf2" { Digest::Sha1 } else { digest(name.strip_prefix("pbkdf2-")?)? };
            pbkdf2(digest, parameter(cost, "i").or_else(|| cost.parse().ok())?, base64(salt)?, base64(key)?)
        }
        _ => None,
    }
}

fn django(text: &str) -> Option<Hash<'_>> {
    let bcrypt = |text| modular(text).filter(Hash::is_bcrypt);
    let (name, rest) = text.split_once('$')?;
    match (name, &rest.split('$').collect::<Vec<_>>()[..]) {
        ("argon2", _) => modular(&text[name.len()..]).filter(|hash| matches!(hash, Hash::Argon2(_))),
        ("bcrypt", _) => bcrypt(rest),
        ("bcrypt_sha256", _) => bcrypt(rest).map(|_| Hash::BcryptSha256(rest)),
        ("scrypt", &[n, salt, r, p, key]) => scrypt(plain_scrypt_cost(n, r, p)?, salt.into(), base64(key)?),
        (_, &[iterations, salt, key]) => {
            pbkdf2(digest(name.strip_prefix("pbkdf2_")?)?, iterations.parse().ok()?, salt.into(), base64(key)?)
        }
        _ => None,
    }
}

fn werkzeug(text: &str) -> Option<Hash<'_>> {
    let [method, salt, key] = text.split('$').collect::<Vec<_>>()[..] else { return None };
    let (salt, key) = (salt.into(), hex::decode(key).ok()?);
    match method.split(':').collect::<Vec<_>>()[..] {
        ["pbkdf2", name, iterations] => pbkdf2(digest(name)?, iterations.parse().ok()?, salt, key),
        ["scrypt", n, r, p] => scrypt(plain_scrypt_cost(n, r, p)?, salt, key),
        _ => None,
    }
}

/// Spring Security's `{id}`, or `{id@version}`.
fn spring(text: &str) -> Option<Hash<'_>> {
    let (id, rest) = text.strip_prefix('{')?.split_once('}')?;
    match id.split('@').next()?.to_ascii_lowercase().as_str() {
        "bcrypt" | "argon2" if rest.starts_with('$') => modular(rest),
        "scrypt" => {
            let ["", cost, salt, key] = rest.split('$').collect::<Vec<_>>()[..] else { return None };
            let [0, log_n, r, p] = u32::from_str_radix(cost, 16).ok()?.to_be_bytes() else { return None };
            scrypt(scrypt::Params::new(log_n, r.into(), p.into()).ok()?, base64(salt)?, base64(key)?)
        }
        // It names no parameters, but the length of the salt tells the defaults of 5.8 from the earlier ones.
        "pbkdf2" => {
            let bytes = hex::decode(rest).ok()?;
            match bytes.split_last_chunk::<32>()? {
                (salt, key) if salt.len() == 8 => pbkdf2(Digest::Sha1, 185_000, salt.into(), key.into()),
                (salt, key) if salt.len() == 16 => pbkdf2(Digest::Sha256, 310_000, salt.into(), key.into()),
                _ => None,
            }
        }
        _ => None,
    }
}

/// ASP.NET Identity's versions 2 and 3, which the first byte tells apart.
fn aspnet(text: &str) -> Option<Hash<'_>> {
    match base64(text)?.split_first()? {
        (0, rest) if rest.len() == 48 => pbkdf2(Digest::Sha1, 1000, rest[..16].into(), rest[16..].into()),
        (1, rest) => {
            let (header, rest) = rest.split_at_checked(12)?;
            let &[digest, iterations, salt_length] = header.as_chunks().0 else { return None };
            let [digest, iterations, salt_length] = [digest, iterations, salt_length].map(u32::from_be_bytes);
            let (salt, key) = rest.split_at_checked(salt_length as usize)?;
            let digest = *[Digest::Sha1, Digest::Sha256, Digest::Sha512].get(digest as usize)?;
            pbkdf2(digest, iterations, salt.into(), key.into())
        }
        _ => None,
    }
}

fn pbkdf2(digest: Digest, iterations: u32, salt: Vec<u8>, key: Vec<u8>) -> Option<Hash<'static>> {
    Some(Hash::Pbkdf2 { digest, iterations: iterations.try_into().ok()?, salt, key: sound(key)? })
}

fn scrypt(cost: scrypt::Params, salt: Vec<u8>, key: Vec<u8>) -> Option<Hash<'static>> {
    Some(Hash::Scrypt { cost, salt, key: sound(key)? })
}

/// A key that was cut short would take other passwords too.
fn sound(key: Vec<u8>) -> Option<Vec<u8>> {
    (16..=512).contains(&key.len()).then_some(key)
}

fn digest(name: &str) -> Option<Digest> {
    match name {
        "sha1" => Some(Digest::Sha1),
        "sha256" => Some(Digest::Sha256),
        "sha512" => Some(Digest::Sha512),
        _ => None,
    }
}

fn scrypt_cost(list: &str) -> Option<scrypt::Params> {
    let log_n = parameter(list, "ln")?.try_into().ok().filter(|log_n| (1..32).contains(log_n))?;
    scrypt::Params::new(log_n, parameter(list, "r")?, parameter(list, "p")?).ok()
}

fn plain_scrypt_cost(n: &str, r: &str, p: &str) -> Option<scrypt::Params> {
    let n = n.parse::<u32>().ok().filter(|n| n.is_power_of_two())?;
    scrypt_cost(&format!("ln={},r={r},p={p}", n.ilog2()))
}

fn parameter(list: &str, name: &str) -> Option<u32> {
    list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
}

/// With or without padding, and in the standard alphabet, the URL's or passlib's.
fn base64(text: &str) -> Option<Vec<u8>> {
    const ANY_PADDING: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    const ENGINE: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::STANDARD, ANY_PADDING);
    ENGINE.decode(text.replace(['.', '-'], "+").replace('_', "/")).ok()
}
