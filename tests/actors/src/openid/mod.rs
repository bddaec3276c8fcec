//! The parties to a sign-in: a cluster and its tenants, an application, a browser, and servers for Quorate to call.

mod app;
mod browser;
mod gateway;
mod page;
mod passkey;
mod site;
mod stub;
mod upstream;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_harness::Reply;
use serde_json::Value;

pub use app::{App, CALLBACK, EXCHANGE, SIGNED_OUT, STATE, TYPE, TokenReply, VERIFIER};
pub use browser::Browser;
pub use gateway::{Gateway, WIKI, behind_gateway};
pub use page::{Form, Page, parameter};
pub use passkey::Passkey;
pub use site::{ADA, GRACE, PASSWORD, Site, Tenant};
pub use stub::{Answer, Call, Stub};
pub use upstream::{UPSTREAM_CLIENT, UPSTREAM_SECRET, Upstream, der, person};

pub use crate::operator::text;

/// The object `base` with the members of `changes` added or replaced. A null removes its member.
pub fn with(mut base: Value, changes: Value) -> Value {
    let members = base.as_object_mut().expect("a JSON object");
    members.extend(changes.as_object().expect("a JSON object").clone());
    members.retain(|_, value| !value.is_null());
    base
}

/// The first `len` bytes of the SHA-256 of `text`, in base64url.
pub fn digest(text: &str, len: usize) -> String {
    URL_SAFE_NO_PAD.encode(&aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes()).as_ref()[..len])
}

/// A JWT's header and signature around other claims.
pub fn forged(token: &str, changes: Value) -> String {
    let parts: Vec<_> = token.split('.').collect();
    let claims = with(quorate_harness::jwt::claims(token), changes);
    format!("{}.{}.{}", parts[0], URL_SAFE_NO_PAD.encode(claims.to_string()), parts[2])
}

/// A JWT's claims under `alg: none`, with no signature.
pub fn unsigned(token: &str) -> String {
    let header = with(quorate_harness::jwt::header(token), serde_json::json!({ "alg": "none" }));
    format!("{}.{}.", URL_SAFE_NO_PAD.encode(header.to_string()), token.split('.').nth(1).unwrap())
}

#[track_caller]
pub fn assert_unavailable(reply: &Reply) {
    assert_eq!(reply.expect_problem(503)["code"], "upstream_unavailable");
}
