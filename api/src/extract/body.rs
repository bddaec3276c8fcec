//! Request bodies, within the limits on size and depth. The server holds them to those on time and memory.

use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Body;
use serde::de::DeserializeOwned;

use crate::cut::Cut;
use crate::problem::Problem;
use crate::{Settings, Shared};

pub(crate) struct RawBody(pub Bytes);

impl FromRequest<Shared> for RawBody {
    type Rejection = Problem;

    async fn from_request(request: Request, api: &Shared) -> Result<Self, Problem> {
        let limit = api.settings.max_body_bytes;
        let too_large = || {
            let detail = format!("the body is longer than the limit (max-body-bytes) of {limit} bytes");
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", detail)
        };
        // A body that is only a little too long is read first: closing on unread bytes resets the connection, and
        // the caller might never see why.
        let patience = limit.saturating_mul(4);
        let body = request.into_body();
        if body.size_hint().lower() > patience as u64 {
            return Err(too_large());
        }
        let read = async {
            let (mut body, mut kept, mut length) = (Limited::new(body, patience), Vec::new(), 0);
            while let Some(frame) = body.frame().await {
                let data = frame?.into_data().unwrap_or_default();
                length += data.len();
                if length <= limit {
                    kept.extend_from_slice(&data);
                }
            }
            Ok::<_, axum::BoxError>((length <= limit).then_some(kept))
        };
        match read.await {
            Ok(Some(bytes)) => Ok(Self(bytes.into())),
            Err(error) if !error.is::<LengthLimitError>() => Err(match Cut::behind(&*error) {
                Some(cut @ Cut::TimedOut) => Problem::new(StatusCode::REQUEST_TIMEOUT, "timeout", cut.to_string()),
                Some(cut @ Cut::NoRoom) => Problem::new(StatusCode::SERVICE_UNAVAILABLE, "overloaded", cut.to_string()),
                None => Problem::invalid("the body could not be read"),
            }),
            _ => Err(too_large()),
        }
    }
}

/// A JSON object. The content type is not checked, so that a plain `curl -d` works.
pub(crate) struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Shared> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, api: &Shared) -> Result<Self, Problem> {
        let RawBody(bytes) = RawBody::from_request(request, api).await?;
        parse_json(&bytes, &api.settings).map(Self)
    }
}

/// As [`JsonBody`], where no body stands for the defaults.
pub(crate) struct OptionalJson<T>(pub T);

impl<T: DeserializeOwned + Default> FromRequest<Shared> for OptionalJson<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, api: &Shared) -> Result<Self, Problem> {
        let RawBody(bytes) = RawBody::from_request(request, api).await?;
        // Some libraries write an absent body as `null`.
        if matches!(bytes.trim_ascii(), b"" | b"null") {
            Ok(Self(T::default()))
        } else {
            parse_json(&bytes, &api.settings).map(Self)
        }
    }
}

pub(crate) fn parse_json<T: DeserializeOwned>(bytes: &[u8], settings: &Settings) -> Result<T, Problem> {
    let bad_json = |detail: String| Problem::new(StatusCode::BAD_REQUEST, "invalid_json", detail);
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(bad_json("the body must be a JSON object, in UTF-8".into()));
    }
    check_depth(bytes, settings).map_err(bad_json)?;
    serde_json::from_slice(bytes).map_err(|error| {
        // serde_json also blames the syntax for a value of the wrong type where one of several names is wanted.
        if !error.is_data() && serde_json::from_slice::<serde_json::Value>(bytes).is_err() {
            return bad_json(format!("the body is not valid JSON: {error}"));
        }
        // Tracking the path costs time, so it is done only to explain a failure.
        let tracked = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(bytes));
        Problem::invalid(tracked.err().map_or_else(|| error.to_string(), |tracked| tracked.to_string()))
    })
}

pub(crate) fn check_depth(json: &[u8], settings: &Settings) -> Result<(), String> {
    let limit = settings.max_json_depth;
    // Counting is many times quicker than following strings, and nearly always enough.
    if memchr::memchr2_iter(b'{', b'[', json).nth(limit).is_none() || depth(json) <= limit {
        Ok(())
    } else {
        Err(format!("the JSON is nested deeper than the limit (max-json-depth) of {limit}"))
    }
}

fn depth(json: &[u8]) -> usize {
    let (mut depth, mut deepest, mut in_string, mut escaped) = (0usize, 0, false, false);
    for byte in json {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => {
                depth += 1;
                deepest = deepest.max(depth);
            }
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    deepest
}

#[cfg(test)]
mod tests {
    #[test]
    fn brackets_in_strings_add_no_depth() {
        assert_eq!(super::depth(br#"{"a": [{"b": "[[[\"{{{\\"}], "c": []}"#), 3);
    }
}
