//! A browser that holds a session in cookies.

use quorate_harness::{Endpoint, Reply, Request};
use serde_json::json;

use crate::tenant::Tenant;

/// The two cookies of a browser.
pub struct Jar {
    pub access: String,
    pub refresh: String,
}

impl Jar {
    pub async fn sign_in(tenant: Tenant<'_>, name: &str) -> Self {
        Self::of(&tenant.login(name, json!({ "cookies": true })).send().await)
    }

    pub fn of(reply: &Reply) -> Self {
        Self { access: cookie(reply, "quorate_access").0.into(), refresh: cookie(reply, "quorate_refresh").0.into() }
    }

    pub fn send(&self, request: Request) -> Request {
        request.header("cookie", &format!("quorate_access={}; quorate_refresh={}", self.access, self.refresh))
    }

    pub fn refresh(&self, node: &Endpoint) -> Request {
        self.send(node.post("/v1/auth/refresh"))
    }
}

/// The value and the attributes of a cookie that the reply must set.
pub fn cookie<'a>(reply: &'a Reply, name: &str) -> (&'a str, Vec<&'a str>) {
    let mut set = reply.headers.get_all("set-cookie").iter().map(|header| header.to_str().unwrap());
    let found = set.find_map(|header| header.strip_prefix(name)?.strip_prefix('='));
    let mut parts = found.unwrap_or_else(|| panic!("no {name} in {reply:?}")).split(';').map(str::trim);
    (parts.next().unwrap(), parts.collect())
}
