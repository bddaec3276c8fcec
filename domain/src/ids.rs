//! Identifiers and times.

use std::fmt;
use std::time::Duration;

/// Milliseconds since the Unix epoch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub u64);

impl Timestamp {
    pub fn from_seconds(seconds: u64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    pub fn seconds(self) -> u64 {
        self.0 / 1000
    }

    pub fn plus_ms(self, ms: u64) -> Self {
        Self(self.0.saturating_add(ms))
    }

    pub fn minus(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)))
    }
}

/// Tells a client from an earlier one that had the same id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Incarnation(pub u64);

/// Mixed into the MAC of a session's refresh tokens.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Salt(pub [u8; 16]);

impl fmt::Debug for Salt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Salt(..)")
    }
}

/// Declares a fixed-size id that is written in lower-case hex.
macro_rules! hex_id {
    ($(#[$doc:meta])* $name:ident, $len:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        impl $name {
            pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
                bytes.try_into().ok().map(Self)
            }

            pub fn parse(text: &str) -> Option<Self> {
                let mut bytes = [0; $len];
                hex::decode_to_slice(text, &mut bytes).ok().map(|()| Self(bytes))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut text = [0; 2 * $len];
                hex::encode_to_slice(self.0, &mut text).map_err(|_| fmt::Error)?;
                f.write_str(std::str::from_utf8(&text).map_err(|_| fmt::Error)?)
            }
        }
    };
}

hex_id!(
    /// Names a session. It is random, and is the `sid` claim.
    SessionId,
    16
);

hex_id!(
    /// The `jti` of a token without a session: its client's incarnation, then random bytes.
    TokenId,
    24
);

hex_id!(
    /// Names one tenant's part in a share, for as long as that lasts. The tokens that rest on it list it.
    ShareId,
    12
);

impl ShareId {
    pub(crate) fn new(number: u32, grant: u64) -> Self {
        let mut bytes = [0; 12];
        bytes[..4].copy_from_slice(&number.to_be_bytes());
        bytes[4..].copy_from_slice(&grant.to_be_bytes());
        Self(bytes)
    }

    pub(crate) fn parts(self) -> (u32, u64) {
        let [a, b, c, d, grant @ ..] = self.0;
        (u32::from_be_bytes([a, b, c, d]), u64::from_be_bytes(grant))
    }
}

impl SessionId {
    pub(crate) const MIN: Self = Self([0; 16]);

    /// The `jti` of the access token of one generation, so that a session's tokens can be named without being stored.
    pub fn jti(self, generation: u64) -> String {
        format!("{self}-{generation}")
    }

    /// The session and the generation that a `jti` names.
    pub fn of_jti(jti: &str) -> Option<(Self, u64)> {
        let (id, generation) = jti.split_once('-')?;
        Self::parse(id).zip(generation.parse().ok())
    }
}

impl TokenId {
    pub fn new(incarnation: Incarnation, random: [u8; 16]) -> Self {
        let mut bytes = [0; 24];
        bytes[..8].copy_from_slice(&incarnation.0.to_be_bytes());
        bytes[8..].copy_from_slice(&random);
        Self(bytes)
    }

    pub fn incarnation(self) -> Incarnation {
        let mut bytes = [0; 8];
        bytes.copy_from_slice(&self.0[..8]);
        Incarnation(u64::from_be_bytes(bytes))
    }
}
