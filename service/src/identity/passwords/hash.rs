//! A stored hash of any kind: what it may cost, and whether a password is the one that it was made from.

use std::num::NonZeroU32;

use argon2::{Argon2, PasswordHash, PasswordVerifier};
use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::{digest, pbkdf2};
use zeroize::Zeroizing;

use super::formats;
use crate::base::input::require;
use crate::base::{Error, Secret};

const MAX_MEMORY_KIB: u64 = 128 << 10;
/// Keycloak's SHA-1 is the dearest default: 1.3 million iterations for each of four blocks.
const MAX_PBKDF2_ROUNDS: u64 = 6_000_000;

/// It has no `Debug`, since it is as secret as its text.
pub(crate) enum Hash<'a> {
    Argon2(&'a str),
    Bcrypt(&'a str),
    /// Django's, which is of the password's SHA-256 in hex.
    BcryptSha256(&'a str),
    Pbkdf2 {
        digest: Digest,
        iterations: NonZeroU32,
        salt: Vec<u8>,
        key: Vec<u8>,
    },
    Scrypt {
        cost: scrypt::Params,
        salt: Vec<u8>,
        key: Vec<u8>,
    },
    /// `sealed` is the project's `signer` key, encrypted with what scrypt derives.
    Firebase {
        cost: scrypt::Params,
        salt: Vec<u8>,
        signer: Vec<u8>,
        sealed: Vec<u8>,
    },
}

#[derive(Clone, Copy)]
pub(crate) enum Digest {
    Sha1,
    Sha256,
    Sha512,
}

impl<'a> Hash<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        formats::read(text)
    }

    /// The text to store for a hash from elsewhere. Its cost must not hold up other sign-ins for long.
    pub fn import(text: &Secret) -> Result<Secret, Error> {
        let text = text.expose().trim();
        let unknown = "password_hash: it must be a whole bcrypt, Argon2, PBKDF2 or scrypt hash in a known format";
        let hash = Hash::parse(text).ok_or_else(|| Error::Invalid(unknown.into()))?;
        let (affordable, rule) = hash.cost_rule();
        require("password_hash", affordable, rule)?;
        // Without a framework's prefix, release 1 can check these too.
        Ok(Secret::new(if let Hash::Argon2(bare) | Hash::Bcrypt(bare) = hash { bare } else { text }.to_owned()))
    }

    pub fn is_bcrypt(&self) -> bool {
        matches!(self, Self::Bcrypt(_))
    }

    /// Whether release 1 cannot check it.
    pub fn is_foreign(&self) -> bool {
        !matches!(self, Self::Argon2(_) | Self::Bcrypt(_))
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Argon2(text) if text.starts_with("$argon2i$") => "argon2i",
            Self::Argon2(text) if text.starts_with("$argon2d$") => "argon2d",
            Self::Argon2(_) => "argon2id",
            Self::Bcrypt(_) => "bcrypt",
            Self::BcryptSha256(_) => "bcrypt-sha256",
            Self::Pbkdf2 { digest: Digest::Sha1, .. } => "pbkdf2-sha1",
            Self::Pbkdf2 { digest: Digest::Sha256, .. } => "pbkdf2-sha256",
            Self::Pbkdf2 { digest: Digest::Sha512, .. } => "pbkdf2-sha512",
            Self::Scrypt { .. } => "scrypt",
            Self::Firebase { .. } => "firebase-scrypt",
        }
    }

    pub(super) fn is_of(&self, password: &[u8]) -> bool {
        let equal = |made: &[u8], stored: &[u8]| verify_slices_are_equal(made, stored).is_ok();
        match self {
            Self::Argon2(text) => Argon2::default().verify_password(password, *text).is_ok(),
            Self::Bcrypt(text) => bcrypt::verify(password, text).unwrap_or(false),
            Self::BcryptSha256(text) => {
                let digest = Zeroizing::new(hex::encode(digest::digest(&digest::SHA256, password)));
                bcrypt::verify(digest.as_bytes(), text).unwrap_or(false)
            }
            Self::Pbkdf2 { digest, iterations, salt, key } => {
                let algorithm = match digest {
                    Digest::Sha1 => pbkdf2::PBKDF2_HMAC_SHA1,
                    Digest::Sha256 => pbkdf2::PBKDF2_HMAC_SHA256,
                    Digest::Sha512 => pbkdf2::PBKDF2_HMAC_SHA512,
                };
                pbkdf2::verify(algorithm, *iterations, salt, password, key).is_ok()
            }
            Self::Scrypt { cost, salt, key } => {
                derive(password, salt, cost, key.len()).is_some_and(|it| equal(&it, key))
            }
            Self::Firebase { cost, salt, signer, sealed } => {
                let made = derive(password, salt, cost, 32).and_then(|key| encrypt(&key, signer));
                made.is_some_and(|made| equal(&made, sealed))
            }
        }
    }

    fn cost_rule(&self) -> (bool, &'static str) {
        match self {
            Self::Argon2(text) => {
                let params = PasswordHash::new(text).ok().and_then(|parsed| argon2::Params::try_from(&parsed).ok());
                let cost = params.map(|params| (u64::from(params.m_cost()), u64::from(params.t_cost())));
                let affordable =
                    cost.is_some_and(|(memory, time)| memory <= MAX_MEMORY_KIB && memory * time <= 1 << 20);
                (affordable, "be Argon2 of 128 MiB at most, and 1 GiB over all of its passes")
            }
            Self::Bcrypt(text) | Self::BcryptSha256(text) => {
                let affordable =
                    text.parse().is_ok_and(|parts: bcrypt::HashParts| (4..=14).contains(&parts.get_cost()));
                (affordable, "be bcrypt of cost 4 to 14")
            }
            Self::Pbkdf2 { digest, iterations, key, .. } => {
                let blocks = match digest {
                    Digest::Sha1 => key.len().div_ceil(20),
                    Digest::Sha256 => key.len().div_ceil(32),
                    Digest::Sha512 => key.len().div_ceil(64) * 2,
                };
                let affordable = u64::from(iterations.get()) * blocks as u64 <= MAX_PBKDF2_ROUNDS;
                (affordable, "be PBKDF2 of 6 million iterations at most over all of its blocks, or 3 with SHA-512")
            }
            Self::Scrypt { cost, .. } | Self::Firebase { cost, .. } => {
                let memory_kib = cost.n().saturating_mul(cost.r().into()) / 8;
                let narrow = cost.r() <= 32 && cost.p() <= 16 && memory_kib <= MAX_MEMORY_KIB;
                let affordable = narrow && memory_kib * u64::from(cost.p()) <= 4 * MAX_MEMORY_KIB;
                (affordable, "be scrypt of 128 MiB at most, 512 MiB over all of its lanes, r up to 32 and p up to 16")
            }
        }
    }
}

fn derive(password: &[u8], salt: &[u8], cost: &scrypt::Params, length: usize) -> Option<Zeroizing<Vec<u8>>> {
    let mut key = Zeroizing::new(vec![0; length]);
    scrypt::scrypt(password, salt, cost, &mut key).ok().map(|()| key)
}

/// AES-256 in counter mode, from zero.
fn encrypt(key: &[u8], plain: &[u8]) -> Option<Vec<u8>> {
    let (key, mut text) = (EncryptingKey::ctr(UnboundCipherKey::new(&AES_256, key).ok()?).ok()?, plain.to_vec());
    key.less_safe_encrypt(&mut text, EncryptionContext::Iv128([0; 16].into())).ok().map(|_| text)
}
