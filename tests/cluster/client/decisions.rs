//! Deciding from the cluster, the cache and the claims, and when the last two stop counting.

use std::time::{Duration, SystemTime};

use quorate_client::Source::{Cache as Cached, Claims, Cluster};
use quorate_client::{Action, Cache, Caller, Check, CorrelationId, Rejection};
use quorate_harness::{Method, assert_members, eventually};
use serde_json::json;

use super::{LONG, Scene, becomes, denied, following, read, rejected, source};
use crate::one_node;

#[tokio::test]
async fn the_cluster_decides_by_default_and_its_audit_names_the_service_and_the_request() {
    let scene = Scene::start(one_node()).await;
    let (quorate, ada) = (scene.builder().build().unwrap(), scene.reader("ada").await);
    let caller = Caller::new(&ada).correlation_id(CorrelationId::parse("order-17").unwrap());

    let grant = quorate.authenticate(caller).await.unwrap().require(read()).await.unwrap();

    assert_eq!((grant.source, grant.policy_id.as_deref()), (Cluster, Some("reader")));
    let event = scene.audited("decision", json!({ "correlation_id": "order-17" })).await;
    assert_members(&event, json!({ "subject": "ada", "service": "documents", "allowed": true }));
    assert_eq!(source(&quorate, &ada, &Check::role("editor")).await, Ok(Cluster));
    assert_eq!(source(&quorate, &ada, &Check::role("admin")).await, denied("no_role"));
    scene.stop_reading("ada").await;
    assert_eq!(quorate.authorize(&ada, read()).await.map(drop), denied("no_policy"));
}

#[tokio::test]
async fn an_allow_is_cached_for_exactly_its_question_and_a_denial_never_is() {
    let scene = Scene::start(one_node()).await;
    let quorate = scene.builder().cache(Cache::memory(100, LONG)).build().unwrap();
    scene.add_user("ada").await;
    let (ada, bob) = (scene.sign_in("ada").await, scene.node().open_session("bob").await.access_token);
    let asked = read().category("news").context("floor", 3);

    assert_eq!(source(&quorate, &ada, &asked).await, denied("no_policy"));
    scene.let_read("ada", json!({ "category_scopes": ["news"], "floor": 3 })).await;
    assert_eq!(source(&quorate, &ada, &asked).await, Ok(Cluster));
    assert_eq!(source(&quorate, &ada, &asked).await, Ok(Cached));

    for other in [asked.clone().category("sport"), asked.clone().context("floor", "3"), read()] {
        assert_eq!(source(&quorate, &ada, &other).await, denied("condition_not_met"));
    }
    let write = Check::permission("documents", Action::Write).category("news").context("floor", 3);
    assert_eq!(source(&quorate, &ada, &write).await, denied("no_policy"));
    assert_eq!(source(&quorate, &bob, &asked).await, denied("no_user"));

    quorate.flush_audit().await.unwrap();
    let event = scene.audited("decision", json!({ "source": "cache" })).await;
    assert_members(&event, json!({ "actor": "client:documents", "subject": "ada", "action": "read", "allowed": true }));

    scene.stop_reading("ada").await;
    assert_eq!(source(&quorate, &ada, &asked).await, Ok(Cached));
    quorate.flush_cache().await.unwrap();
    assert_eq!(source(&quorate, &ada, &asked).await, denied("no_policy"));
}

#[tokio::test]
async fn a_cached_allow_ends_with_its_lifetime_its_policy_or_its_token() {
    let scene = Scene::start(one_node()).await;
    let brief = scene.builder().cache(Cache::memory(100, Duration::from_millis(500))).build().unwrap();
    let lasting = scene.builder().cache(Cache::memory(100, LONG)).build().unwrap();
    let ada = scene.reader("ada").await;

    becomes(Ok(Cached), async || source(&brief, &ada, &read()).await).await;
    becomes(Ok(Cluster), async || source(&brief, &ada, &read()).await).await;

    let end = humantime::format_rfc3339_seconds(SystemTime::now() + Duration::from_secs(4)).to_string();
    scene.let_read("ada", json!({ "validity_time": { "end": end } })).await;
    becomes(Ok(Cached), async || source(&lasting, &ada, &read()).await).await;
    becomes(denied("condition_not_met"), async || source(&lasting, &ada, &read()).await).await;

    scene.let_read("ada", json!({})).await;
    becomes(Ok(Cached), async || source(&lasting, &ada, &read()).await).await;
    let kept = lasting.authenticate(&ada).await.unwrap();
    scene.node().post("/v1/auth/logout").bearer(&ada).send().await.expect(204);
    assert_eq!(source(&lasting, &ada, &read()).await, rejected(Rejection::Revoked));
    becomes(rejected(Rejection::Revoked), async || kept.require(read()).await).await;
}

