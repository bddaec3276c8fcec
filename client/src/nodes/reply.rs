//! A node's reply, and telling a verdict on a token from a refusal of this service.

use reqwest::{Response, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::tls::cause;
use crate::{Error, Rejection};

const MAX_REPLY_BYTES: usize = 4 * 1024 * 1024;

pub(crate) struct Reply {
    pub(super) status: StatusCode,
    body: Vec<u8>,
}

/// RFC 9457, or under `/oauth/` RFC 6749 §5.2.
#[derive(Deserialize)]
struct Problem {
    #[serde(alias = "error")]
    code: String,
    #[serde(default, alias = "error_description")]
    detail: String,
    /// Present on a verdict.
    valid: Option<bool>,
    dpop_nonce: Option<String>,
}

impl Reply {
    pub fn new(status: StatusCode, body: Vec<u8>) -> Self {
        Self { status, body }
    }

    pub async fn read(mut response: Response) -> Result<Self, String> {
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| cause(&error))? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err("its reply is too long".to_owned());
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Self { status: response.status(), body })
    }

    pub fn accepted(self) -> Result<Self, Error> {
        if self.status.is_success() {
            return Ok(self);
        }
        Err(match serde_json::from_slice(&self.body) {
            Ok(Problem { dpop_nonce: Some(nonce), .. }) => Error::NeedsNonce { nonce },
            Ok(Problem { code, valid: Some(false), .. }) => Rejection::from_code(&code).into(),
            Ok(Problem { code, detail, .. }) => Error::Refused { code, detail },
            Err(_) => Error::Refused { code: self.status.as_str().to_owned(), detail: "no reason was given".into() },
        })
    }

    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Error> {
        // The parser's message may quote the reply, which may hold a token.
        serde_json::from_slice(&self.body).map_err(|_| Self::not_understood())
    }

    /// As [`Self::json`], where a caller is let in on it. No success but 200 will do.
    pub fn verdict<T: DeserializeOwned>(&self) -> Result<T, Error> {
        if self.status == StatusCode::OK { self.json() } else { Err(Self::not_understood()) }
    }

    pub fn not_understood() -> Error {
        Error::Unavailable("a node's reply was not understood".into())
    }
}
