//! Validation of many sessions' access tokens in turn, each of which the node has seen before.

use std::borrow::Cow;

use futures_util::{StreamExt, TryStreamExt, stream};
use quorate_harness::{Failure, Node};
use serde::Deserialize;
use serde_json::json;

use super::{JSON, Prepared, body};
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
    Box::pin(async move {
        let cases = stream::iter(0..TOKENS).map(|number| case(nodes, format!("reader-{number}")));
        let cases = cases.buffer_unordered(PREPARED_AT_ONCE).try_collect().await;
        Ok(Box::new(Validate(cases.map_err(|failure| format!("cannot prepare a token: {failure:?}"))?)) as _)
    })
}

async fn case(nodes: &[&Node], subject: String) -> Result<Case, Failure> {
    let token = nodes[0].try_open_session(json!({ "subject": subject })).await?.access_token;
    for node in nodes {
        node.validate(&token).await?;
    }
    Ok(Case { subject, request: Route::post("/v1/validate", JSON).request(&json!({ "token": token }).to_string()) })
}

impl Script for Validate {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        Cow::Borrowed(&self.0[number % TOKENS].request)
    }

    fn accepts(&self, number: usize, reply: &Reply) -> bool {
        let subject = &self.0[number % TOKENS].subject;
        body::<Verdict>(reply, 200).is_some_and(|verdict| verdict.valid && verdict.claims.sub == subject)
    }
}
