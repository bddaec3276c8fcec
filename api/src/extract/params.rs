//! Parameters in the path, the query and form bodies.

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use quorate_service::Secret;
use quorate_service::infra::PageRequest;
use serde::de::DeserializeOwned;

use super::RawBody;
use crate::Shared;
use crate::problem::Problem;

const MAX_PARAMS: usize = 100;

/// Named values, each of which a handler takes out.
pub(crate) struct Params(Vec<(String, String)>);

impl Params {
    pub fn parse(encoded: &[u8]) -> Result<Self, Problem> {
        let params: Vec<_> = match str::from_utf8(encoded) {
            // The general parser looks at each byte several times, and a token has nothing to decode.
            Ok(plain) if memchr::memchr2(b'%', b'+', encoded).is_none() => {
                let pairs = plain.split('&').filter(|pair| !pair.is_empty()).take(MAX_PARAMS + 1);
                let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
                pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
            }
            _ => form_urlencoded::parse(encoded).into_owned().take(MAX_PARAMS + 1).collect(),
        };
        if params.len() > MAX_PARAMS {
            return Err(Problem::invalid(format!("there are more than {MAX_PARAMS} parameters")));
        }
        Ok(Self(params))
    }

    pub fn all(&mut self, name: &str) -> Vec<String> {
        self.0.extract_if(.., |(given, _)| given == name).map(|(_, value)| value).collect()
    }

    pub fn optional(&mut self, name: &str) -> Result<Option<String>, Problem> {
        let mut values = self.all(name);
        match values.len() {
            0 | 1 => Ok(values.pop()),
            _ => Err(Problem::invalid(format!("the parameter {name} is given more than once"))),
        }
    }

    /// A form's field, which a browser may send empty.
    pub fn secret(&mut self, name: &str) -> Result<Secret, Problem> {
        self.text(name).map(Secret::new)
    }

    pub fn text(&mut self, name: &str) -> Result<String, Problem> {
        Ok(self.optional(name)?.unwrap_or_default())
    }

    pub fn into_pairs(self) -> Vec<(String, String)> {
        self.0
    }

    pub fn only(mut self, names: &[&str]) -> Self {
        self.0.retain(|(name, _)| names.contains(&name.as_str()));
        self
    }

    pub fn into_query(self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(self.0).finish()
    }

    pub fn required(&mut self, name: &str) -> Result<String, Problem> {
        self.optional(name)?.ok_or_else(|| Problem::invalid(format!("the parameter {name} is missing")))
    }

    /// Takes `limit` and `cursor`, and [finishes](Self::finish).
    pub fn page(mut self) -> Result<PageRequest, Problem> {
        let limit = self.optional("limit")?.map(|limit| limit.parse()).transpose();
        let limit = limit.map_err(|_| Problem::invalid("limit: it must be a whole number"))?;
        let cursor = self.optional("cursor")?.filter(|cursor| !cursor.is_empty());
        self.finish().map(|()| PageRequest { limit, cursor })
    }

    /// Refuses what is left. A mistyped filter that was ignored would widen the request.
    pub fn finish(self) -> Result<(), Problem> {
        self.0.first().map_or(Ok(()), |(name, _)| Err(Problem::invalid(format!("the parameter {name:?} is unknown"))))
    }
}

pub(crate) struct Query(pub Params);

impl FromRequestParts<Shared> for Query {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self, Problem> {
        Params::parse(parts.uri.query().unwrap_or_default().as_bytes()).map(Self)
    }
}

/// An OAuth request's body. A parameter without a value counts as absent (RFC 6749 §3.2).
pub(crate) struct Form(pub Params);

impl FromRequest<Shared> for Form {
    type Rejection = Problem;

    async fn from_request(request: Request, api: &Shared) -> Result<Self, Problem> {
        const FORM: &str = "application/x-www-form-urlencoded";
        let media_type = request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
        let is_form = media_type.is_none_or(|media_type| media_type.trim().eq_ignore_ascii_case(FORM));
        let RawBody(bytes) = RawBody::from_request(request, api).await?;
        if !is_form {
            return Err(Problem::invalid(format!("the body must be {FORM}")));
        }
        let mut params = Params::parse(&bytes)?;
        params.0.retain(|(_, value)| !value.is_empty());
        Ok(Self(params))
    }
}

pub(crate) struct Path<T>(pub T);

impl<T: DeserializeOwned + Send> FromRequestParts<Shared> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let path = axum::extract::Path::from_request_parts(parts, api).await;
        path.map(|path| Self(path.0)).map_err(|rejection| Problem::invalid(rejection.body_text()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_with_nothing_to_decode_is_read_as_the_general_parser_reads_it() {
        for text in ["", "&", "a", "a=", "=b", "a=b=c&&d=é&", "a=1&a=2;b"] {
            let expected: Vec<_> = form_urlencoded::parse(text.as_bytes()).into_owned().collect();
            assert_eq!(Params::parse(text.as_bytes()).unwrap().into_pairs(), expected, "{text}");
        }
    }
}
