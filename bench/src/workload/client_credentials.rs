//! The client-credentials grant: a consistent read and one signature, with no log write.

use std::borrow::Cow;

use quorate_harness::{Credentials, Node};

use super::{FORM, Prepared, Tokens, body};
use crate::connection::{Reply, Route};
use crate::load::Script;

struct ClientCredentials(Vec<u8>);

pub fn prepare<'a>(_: &[&Node]) -> Prepared<'a> {
    let request = Route::post("/oauth/token", FORM).basic(&Credentials::app()).request("grant_type=client_credentials");
    Box::pin(async { Ok(Box::new(ClientCredentials(request)) as _) })
}

impl Script for ClientCredentials {
    fn request(&self, _: usize) -> Cow<'_, [u8]> {
        Cow::Borrowed(&self.0)
    }

    fn accepts(&self, _: usize, reply: &Reply) -> bool {
        body::<Tokens>(reply, 200).is_some_and(|tokens| tokens.has_jwt())
    }
}
