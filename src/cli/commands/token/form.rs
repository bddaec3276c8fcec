//! What a token's text says that it is. None of that is checked here.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Map, Value};

pub enum Form {
    Jwt {
        header: Value,
        claims: Value,
    },
    Refresh {
        session: String,
        generation: u64,
    },
    ApiKey,
    OperatorSession,
    ApiToken,
    /// One of Quorate's secrets, which is no Bearer token. Nothing is sent.
    Secret {
        kind: &'static str,
        advice: &'static str,
    },
    /// Why it is no token. Nothing is sent, since it may be a password that was pasted by mistake.
    Junk(&'static str),
}

impl Form {
    pub fn of(text: &str) -> Self {
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Self::Junk("a token is one word of ASCII, with no spaces or line breaks");
        }
        match text.split_once('_') {
            Some(("qrt", rest)) => {
                refresh(rest).unwrap_or(Self::Junk("it starts as a refresh token, but is not whole"))
            }
            Some(("qak", _)) => Self::ApiKey,
            Some(("qos", _)) => Self::OperatorSession,
            Some(("qat", _)) => Self::ApiToken,
            Some(("qod", _)) => Self::Secret {
                kind: "revival_digest",
                advice: "It renews an operator's session. `quorate operators sessions end` ends one.",
            },
            Some(("qcs", _)) => Self::Secret {
                kind: "client_secret",
                advice: "It does not say whose it is. `quorate clients secret ID` replaces a client's.",
            },
            Some(("whsec", _)) => Self::Secret {
                kind: "webhook_secret",
                advice: "It does not say whose it is. `quorate webhooks secret ID` replaces a webhook's.",
            },
            _ => jwt(text),
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Jwt { .. } => "jwt",
            Self::Refresh { .. } => "refresh_token",
            Self::ApiKey => "api_key",
            Self::OperatorSession => "operator_session",
            Self::ApiToken => "api_token",
            Self::Secret { kind, .. } => kind,
            Self::Junk(_) => "unknown",
        }
    }
}

/// A session's id, a generation and a MAC.
fn refresh(encoded: &str) -> Option<Form> {
    let bytes = URL_SAFE_NO_PAD.decode(encoded).ok()?;
    let (session, rest) = bytes.split_first_chunk::<16>()?;
    let (generation, mac) = rest.split_first_chunk()?;
    (mac.len() == 32)
        .then(|| Form::Refresh { session: hex::encode(session), generation: u64::from_be_bytes(*generation) })
}

fn jwt(text: &str) -> Form {
    let object = |part: &str| {
        let bytes = URL_SAFE_NO_PAD.decode(part.trim_end_matches('=')).ok()?;
        serde_json::from_slice::<Map<_, _>>(&bytes).ok().map(Value::Object)
    };
    let parts: Vec<_> = text.split('.').collect();
    match (parts.first().and_then(|part| object(part)), parts.get(1).and_then(|part| object(part)), parts.len()) {
        (Some(header), Some(claims), 3) => Form::Jwt { header, claims },
        (Some(_), _, 5) => Form::Junk("it is an encrypted JWT, which Quorate does not issue"),
        (Some(_), ..) => Form::Junk("it starts as a JWT, but is not three parts of which two are JSON; is it whole?"),
        _ => Form::Junk("it is not a JWT, and does not start as Quorate's other tokens do: qrt_, qak_, qos_ or qat_"),
    }
}
