//! A session as it lies in memory. This is not a stored format, so it may change in any release.
//!
//! Its id, expiry and salt come first, at fixed places, then its other fields, then its details.

use prost::Message;

use super::Session;
use crate::ids::{Incarnation, Salt, SessionId, Timestamp};
use crate::model::{Ending, Generations, SessionKind};

/// A time is kept as its distance from another, which is often zero and then takes no room.
#[derive(Message)]
struct Fields {
    #[prost(uint64, tag = "1")]
    number: u64,
    #[prost(fixed64, tag = "2")]
    client: u64,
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
}

impl<'a> Session<'a> {
    pub(super) fn pack(self) -> Vec<u8> {
        let fields = Fields {
            number: self.number,
            client: self.client.0,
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
        };
        let fields = fields.encode_length_delimited_to_vec();
        [&self.id.0[..], &self.expires_at.0.to_be_bytes(), &self.salt.0, &fields, self.details].concat()
    }

    /// Gives `None` only for bytes that [`Self::pack`] did not make.
    pub(super) fn unpack(packed: &'a [u8]) -> Option<Self> {
        let (expires_at, id) = expiry_of(packed)?;
        let (salt, mut rest) = packed.get(size_of::<SessionId>() + size_of::<Timestamp>()..)?.split_first_chunk()?;
        let fields = Fields::decode_length_delimited(&mut rest).ok()?;
        let refreshed_at_ms = fields.created_at_ms.wrapping_add(fields.refreshed_after_creation_ms);
        Some(Self {
            id,
            number: fields.number,
            client: Incarnation(fields.client),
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
            details: rest,
        })
    }
}

pub(super) fn expiry_of(packed: &[u8]) -> Option<(Timestamp, SessionId)> {
    let (id, rest) = packed.split_first_chunk()?;
    Some((Timestamp(u64::from_be_bytes(*rest.first_chunk()?)), SessionId(*id)))
}
