//! Validation of many sessions' access tokens in turn, each of which the node has seen before.

use std::borrow::Cow;

use futures_util::{StreamExt, TryStreamExt, stream};
use quorate_harness::{Failure, Node};
use serde::Deserialize;
use serde_json::json;

use super::{JSON, Prepared, body};
use crate::Error;
use crate::connection::{Reply, Route};
use crate::load::Script;

const TOKENS: usize = 10_000;
const PREPARED_AT_ONCE: usize = 64;

struct Validate(Vec<Case>);

struct Case {
    subject: String,
    request: Vec<u8>,
}

#[derive(Deserialize)]
struct Verdict<'a> {
    valid: bool,
    #[serde(borrow)]
    claims: Claims<'a>,
}

#[derive(Deserialize)]
struct Claims<'a> {
    sub: &'a str,
}

pub(super) fn prepare<'a>(nodes: &'a [&'a Node]) -> Prepared<'a> {
    Box::pin(script(nodes, TOKENS, None))
}

/// With no `consistency`, the requests leave it to the node.
pub async fn script(nodes: &[&Node], tokens: usize, consistency: Option<&str>) -> Result<Box<dyn Script>, Error> {
    let cases = stream::iter(0..tokens).map(|number| case(nodes, format!("reader-{number}"), consistency));
    let cases = cases.buffer_unordered(PREPARED_AT_ONCE).try_collect().await;
    Ok(Box::new(Validate(cases.map_err(|failure| format!("cannot prepare a token: {failure:?}"))?)))
}

async fn case(nodes: &[&Node], subject: String, consistency: Option<&str>) -> Result<Case, Failure> {
    let token = nodes[0].try_open_session(json!({ "subject": subject })).await?.access_token;
    for node in nodes {
        node.validate(&token).await?;
    }
    let mut body = json!({ "token": token });
    if let Some(consistency) = consistency {
        body["consistency"] = consistency.into();
    }
    Ok(Case { subject, request: Route::post("/v1/validate", JSON).request(&body.to_string()) })
}

impl Script for Validate {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        Cow::Borrowed(&self.0[number % self.0.len()].request)
    }

    fn accepts(&self, number: usize, reply: &Reply) -> bool {
        let subject = &self.0[number % self.0.len()].subject;
        body::<Verdict>(reply, 200).is_some_and(|verdict| verdict.valid && verdict.claims.sub == subject)
    }
}
