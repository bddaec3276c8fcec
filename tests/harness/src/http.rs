//! A thin HTTP client: any request in, and the status, headers and body out.

use reqwest::header::HeaderMap;
use serde::Serialize;
use serde_json::Value;

use crate::{Credentials, Failure, PATIENCE};

pub(crate) fn client() -> reqwest::Client {
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        // Loading the system's roots is slow, and fails where there are none.
        .tls_certs_only([])
        // Shorter than a node waits on an idle connection, so that no request races the node's closing of it.
        .pool_idle_timeout(std::time::Duration::from_millis(500))
        .timeout(PATIENCE)
        .build()
        .expect("build the HTTP client")
}

#[derive(Debug)]
#[must_use = "a request does nothing until it is sent"]
pub struct Request(pub(crate) reqwest::RequestBuilder);

#[derive(Debug, Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// `Null` if the body is not JSON.
    pub json: Value,
}

impl Request {
    pub fn basic(self, client: &Credentials) -> Self {
        Self(self.0.basic_auth(&client.id, Some(&client.secret)))
    }

    pub fn bearer(self, token: &str) -> Self {
        Self(self.0.bearer_auth(token))
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn json(self, body: impl Serialize) -> Self {
        Self(self.0.json(&body))
    }

    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        Self(self.0.form(fields))
    }

    /// A body sent as it is, for input that no serialiser would produce.
    pub fn body(self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self(self.0.header("content-type", content_type).body(body.into()))
    }

    /// Sends the request to a node that is expected to answer.
    pub async fn send(self) -> Reply {
        self.try_send().await.unwrap_or_else(|failure| panic!("{failure:?}"))
    }

    /// Sends the request to a node that may be down.
    pub async fn try_send(self) -> Result<Reply, Failure> {
        let no_answer = |error| Failure::NoAnswer(format!("{error:?}"));
        let response = self.0.send().await.map_err(no_answer)?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text().await.map_err(no_answer)?;
        Ok(Reply { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text })
    }

    /// Sends the request, and sorts the reply into the body that comes with `success` or a failure.
    pub async fn outcome(self, success: u16) -> Result<Value, Failure> {
        let reply = self.try_send().await?;
        match (reply.status, reply.json["code"].as_str().or(reply.json["error"].as_str())) {
            (status, _) if status == success => Ok(reply.json),
            (503, _) => Err(Failure::Unavailable),
            (400..500, Some(code)) => Err(Failure::Refused(code.to_owned())),
            (status, _) => Err(Failure::Unexpected(format!("{status} {}", reply.text))),
        }
    }
}

impl Reply {
    /// Asserts the status, and gives the body.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "the reply was: {}", self.text);
        self.json.clone()
    }

    /// Asserts a complete RFC 9457 problem with this status, and gives it.
    #[track_caller]
    pub fn expect_problem(&self, status: u16) -> Value {
        let problem = self.expect(status);
        assert_eq!(self.header("content-type"), "application/problem+json");
        assert_eq!(problem["status"], status);
        assert_eq!(problem["correlation_id"], self.header("x-correlation-id"));
        for member in ["type", "title", "detail", "instance", "code"] {
            assert!(problem[member].as_str().is_some_and(|text| !text.is_empty()), "no {member} in {problem}");
        }
        problem
    }

    /// Asserts an RFC 6749 §5.2 error.
    #[track_caller]
    pub fn expect_oauth_error(&self, status: u16, error: &str) {
        assert_eq!(self.expect(status)["error"], error, "the reply was: {}", self.text);
    }

    /// A header that must be there.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let Some(value) = self.headers.get(name) else { panic!("no {name} header in {:?}", self.headers) };
        value.to_str().expect("an ASCII header")
    }
}

/// Asserts that `actual` has each member of the object `expected`. It may have others.
#[track_caller]
pub fn assert_members(actual: &Value, expected: Value) {
    for (member, value) in expected.as_object().expect("a JSON object") {
        assert_eq!(&actual[member], value, "{member} of {actual}");
    }
}
