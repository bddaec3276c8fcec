//! The links in the mail that a node sends.

use quorate_harness::{Endpoint, ISSUER, Request, eventually};
use serde_json::{Value, json};

use crate::Server;
use crate::tenant::{Tenant, email};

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
    pub async fn to_verify(node: &dyn Server, request: Request, status: u16) -> (Self, Value) {
        Self::after(node, request, status, |path| !path.starts_with(RESET)).await
    }

    pub fn token(&self) -> &str {
        self.path.split_once("token=").unwrap().1
    }

    pub fn follow(&self, node: &Endpoint) -> Request {
        node.get(&self.path)
    }

    async fn after(node: &dyn Server, request: Request, status: u16, wanted: impl Fn(&str) -> bool) -> (Self, Value) {
        let earlier = mailed_links(node).len();
        let reply = request.send().await.expect(status);
        let arrived = async || mailed_links(node).into_iter().skip(earlier).find(|path| wanted(path));
        (Self { path: eventually("the mail is sent", arrived).await }, reply)
    }
}

pub fn mailed_links(node: &dyn Server) -> Vec<String> {
    let mail = node.mail();
    let words = mail.split_inclusive('\n').filter(|line| line.ends_with('\n')).flat_map(str::split_whitespace);
    words.filter_map(|word| word.strip_prefix(ISSUER)).filter(|path| path.contains("token=")).map(Into::into).collect()
}
