//! A caller who goes on until it is rate-limited.

use quorate_harness::Request;
use serde_json::json;

use crate::tenant::{Tenant, assert_problem};

/// More tries than any limit here allows.
pub const MANY: usize = 30;

/// Sends requests until one is limited, and gives the number that were not.
pub async fn allowed(request: impl Fn(usize) -> Request) -> usize {
    for n in 0..MANY {
        let reply = request(n).send().await;
        assert!(reply.status < 500, "{reply:?}");
        if reply.status == 429 {
            assert_problem(reply, 429, "rate_limited");
            return n;
        }
    }
    panic!("{MANY} requests were never limited");
}

pub fn guess(tenant: Tenant<'_>, name: &str) -> Request {
    tenant.login(name, json!({ "password": "a wrong guess" }))
}
