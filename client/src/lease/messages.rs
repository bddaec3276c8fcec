//! The messages of the lease protocol.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::question::Question;
use crate::CorrelationId;

/// A little less than a node takes.
const MAX_QUESTION_BYTES: usize = 127 << 10;

pub(super) const RELEASE: &str = r#"{"type":"release"}"#;

pub(super) enum FromNode {
    Lease {
        id: u64,
        ms: u64,
    },
    Answer(Answer),
    /// Without tags, it is for everything.
    Forget {
        id: Value,
        tags: Option<Vec<String>>,
    },
    /// Of a type that a later release has added.
    Unknown,
}

#[derive(Deserialize)]
pub(super) struct Answer {
    pub id: u64,
    pub status: u16,
    pub body: Box<RawValue>,
    pub keep_ms: u64,
    pub tags: Vec<String>,
}

impl FromNode {
    pub fn parse(text: &str) -> serde_json::Result<Self> {
        #[derive(Deserialize)]
        struct Typed {
            r#type: String,
        }
        #[derive(Deserialize)]
        struct Lease {
            id: u64,
            ms: u64,
        }
        #[derive(Deserialize)]
        struct Forget {
            id: Value,
            tags: Option<Vec<String>>,
            #[serde(default)]
            all: bool,
        }
        match serde_json::from_str::<Typed>(text)?.r#type.as_str() {
            "lease" => serde_json::from_str(text).map(|Lease { id, ms }| Self::Lease { id, ms }),
            "answer" => serde_json::from_str(text).map(Self::Answer),
            "forget" => serde_json::from_str(text)
                .map(|Forget { id, tags, all }| Self::Forget { id, tags: tags.filter(|_| !all) }),
            _ => Ok(Self::Unknown),
        }
    }
}

/// The members of a question, but for its id. `None` if it is too long for the connection.
pub(super) fn question(
    question: Question<'_>,
    request: &impl Serialize,
    correlation_id: &CorrelationId,
) -> Option<String> {
    let kind = match question.check {
        None => r#""type":"validate""#.to_owned(),
        Some(_) => format!(r#""type":"check","token":{}"#, json!(question.token)),
    };
    let (request, correlation_id) = (serde_json::to_string(request).ok()?, json!(correlation_id.as_str()));
    let members = format!(r#"{kind},"request":{request},"correlation_id":{correlation_id}"#);
    (members.len() <= MAX_QUESTION_BYTES).then_some(members)
}

pub(super) fn ask(id: u64, members: &str) -> String {
    format!(r#"{{"id":{id},{members}}}"#)
}

pub(super) fn renew(id: u64) -> String {
    format!(r#"{{"type":"renew","id":{id}}}"#)
}

pub(super) fn forgot(id: &Value) -> String {
    format!(r#"{{"type":"forgot","id":{id}}}"#)
}
