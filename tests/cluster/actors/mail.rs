//! The links in the mail that a node prints under `--print-mail`.

use quorate_harness::{ISSUER, Node, Request, eventually};
use serde_json::{Value, json};

use super::tenant::{Tenant, email};

const RESET: &str = "/account/reset?token=";

/// A link, less the issuer, so that it can be followed on any node.
pub struct MailedLink {
    pub path: String,
}

impl MailedLink {
    /// Asks for a password reset, and waits for its mail.
    pub async fn to_reset(tenant: Tenant<'_>, name: &str) -> Self {
        let request = tenant.auth("password-reset", json!({ "identity": email(name) }));
        Self::after(tenant.node, request, 202, |path| path.starts_with(RESET)).await.0
    }

    /// Sends a request that has `node` verify an address. Gives the reply too.
    pub async fn to_verify(node: &Node, request: Request, status: u16) -> (Self, Value) {
        Self::after(node, request, status, |path| !path.starts_with(RESET)).await
    }

    pub fn token(&self) -> &str {
        self.path.split_once("token=").unwrap().1
    }

    pub fn follow(&self, node: &Node) -> Request {
        node.get(&self.path)
    }

    async fn after(node: &Node, request: Request, status: u16, wanted: impl Fn(&str) -> bool) -> (Self, Value) {
        let earlier = printed_links(node).len();
        let reply = request.send().await.expect(status);
        let arrived = async || printed_links(node).into_iter().skip(earlier).find(|path| wanted(path));
        (Self { path: eventually("the mail is printed", arrived).await }, reply)
    }
}

pub fn printed_links(node: &Node) -> Vec<String> {
    let log = node.log();
    let words = log.split_inclusive('\n').filter(|line| line.ends_with('\n')).flat_map(str::split_whitespace);
    words.filter_map(|word| word.strip_prefix(ISSUER)).filter(|path| path.contains("token=")).map(Into::into).collect()
}
