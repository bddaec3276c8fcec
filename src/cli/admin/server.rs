//! One request to one node, and the sorting of its reply into a value or an error.

use std::time::Duration;

use quorate_service::Secret;
use reqwest::header::IF_MATCH;
use reqwest::{Method, Response, StatusCode};
use serde_json::Value;
use url::Url;

use super::Error;
use super::error::cause;

const MAX_REPLY_BYTES: usize = 64 * 1024 * 1024;

pub struct Server {
    pub(super) http: reqwest::Client,
    pub(super) url: Url,
    pub(super) timeout: Duration,
    /// Whether what is sent crosses a network unencrypted.
    pub exposed: bool,
}

pub struct Call<'a> {
    pub method: Method,
    /// The segments after `/v1`, not yet percent-encoded.
    pub path: &'a [&'a str],
    pub query: &'a [(&'a str, String)],
    pub body: Option<&'a Value>,
    /// The entity tag that the resource must still have.
    pub if_match: Option<&'a str>,
    /// The reply may take any time, so long as it keeps coming.
    pub streamed: bool,
}

impl<'a> Call<'a> {
    pub fn new(method: Method, path: &'a [&'a str]) -> Self {
        Self { method, path, query: &[], body: None, if_match: None, streamed: false }
    }
}

impl Server {
    pub fn url(&self) -> &str {
        self.url.as_str().trim_end_matches('/')
    }

    pub async fn post(&self, path: &[&str], body: &Value, token: Option<&Secret>) -> Result<Value, Error> {
        let call = Call { body: Some(body), ..Call::new(Method::POST, path) };
        self.read(&call, self.open(&call, token).await?).await
    }

    /// A successful reply, whose body is still to be read.
    pub(super) async fn open(&self, call: &Call<'_>, token: Option<&Secret>) -> Result<Response, Error> {
        let mut request = self.http.request(call.method.clone(), self.locate(call.path)?).query(call.query);
        if let Some(token) = token {
            request = request.bearer_auth(token.expose());
        }
        if let Some(body) = call.body {
            request = request.json(body);
        }
        if let Some(tag) = call.if_match {
            request = request.header(IF_MATCH, tag);
        }
        if !call.streamed {
            request = request.timeout(self.timeout);
        }
        let response = request.send().await.map_err(|error| self.failed(&call.method, &error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem = self.read(call, response).await?;
        let text = |member: &str| problem[member].as_str().map(str::to_owned);
        let (code, detail) = text("code").zip(text("detail")).ok_or_else(|| self.foreign(status))?;
        let in_doubt = status.is_server_error() && call.method != Method::GET;
        let errors = problem["errors"].as_array().cloned().unwrap_or_default().into();
        Err(Error::Refused { status, code, detail, in_doubt, errors })
    }

    /// A JSON object, or null for a 204.
    pub(super) async fn read(&self, call: &Call<'_>, mut response: Response) -> Result<Value, Error> {
        let (status, mut body) = (response.status(), Vec::new());
        if status == StatusCode::NO_CONTENT {
            return Ok(Value::Null);
        }
        while let Some(chunk) = response.chunk().await.map_err(|error| self.failed(&call.method, &error))? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_REPLY_BYTES {
                return Err(self.foreign(status));
            }
        }
        serde_json::from_slice(&body).map(Value::Object).map_err(|_| self.foreign(status))
    }

    pub fn failed(&self, method: &Method, error: &reqwest::Error) -> Error {
        let (url, cause) = (self.url().to_owned(), cause(error));
        if error.is_connect() {
            Error::Unreachable { url, cause }
        } else {
            Error::NoAnswer { url, cause, in_doubt: method != Method::GET }
        }
    }

    /// The error for a success that lacks what the API promises.
    pub fn strange(&self) -> Error {
        self.foreign(StatusCode::OK)
    }

    fn foreign(&self, status: StatusCode) -> Error {
        Error::Foreign { url: self.url().to_owned(), status }
    }

    fn locate(&self, path: &[&str]) -> Result<Url, Error> {
        // A URL drops these, and the call would reach another route.
        let vanishes = |segment: &str| matches!(segment, "" | "." | "..") || segment.contains(['\t', '\r', '\n']);
        if let Some(segment) = path.iter().find(|segment| vanishes(segment)) {
            return Err(Error::Segment((*segment).to_owned()));
        }
        let mut url = self.url.clone();
        url.path_segments_mut().map_err(|()| Error::Url)?.pop_if_empty().push("v1").extend(path);
        Ok(url)
    }
}
