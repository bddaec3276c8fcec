//! The two codes of a device: a short one that a person types, and a sealed one that it polls with.

use quorate_domain::SessionId;
use quorate_domain::model::Client;

use crate::base::{Error, Secret, random};
use crate::state::{Purpose, Reader};

/// No vowels, so that no code is a word, and no digits to take for letters (RFC 8628 §6.1).
const ALPHABET: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
const LENGTH: usize = 8;

pub(super) struct UserCode(String);

impl UserCode {
    pub fn draw() -> Result<Self, Error> {
        let (number, base) = (u128::from_be_bytes(random::bytes()?), ALPHABET.len() as u128);
        Ok(Self(
            (0..LENGTH as u32).map(|place| char::from(ALPHABET[(number / base.pow(place) % base) as usize])).collect(),
        ))
    }

    /// Case, width, spaces and punctuation do not count.
    pub fn read(typed: &str) -> Option<Self> {
        let plain = quorate_domain::spelling(typed.get(..typed.len().min(100))?).to_uppercase();
        let letters: String = plain.chars().filter(|it| it.is_alphanumeric()).collect();
        (letters.len() == LENGTH && letters.bytes().all(|letter| ALPHABET.contains(&letter))).then_some(Self(letters))
    }

    pub fn shown(&self) -> String {
        let (first, second) = self.0.split_at(LENGTH / 2);
        format!("{first}-{second}")
    }

    /// That of its grant. It is a MAC, so a stolen disk gives no code.
    pub fn id(&self, reader: &Reader<'_>) -> Result<Vec<u8>, Error> {
        Ok(reader.data_key()?.mac(Purpose::USER_CODE, &[self.0.as_bytes()]).bytes()[..16].to_vec())
    }
}

/// What a device code says. It opens only for its own client.
pub(crate) struct DeviceCode {
    /// The id of its grant.
    pub grant: Vec<u8>,
    /// The session that it will open, which tells its grant from a later one with the same user code.
    pub session: SessionId,
}

impl DeviceCode {
    pub(super) fn seal(&self, reader: &Reader<'_>, client: &Client) -> Result<Secret, Error> {
        let contents = (hex::encode(&self.grant), self.session.to_string());
        reader.data_key()?.wrap(Purpose::DEVICE_CODE, &client.incarnation.to_string(), &contents)
    }

    pub fn open(reader: &Reader<'_>, client: &Client, code: &Secret) -> Result<Option<Self>, Error> {
        let opened: Option<(String, String)> =
            reader.data_key()?.unwrap(Purpose::DEVICE_CODE, &client.incarnation.to_string(), code.expose());
        Ok(opened.and_then(|(grant, session)| {
            Some(Self { grant: hex::decode(grant).ok()?, session: SessionId::parse(&session)? })
        }))
    }
}
