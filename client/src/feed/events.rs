//! The feed's events, and reading them from a stream of server-sent events.

use std::collections::HashSet;

use serde::{Deserialize, Deserializer};

use crate::time::parse_ms;

/// A heartbeat can list ten thousand tenants.
const MAX_EVENT_BYTES: usize = 1 << 20;

/// A type that is not here ends the stream. It may be a kind of revocation, so the cluster must be asked instead.
#[derive(Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Event {
    Reset,
    Heartbeat { id: Position, as_of: Time, elapsed_ms: u64, tenants: Option<Guests> },
    Error { code: String },
    SessionRevoked { session_id: String, expires_at: Time },
    TokenRevoked { jti: String, expires_at: Time },
    ClientRevoked { client_id: String, expires_at: Time },
    ShareRevoked { share_id: String, expires_at: Time },
    KeyRevoked { kid: String },
    PolicyChanged { id: Position, subject: Option<String>, at: Time, expires_at: Time },
}

/// The other tenants whose events a stream has.
#[derive(Debug, PartialEq, Eq, Deserialize)]
#[serde(untagged)]
pub(super) enum Guests {
    Listed(HashSet<String>),
    /// Which is `*`.
    All(String),
}

impl Guests {
    pub fn include(&self, tenant: &str) -> bool {
        match self {
            Self::Listed(tenants) => tenants.contains(tenant),
            Self::All(sign) => sign == "*",
        }
    }
}

/// An event's id. Numbers can be compared only within one epoch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Position {
    pub epoch: String,
    pub number: u64,
}

/// Milliseconds since the Unix epoch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Time(pub u64);

/// Takes bytes as they come, however they are cut.
#[derive(Default)]
pub(super) struct Decoder {
    line: Vec<u8>,
    data: Vec<u8>,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) -> Result<Vec<Event>, String> {
        let mut events = Vec::new();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            if self.line.len() + self.data.len() + piece.len() > MAX_EVENT_BYTES {
                return Err("an event is too long".to_owned());
            }
            self.line.extend_from_slice(piece);
            if !piece.ends_with(b"\n") {
                continue;
            }
            // The JSON repeats the `id` and `event` fields, and does not mind the white space around it.
            if let Some(data) = self.line.strip_prefix(b"data:") {
                self.data.extend_from_slice(data);
            } else if self.line.trim_ascii().is_empty() && !self.data.is_empty() {
                let event = serde_json::from_slice(&std::mem::take(&mut self.data));
                events.push(event.map_err(|error| format!("an event was not understood: {error}"))?);
            }
            self.line.clear();
        }
        Ok(events)
    }
}

impl Position {
    pub fn parse(id: &str) -> Option<Self> {
        let (epoch, number) = id.rsplit_once('-')?;
        Some(Self { epoch: epoch.to_owned(), number: number.parse().ok()? })
    }
}

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).ok_or_else(|| serde::de::Error::custom("not EPOCH-NUMBER"))
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_ms(&String::deserialize(deserializer)?).map(Self).ok_or_else(|| serde::de::Error::custom("not a time"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_wherever_the_stream_is_cut() {
        let stream = ": comment\n\nevent: reset\ndata: {\"type\":\"reset\"}\n\nid: 1-2\r\n\
            data:{\"type\":\"token_revoked\",\"jti\":\"é\",\r\ndata: \"expires_at\":\"1970-01-01T00:00:01Z\"}\r\n\r\n\
            data: {\"type\":\"reset\"}\n";
        for size in 1..stream.len() {
            let mut decoder = Decoder::default();
            let events: Vec<_> = stream.as_bytes().chunks(size).flat_map(|cut| decoder.push(cut).unwrap()).collect();
            assert_eq!(events, [Event::Reset, Event::TokenRevoked { jti: "é".into(), expires_at: Time(1000) }]);
        }
    }

    #[test]
    fn an_event_of_unknown_type_or_endless_length_is_an_error() {
        assert!(Decoder::default().push(b"data: {\"type\":\"everything_revoked\"}\n\n").is_err());
        assert!(Decoder::default().push(&vec![b'x'; MAX_EVENT_BYTES + 1]).is_err());
    }
}
