//! What is measured. A workload is one row of [`WORKLOADS`], and a module with its [`Script`].

pub mod client_credentials;
mod open_session;
pub mod validate;

use futures_util::future::LocalBoxFuture;
use quorate_harness::Node;
use serde::Deserialize;

use crate::Error;
use crate::connection::Reply;
use crate::load::Script;

/// They run in this order on one cluster, so those that grow the state come last.
pub const WORKLOADS: &[Workload] = &[
    Workload { name: "validate", target: Target::Follower, prepare: validate::prepare },
    Workload { name: "client-credentials", target: Target::EveryNode, prepare: client_credentials::prepare },
    Workload { name: "open-session", target: Target::EveryNode, prepare: open_session::prepare },
];

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

pub struct Workload {
    pub name: &'static str,
    pub target: Target,
    /// Makes what the script needs, given the nodes that will take the load. It is not timed.
    pub prepare: for<'a> fn(&'a [&'a Node]) -> Prepared<'a>,
}

type Prepared<'a> = LocalBoxFuture<'a, Result<Box<dyn Script>, Error>>;

/// Where the connections go.
#[derive(Clone, Copy)]
pub enum Target {
    Follower,
    EveryNode,
}

/// A reply that carries tokens (RFC 6749 §5.1).
#[derive(Deserialize)]
struct Tokens<'a> {
    access_token: &'a str,
    refresh_token: Option<&'a str>,
    session_id: Option<&'a str>,
}

impl Tokens<'_> {
    /// Only the form is checked: verifying a signature would cost more than the node spent on the request.
    fn has_jwt(&self) -> bool {
        self.access_token.split('.').filter(|part| !part.is_empty()).count() == 3
    }
}

/// The body of a reply that has this status and shape.
fn body<'a, T: Deserialize<'a>>(reply: &Reply<'a>, status: u16) -> Option<T> {
    serde_json::from_slice(reply.body).ok().filter(|_| reply.status == status)
}