#[tokio::test]
async fn the_feed_outdates_the_allows_of_those_whom_a_change_concerns() {
    let scene = Scene::start(one_node()).await;
    let by_address = json!({ "token_profile": { "sub": "email" } });
    scene
        .admin(Method::PATCH, "tenants/default/clients/quorate:default")
        .await
        .json(by_address)
        .send()
        .await
        .expect(200);
    let (ada, bob) = (scene.reader("ada").await, scene.reader("bob").await);
    let quorate = following(scene.builder().follow_feed(LONG).cache(Cache::memory(100, LONG))).await;
    for token in [&ada, &bob] {
        assert_eq!(source(&quorate, token, &read()).await, Ok(Cluster));
        assert_eq!(source(&quorate, token, &read()).await, Ok(Cached));
    }

    scene.stop_reading("ada").await;
    becomes(denied("no_policy"), async || source(&quorate, &ada, &read()).await).await;
    assert_eq!(source(&quorate, &bob, &read()).await, Ok(Cached));

    scene
        .create("tenants/default/policies", json!({ "policy_id": "all", "resource": "all", "actions": ["read"] }))
        .await;
    let assign = scene.admin(Method::POST, "tenants/default/policies/bulk-assign").await;
    assign.json(json!({ "user_ids": ["ada"], "policy_id": "all" })).send().await.expect(200);
    becomes(Ok(Cached), async || source(&quorate, &ada, &read()).await).await;
    scene.admin(Method::DELETE, "tenants/default/policies/all").await.send().await.expect(204);
    becomes(denied("no_policy"), async || source(&quorate, &ada, &read()).await).await;

    becomes(Ok(Cached), async || source(&quorate, &bob, &read()).await).await;
    let kept = quorate.authenticate(&bob).await.unwrap();
    scene.node().post("/v1/auth/logout").bearer(&bob).send().await.expect(204);
    becomes(rejected(Rejection::Revoked), async || kept.require(read()).await).await;
}

#[tokio::test]
async fn claims_allow_only_where_they_are_trusted_and_until_the_feed_tells_of_a_change() {
    let scene = Scene::start(one_node()).await;
    let soon_after = scene.reader("ada").await;
    let (trusting, without_feed) = (read().trust_claims(), scene.builder().build().unwrap());
    let cautious = following(scene.builder().validate_locally(LONG).clock_skew(LONG)).await;
    let exact = || scene.builder().validate_locally(LONG).clock_skew(Duration::ZERO);
    let quorate = following(exact()).await;
    assert_eq!(source(&cautious, &soon_after, &trusting).await, Ok(Cluster));

    let ada = eventually("a token is younger than the policy", async || {
        let token = scene.sign_in("ada").await;
        (source(&quorate, &token, &trusting).await == Ok(Claims)).then_some(token)
    })
    .await;
    assert_eq!(source(&quorate, &ada, &read()).await, Ok(Cluster));
    let write = Check::permission("documents", Action::Write).trust_claims();
    assert_eq!(source(&quorate, &ada, &write).await, denied("no_policy"));
    scene.audited("decision", json!({ "source": "claims", "subject": "ada", "resource": "documents" })).await;

    scene.stop_reading("ada").await;
    becomes(denied("no_policy"), async || source(&quorate, &ada, &trusting).await).await;
    assert_eq!(source(&following(exact()).await, &ada, &trusting).await, denied("no_policy"));
    assert_eq!(source(&without_feed, &ada, &trusting).await, Ok(Claims));
}
