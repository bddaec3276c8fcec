//! The bounds in time on a call to a backend or provider: the timeout and the breaker.

use std::time::{Duration, Instant};

use quorate_actors::openid::{Answer, Site, Stub, assert_unavailable, person};
use quorate_harness::eventually;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_call_that_hangs_is_given_up_at_the_timeout() {
    let (site, backend) = (Site::start(one_node().flag("--outbound-timeout", "1s")).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({})).await;

    for answer in [Answer::Silence, Answer::Stall] {
        backend.answer("/login", [answer]);
        let began = Instant::now();
        assert_unavailable(&acme.log_in("kim").await);
        // The upper bound is below the default timeout.
        assert!((1..4).contains(&began.elapsed().as_secs()), "it took {:?}", began.elapsed());
        backend.take_call("/login");
    }
}

#[tokio::test]
async fn five_failures_in_a_row_stop_a_tenants_calls_to_that_origin_for_ten_seconds() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let (acme, globex) = (site.tenant("acme").await, site.tenant("globex").await);
    acme.use_backend(&backend, json!({})).await;
    globex.use_backend(&backend, json!({})).await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let answered = async |status, times| {
        backend.answer("/login", [Answer::Json(status, json!({ "sub": "kim", "sid": "s" }))]);
        for _ in 0..times {
            acme.log_in("kim").await;
        }
        backend.take_calls("/login").len()
    };

    // Neither wrong passwords nor failures with a success between them count.
    for (status, times) in [(401, 6), (500, 4), (200, 1), (500, 4)] {
        assert_eq!(answered(status, times).await, times);
    }
    let opened = Instant::now();
    assert_eq!(answered(500, 3).await, 1);

    assert_eq!(answered(200, 1).await, 0);
    assert_unavailable(&acme.log_in("kim").await);
    globex.log_in("kim").await.expect(200);
    backend.take_call("/login");
    app.exchanged(&upstream.token(person("ada", json!({})))).await;

    eventually("one call is let through", async || (answered(500, 1).await == 1).then_some(())).await;
    assert!(opened.elapsed() >= Duration::from_secs(10), "after only {:?}", opened.elapsed());
    assert_eq!(answered(200, 2).await, 0);

    eventually("the next call is let through", async || (answered(200, 1).await == 1).then_some(())).await;
    assert_eq!(answered(200, 3).await, 3);
}
