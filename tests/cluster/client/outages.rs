//! Nodes that die or hang: failover, retries, the breaker and the bound on staleness, and what is recorded of them.

use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusBuilder;
use quorate_client::{Cache, Error, Rejection, Source};
use quorate_harness::eventually;
use serde_json::json;

use super::{LONG, Scene, becomes, following, read, rejected, source, verdict};
use crate::node::metrics::Scrape;
use crate::{one_node, three_nodes};

const MOMENT: Duration = Duration::from_millis(100);

#[tokio::test]
async fn calls_and_the_feed_move_on_from_a_node_that_hangs_and_miss_nothing() {
    let scene = Scene::start(three_nodes()).await;
    let builder = || scene.builder().timeout(Duration::from_secs(1)).retries(20, MOMENT).breaker(100, MOMENT);
    let (remote, local) = (builder().build().unwrap(), following(builder().validate_locally(LONG)).await);
    let (first, last) = (scene.cluster.node(0), scene.cluster.node(2));
    let (ada, bob) = (last.open_session("ada").await, last.open_session("bob").await);

    first.pause();
    eventually("the session is revoked", async || last.revoke_session(&ada).await.ok()).await;

    assert_eq!(verdict(&remote, &ada.access_token).await, rejected(Rejection::Revoked));
    assert_eq!(verdict(&remote, &bob.access_token).await, Ok(false));
    becomes(rejected(Rejection::Revoked), async || verdict(&local, &ada.access_token).await).await;
    assert_eq!(verdict(&local, &bob.access_token).await, Ok(true));
}

#[tokio::test]
async fn a_call_is_tried_again_until_its_deadline() {
    let scene = Scene::start(one_node()).await;
    let (node, token) = (scene.node(), scene.node().client_token().await.unwrap());
    let persistent = scene.builder().retries(20, MOMENT).breaker(100, LONG).build().unwrap();
    let hurried = scene.builder().deadline(MOMENT).build().unwrap();

    node.pause();
    assert_eq!(verdict(&hurried, &token).await, Err(Error::Unavailable("the deadline of 100ms passed".into())));

    node.kill();
    let (answer, ()) = tokio::join!(verdict(&persistent, &token), node.start());
    assert_eq!(answer, Ok(false));
}

#[tokio::test]
async fn beyond_the_bound_nothing_is_allowed_and_the_outage_is_audited_once_it_is_over() {
    const BOUND: Duration = Duration::from_secs(3);
    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    let metric = |name: &str, labels: &[&str]| Scrape::from_text(recorder.handle().render()).value(name, labels);
    let scene = Scene::start(one_node()).await;
    let (node, ada) = (scene.node(), scene.reader("ada").await);
    let builder = scene.builder().validate_locally(BOUND).cache(Cache::memory(100, LONG)).breaker(2, MOMENT);
    let quorate = following(builder).await;
    becomes(Ok(Source::Cache), async || source(&quorate, &ada, &read()).await).await;
    let kept = quorate.authenticate(&ada).await.unwrap();

    node.kill();
    let killed_at = Instant::now();
    eventually("the service stops allowing", async || {
        let asked_after = killed_at.elapsed();
        let answer = source(&quorate, &ada, &read()).await;
        assert!(answer.is_err() || asked_after <= BOUND, "allowed {asked_after:?} after the kill");
        answer.err()
    })
    .await;

    let open = Err(Error::Unavailable("the circuit breaker of every node is open".into()));
    assert_eq!(quorate.authorize(&ada, read()).await.map(drop), open);
    assert_eq!(kept.require(read().trust_claims()).await.map(drop), open);
    assert_eq!(metric("quorate_client_breaker_open", &[]), 1.0);
    assert!(metric("quorate_client_decisions_total", &["source=unavailable", "outcome=denied"]) >= 3.0);
    assert!(metric("quorate_client_cache_lookups_total", &["result=hit"]) >= 1.0);
    assert!(metric("quorate_client_call_duration_seconds_count", &["route=/v1/check"]) >= 1.0);
    becomes(0.0, async || metric("quorate_client_feed_fresh", &[])).await;

    node.start().await;
    becomes(Ok(true), async || verdict(&quorate, &ada).await).await;
    assert_eq!(metric("quorate_client_breaker_open", &[]), 0.0);
    for outcome in ["opened", "closed"] {
        scene.audited("breaker", json!({ "target": node.url(""), "outcome": outcome })).await;
    }
    for subject in ["(unknown)", "ada"] {
        let denial = json!({ "source": "unavailable", "allowed": false, "subject": subject, "resource": "documents" });
        scene.audited("decision", denial).await;
    }
}

#[tokio::test]
async fn events_that_do_not_fit_the_queue_are_counted() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    let scene = Scene::start(one_node()).await;
    let (quorate, ada) = (scene.builder().audit_queue(3).build().unwrap(), scene.reader("ada").await);
    let principal = quorate.authenticate(&ada).await.unwrap();

    // None of these waits, so the queue is not drained between them.
    for _ in 0..10 {
        assert_eq!(principal.require(read().trust_claims()).await.unwrap().source, Source::Claims);
    }

    assert_eq!(Scrape::from_text(recorder.handle().render()).value("quorate_client_audit_dropped_total", &[]), 7.0);
}
