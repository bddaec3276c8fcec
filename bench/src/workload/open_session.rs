//! Session creation: one signature and one write, fsynced on a majority. No subject is used twice.

use std::borrow::Cow;

use quorate_harness::{Credentials, Node};

use super::{JSON, Prepared, Tokens, body};
use crate::connection::{Reply, Route};
use crate::load::Script;

struct OpenSession(Route);

pub(super) fn prepare<'a>(_: &[&Node]) -> Prepared<'a> {
    let route = Route::post("/v1/sessions", JSON).basic(&Credentials::app());
    Box::pin(async { Ok(Box::new(OpenSession(route)) as _) })
}

impl Script for OpenSession {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        Cow::Owned(self.0.request(&format!(r#"{{"subject":"writer-{number}"}}"#)))
    }

    fn accepts(&self, _: usize, reply: &Reply) -> bool {
        body::<Tokens>(reply, 201)
            .is_some_and(|tokens| tokens.has_jwt() && tokens.refresh_token.is_some() && tokens.session_id.is_some())
    }
}
