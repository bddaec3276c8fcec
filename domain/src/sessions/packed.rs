//! A session as it lies in memory. This is not a stored format, so it may change in any release.
//!
//! Its id, expiry and salt come first, at fixed places, then its other fields, the digest of its token if it has one,
//! and those of its details that are its own.

use prost::Message;

use super::preambles::{Preamble, Preambles};
use super::{Session, TokenDigest, phrases};
use crate::ids::{Salt, SessionId, Timestamp};
use crate::model::{Ending, Generations, SessionKind};

/// A session's details. They are several times smaller so, and validation never reads them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Details<'a> {
    pub preamble: &'a Preamble,
    pub preamble_number: u64,
    /// The subject's field, and then the fields after the preamble's, [shortened](phrases).
    pub subject: &'a [u8],
    pub rest: &'a [u8],
}

/// A time is kept as its distance from another, which is often zero and then takes no room.
#[derive(Message)]
struct Fields {
    #[prost(uint64, tag = "1")]
    number: u64,
    #[prost(uint64, tag = "2")]
    preamble: u64,
    #[prost(uint64, tag = "3")]
    generation: u64,
    #[prost(uint64, tag = "4")]
    created_at_ms: u64,
    #[prost(uint64, tag = "5")]
    refreshed_after_creation_ms: u64,
    #[prost(uint64, tag = "6")]
    refresh_expires_before_expiry_ms: u64,
    #[prost(uint64, tag = "7")]
    ends_after_creation_ms: u64,
    #[prost(uint64, tag = "8")]
    access_expires_after_refresh_ms: u64,
    #[prost(enumeration = "SessionKind", tag = "9")]
    kind: i32,
    #[prost(bytes = "vec", tag = "10")]
    retry_mac: Vec<u8>,
    #[prost(message, optional, boxed, tag = "11")]
    ending: Option<Box<Ending>>,
    #[prost(message, optional, boxed, tag = "12")]
    earlier: Option<Box<Generations>>,
    #[prost(bool, tag = "13")]
    rests_on_shares: bool,
    #[prost(bool, tag = "14")]
    lacks_digest: bool,
    #[prost(uint64, tag = "15")]
    subject_bytes: u64,
}

impl Details<'_> {
    /// As a `SessionDetails` is encoded.
    pub fn encoded(&self) -> Vec<u8> {
        let Preamble { before_subject, after_subject, .. } = self.preamble;
        let start = [before_subject, self.subject, after_subject];
        let mut whole = Vec::with_capacity(start.iter().map(|part| part.len()).sum::<usize>() + 2 * self.rest.len());
        start.into_iter().for_each(|part| whole.extend_from_slice(part));
        phrases::expand(self.rest, &mut whole);
        whole
    }
}

impl PartialEq for Details<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.preamble, self.subject, self.rest) == (other.preamble, other.subject, other.rest)
    }
}

impl<'a> Session<'a> {
    pub(super) fn pack(self) -> Vec<u8> {
        let Details { preamble_number, subject, rest, .. } = self.details;
        let fields = Fields {
            number: self.number,
            preamble: preamble_number,
            generation: self.generation,
            created_at_ms: self.created_at.0,
            refreshed_after_creation_ms: self.refreshed_at.0.wrapping_sub(self.created_at.0),
            refresh_expires_before_expiry_ms: self.expires_at.0.wrapping_sub(self.refresh_expires_at.0),
            ends_after_creation_ms: self.ends_at.0.wrapping_sub(self.created_at.0),
            access_expires_after_refresh_ms: self.access_expires_at.0.wrapping_sub(self.refreshed_at.0),
            kind: self.kind.into(),
            retry_mac: self.retry_mac.map(Vec::from).unwrap_or_default(),
            ending: self.ending,
            earlier: self.earlier,
            rests_on_shares: self.rests_on_shares,
            lacks_digest: self.token_digest.is_none(),
            subject_bytes: subject.len() as u64,
        };
        let fields = fields.encode_length_delimited_to_vec();
        let digest = self.token_digest.as_slice().as_flattened();
        [&self.id.0[..], &self.expires_at.0.to_be_bytes(), &self.salt.0, &fields, digest, subject, rest].concat()
    }

    /// Gives `None` only for bytes that [`Self::pack`] did not make.
    pub(super) fn unpack(packed: &'a [u8], preambles: &'a Preambles) -> Option<Self> {
        let (expires_at, id) = expiry_of(packed)?;
        let (salt, mut rest) = packed.get(size_of::<SessionId>() + size_of::<Timestamp>()..)?.split_first_chunk()?;
        let fields = Fields::decode_length_delimited(&mut rest).ok()?;
        let (digest, rest) = rest.split_at_checked(if fields.lacks_digest { 0 } else { size_of::<TokenDigest>() })?;
        let (subject, rest) = rest.split_at_checked(fields.subject_bytes as usize)?;
        let preamble = preambles.get(fields.preamble)?;
        let refreshed_at_ms = fields.created_at_ms.wrapping_add(fields.refreshed_after_creation_ms);
        Some(Self {
            id,
            number: fields.number,
            client: preamble.client,
            salt: Salt(*salt),
            generation: fields.generation,
            created_at: Timestamp(fields.created_at_ms),
            refreshed_at: Timestamp(refreshed_at_ms),
            refresh_expires_at: Timestamp(expires_at.0.wrapping_sub(fields.refresh_expires_before_expiry_ms)),
            ends_at: Timestamp(fields.created_at_ms.wrapping_add(fields.ends_after_creation_ms)),
            expires_at,
            access_expires_at: Timestamp(refreshed_at_ms.wrapping_add(fields.access_expires_after_refresh_ms)),
            kind: fields.kind(),
            retry_mac: fields.retry_mac.try_into().ok(),
            ending: fields.ending,
            earlier: fields.earlier,
            rests_on_shares: fields.rests_on_shares,
            token_digest: digest.try_into().ok(),
            details: Details { preamble, preamble_number: fields.preamble, subject, rest },
        })
    }
}

pub(super) fn expiry_of(packed: &[u8]) -> Option<(Timestamp, SessionId)> {
    let (id, rest) = packed.split_first_chunk()?;
    Some((Timestamp(u64::from_be_bytes(*rest.first_chunk()?)), SessionId(*id)))
}
