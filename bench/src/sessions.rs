//! The sessions that every measurement uses, each with a subject of its own and the same five claims.

use std::borrow::Cow;
use std::cell::RefCell;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};

use quorate_harness::{Credentials, Tokens};

use crate::Error;
use crate::connection::{JSON, Reply, Route};
use crate::generators::closed_loop::{Load, Script};

/// Stands for a person's number, in a request that its generator completes.
pub const ANY_NUMBER: &str = "########";
/// More than a measurement has, because larger batches fill a cluster sooner.
const CONNECTIONS: usize = 256;

struct Opening<'a> {
    route: Route,
    /// Named in turn, if there are any.
    tenants: &'a [String],
    first: usize,
    keep_every: usize,
    kept: RefCell<Vec<Tokens>>,
}

/// Opens `count` sessions, and gives the tokens of one in `keep_every`.
pub async fn open(node: SocketAddr, count: usize, keep_every: usize) -> Result<Vec<Tokens>, Error> {
    open_as(&Credentials::app(), node, count, keep_every).await
}

pub async fn open_as(
    client: &Credentials,
    node: SocketAddr,
    count: usize,
    keep_every: usize,
) -> Result<Vec<Tokens>, Error> {
    Opening::new(client, &[], count, keep_every).run(node, count).await
}

/// Opens `count` sessions through a shared client, spread evenly over `tenants`, and gives the tokens of all.
pub async fn open_in(
    tenants: &[String],
    client: &Credentials,
    node: SocketAddr,
    count: usize,
) -> Result<Vec<Tokens>, Error> {
    Opening::new(client, tenants, count, 1).run(node, count).await
}

/// The first of `count` numbers that no other person in this run has, until a hundred million have been used.
pub fn reserve(count: usize) -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    NEXT.fetch_add(count, Ordering::Relaxed)
}

/// As wide as [`ANY_NUMBER`], so that every request has the same length.
pub fn person(number: usize) -> String {
    format!("{:08}", number % 100_000_000)
}

pub fn route(client: &Credentials) -> Route {
    Route::post("/v1/sessions", JSON).basic(client)
}

/// The body that opens a session.
pub fn opening(person: &str) -> String {
    let (subject, claims) = subject_and_claims(person);
    format!(r#"{{"subject":"{subject}","claims":{claims}}}"#)
}

/// The claims are a JSON object.
pub fn subject_and_claims(person: &str) -> (String, String) {
    (format!("user-{person}"), format!("{{{}}}", claims(person)))
}

/// What an application that kept the same session in a store of its own would write there.
pub fn record(person: &str, created_at: u64, lifetime_s: u64) -> String {
    let (claims, client, expires_at) = (claims(person), Credentials::app().id, created_at + lifetime_s);
    let times = format!(r#""created_at":{created_at},"expires_at":{expires_at}"#);
    format!(r#"{{"subject":"user-{person}",{claims},"client_id":"{client}",{times},"revoked":false}}"#)
}

/// The tokens in a reply that opened a session.
pub fn opened(reply: &Reply) -> Option<Tokens> {
    serde_json::from_slice(reply.body).ok().filter(|_| reply.status == 201)
}

fn claims(person: &str) -> String {
    let rank = r#""permission_level":"technician","groups":["technicians"]"#;
    format!(r#""name":"Person {person}","email":"p{person}@example.com","preferred_username":"p{person}",{rank}"#)
}

impl<'a> Opening<'a> {
    fn new(client: &Credentials, tenants: &'a [String], count: usize, keep_every: usize) -> Self {
        Self { route: route(client), tenants, first: reserve(count), keep_every, kept: RefCell::default() }
    }

    async fn run(self, node: SocketAddr, count: usize) -> Result<Vec<Tokens>, Error> {
        Load::connect(&self, &[node], CONNECTIONS.min(count)).await?.run_while(|number| number < count).await?;
        Ok(self.kept.into_inner())
    }
}

impl Script for Opening<'_> {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        let mut body = opening(&person(self.first + number));
        if let Some(tenant) = self.tenants.get(number % self.tenants.len().max(1)) {
            body.insert_str(1, &format!(r#""tenant":"{tenant}","#));
        }
        self.route.request(&body).into()
    }

    fn accepts(&self, number: usize, reply: &Reply) -> bool {
        let Some(tokens) = opened(reply) else { return false };
        if number.is_multiple_of(self.keep_every) {
            self.kept.borrow_mut().push(tokens);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn the_record_has_the_subject_and_claims_of_the_session() {
        let opening: Value = serde_json::from_str(&opening(&person(7))).unwrap();
        let record: Value = serde_json::from_str(&record(&person(7), 10, 5)).unwrap();
        assert_eq!(record["subject"], opening["subject"]);
        quorate_harness::assert_members(&record, opening["claims"].clone());
        assert_eq!(person(123_456_789).len(), ANY_NUMBER.len());
    }
}
