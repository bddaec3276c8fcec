//! Callers who go on until they are rate-limited, or told to wait.

use quorate_harness::{Reply, Request};
use serde_json::json;

use crate::tenant::{Tenant, assert_problem};

/// More tries than any rate limit in a test allows.
const MANY: usize = 30;

/// More guesses than an operator's login allows.
const MANY_GUESSES: usize = 250;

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

/// Guesses until told to wait, and gives the number of guesses that were judged.
pub async fn guesses_allowed(guess: impl AsyncFn(usize) -> Reply) -> usize {
    for n in 0..MANY_GUESSES {
        let reply = guess(n).await;
        if reply.status == 429 {
            reply.expect_problem(429);
            assert!((1..=30).contains(&reply.header("retry-after").parse::<u32>().unwrap()));
            return n;
        }
        reply.expect_problem(401);
    }
    panic!("{MANY_GUESSES} guesses were never slowed");
}

/// Five are free. A busy machine may sit out the first waits without meaning to.
#[track_caller]
pub fn assert_tight(allowed: usize) {
    assert!((5..=7).contains(&allowed), "{allowed} guesses were allowed");
}
