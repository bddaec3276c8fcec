//! The same work as gRPC calls.

use quorate_harness::Tokens;

use super::{Method, Order, Requests};
use crate::sessions;

/// Is in the claims of any access token.
const CLAIMS: &str = r#""tenant_id":"#;
const TOKEN_TYPE: &str = "Bearer";

pub fn validate(sessions: &[Tokens]) -> Requests {
    let method = Method { path: "/quorate.v1.Tokens/Validate", by_client: false };
    calls(method, sessions.iter().map(|session| message(&[&session.access_token])), CLAIMS)
}

pub fn open_session() -> Requests {
    let (subject, claims) = sessions::subject_and_claims(sessions::ANY_NUMBER);
    let calls = calls(by_client("/quorate.v1.Tokens/OpenSession"), [message(&[&subject, &claims])], TOKEN_TYPE);
    Requests { order: Order::Numbered, ..calls }
}

pub fn refresh(sessions: &[Tokens]) -> Requests {
    let messages = sessions.iter().map(|session| message(&[&session.refresh_token]));
    calls(by_client("/quorate.v1.Tokens/Refresh"), messages, TOKEN_TYPE).once()
}

pub fn revoke(sessions: &[Tokens]) -> Requests {
    let messages = sessions.iter().map(|session| message(&[&session.session_id]));
    calls(by_client("/quorate.v1.Tokens/RevokeSession"), messages, "").once()
}

pub fn calls(method: Method, messages: impl IntoIterator<Item = Vec<u8>>, piece: &'static str) -> Requests {
    Requests { method: Some(method), ..Requests::new(messages, 200, piece) }
}

/// A protobuf message whose fields, numbered from 1, are these.
pub fn message(fields: &[&str]) -> Vec<u8> {
    let mut encoded = Vec::new();
    for (number, value) in (1..).zip(fields) {
        prost::encoding::string::encode(number, &(*value).to_owned(), &mut encoded);
    }
    encoded
}

fn by_client(path: &'static str) -> Method {
    Method { path, by_client: true }
}
