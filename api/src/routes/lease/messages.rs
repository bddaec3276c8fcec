//! The messages of the lease protocol, and the reasons for which a connection is closed.

use std::error::Error as _;

use axum::extract::ws::{CloseFrame, close_code};
use axum::http::StatusCode;
use quorate_service::events::{Forget, Keep, Outdated, Recall, Tag};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio_tungstenite::tungstenite::Error as SocketError;
use tokio_tungstenite::tungstenite::error::ProtocolError;

const MAX_ID_BYTES: usize = 128;

pub(super) enum FromHolder {
    Renew(Id),
    Ask(Question),
    Forgot(u64),
    Release,
}

/// A number or a string, in JSON, as the holder wrote it.
pub(super) struct Id(String);

pub(super) struct Question {
    pub id: Id,
    pub kind: Kind,
    /// The body of the HTTP route, which has not been parsed.
    pub request: String,
    pub correlation_id: Option<String>,
}

pub(super) enum Kind {
    Validate,
    Check { token: String },
}

/// What a holder passes on from its own callers stays unread here, so that none of them can have the connection closed.
#[derive(Deserialize)]
struct Envelope<'a> {
    r#type: String,
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    request: Option<&'a RawValue>,
    #[serde(borrow)]
    token: Option<&'a RawValue>,
    #[serde(borrow)]
    correlation_id: Option<&'a RawValue>,
}

/// Why a conversation ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    HungUp,
    /// With the code of the close frame, and what is wrong.
    BadFrame(u16, &'static str),
    TooLarge,
    SlowReader,
    Silent,
    Recalled(Recall),
}

impl FromHolder {
    pub fn parse(text: &str) -> Result<Self, End> {
        let envelope = serde_json::from_str(text).ok().filter(|_| text.trim_start().starts_with('{'));
        let Envelope { r#type, id, request, token, correlation_id } =
            envelope.ok_or(End::BadFrame(close_code::INVALID, "a message must be a JSON object with a type"))?;
        let plain = |id: &&str| {
            id.len() <= MAX_ID_BYTES && id.starts_with(|it: char| it.is_ascii_digit() || "\"-".contains(it))
        };
        let id = id.map(RawValue::get).filter(plain).map(|id| Id(id.to_owned()));
        let id = id.ok_or(End::BadFrame(close_code::POLICY, "the id must be a number or a short string"));
        let text_of = |value: Option<&RawValue>| serde_json::from_str::<String>(value?.get()).ok();
        let ask = |id, kind| {
            let request = request.ok_or(End::BadFrame(close_code::POLICY, "a question must have a request"))?;
            Ok(Self::Ask(Question {
                id,
                kind,
                request: request.get().to_owned(),
                correlation_id: text_of(correlation_id),
            }))
        };
        match r#type.as_str() {
            "renew" => Ok(Self::Renew(id?)),
            "validate" => ask(id?, Kind::Validate),
            "check" => ask(id?, Kind::Check { token: text_of(token).unwrap_or_default() }),
            "forgot" => id?.0.parse().map(Self::Forgot).map_err(|_| End::NEVER_SENT),
            "release" => Ok(Self::Release),
            _ => Err(End::BadFrame(close_code::POLICY, "the type must be renew, validate, check, forgot or release")),
        }
    }

    /// For the metrics.
    pub fn label(&self) -> &'static str {
        match self {
            Self::Renew(_) => "renew",
            Self::Ask(Question { kind: Kind::Validate, .. }) => "validate",
            Self::Ask(Question { kind: Kind::Check { .. }, .. }) => "check",
            Self::Forgot(_) => "forgot",
            Self::Release => "release",
        }
    }
}

pub(super) fn lease(Id(id): &Id, ms: u64) -> String {
    format!(r#"{{"type":"lease","id":{id},"ms":{ms}}}"#)
}

/// `body` is JSON already.
pub(super) fn answer(Id(id): &Id, status: StatusCode, body: &str, Keep { ms, tags }: &Keep) -> String {
    let (status, tags) = (status.as_u16(), list(tags));
    format!(r#"{{"type":"answer","id":{id},"status":{status},"body":{body},"keep_ms":{ms},"tags":[{tags}]}}"#)
}

pub(super) fn forget(Forget { id, outdated }: &Forget) -> String {
    match outdated {
        Outdated::Tagged(tags) => format!(r#"{{"type":"forget","id":{id},"tags":[{}]}}"#, list(tags)),
        Outdated::All => format!(r#"{{"type":"forget","id":{id},"all":true}}"#),
    }
}

fn list(tags: &[Tag]) -> String {
    tags.iter().map(|Tag(tag)| format!(r#""{tag:016x}""#)).collect::<Vec<_>>().join(",")
}

impl End {
    pub const NEVER_SENT: Self = Self::BadFrame(close_code::POLICY, "no forget of that id has been sent");
    pub const BINARY: Self = Self::BadFrame(close_code::UNSUPPORTED, "messages must be text");

    pub fn of_failed_read(error: &axum::Error) -> Self {
        match error.source().and_then(|source| source.downcast_ref()) {
            Some(SocketError::Capacity(_)) => Self::TooLarge,
            Some(SocketError::Utf8(_)) => Self::BadFrame(close_code::INVALID, "text must be UTF-8"),
            Some(SocketError::Protocol(fault)) if *fault != ProtocolError::ResetWithoutClosingHandshake => {
                Self::BadFrame(close_code::PROTOCOL, "it breaks RFC 6455")
            }
            _ => Self::HungUp,
        }
    }

    /// The word that begins its reason, and the frame that tells the holder.
    pub fn explain(self) -> (&'static str, Option<CloseFrame>) {
        let (code, word, detail) = match self {
            Self::HungUp => return ("hung_up", None),
            Self::BadFrame(code, detail) => (code, "bad_frame", detail),
            Self::TooLarge => (close_code::SIZE, "too_large", "a message may have 128 KiB"),
            Self::SlowReader => (close_code::POLICY, "slow_reader", "too many messages are waiting to be read"),
            Self::Silent => (close_code::POLICY, "silent", "nothing has been heard for a minute"),
            Self::Recalled(Recall::ClientChanged) => {
                (close_code::POLICY, "client_changed", "the client has been changed or deleted")
            }
            Self::Recalled(Recall::Stopping) => (close_code::AWAY, "stopping", "this node is stopping"),
        };
        (word, Some(CloseFrame { code, reason: format!("{word}: {detail}").into() }))
    }
}
