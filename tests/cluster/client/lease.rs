//! Under a lease. The protocol's corners are in the scripted conversations, which every library shares.

use std::time::Duration;

use quorate_client::{Cache, Error, Quorate, Rejection, Source};
use quorate_harness::{Method, eventually};
use serde_json::json;

use super::{LONG, Scene, becomes, denied, read, rejected, source, verdict};
use crate::{one_node, three_nodes};

impl Scene {
    pub(super) async fn allow_lease(&self, client: &str) {
        let request = self.admin(Method::PATCH, &format!("tenants/default/clients/{client}")).await;
        request.json(json!({ "permissions": ["lease"] })).send().await.expect(200);
    }

    async fn holders(&self) -> Vec<serde_json::Value> {
        let page = self.admin(Method::GET, "admin/cluster/holders").await.send().await.expect(200);
        page["items"].as_array().unwrap().iter().filter(|holder| holder["state"] != "gone").cloned().collect()
    }
}

#[tokio::test]
async fn answers_come_from_memory_and_yet_a_revocation_elsewhere_counts_at_once() {
    let scene = Scene::start(three_nodes()).await;
    scene.allow_lease("documents").await;
    // Under a lease, none of the shortcuts that can be out of date is taken.
    let quorate = scene.builder().validate_locally(LONG).cache(Cache::memory(100, LONG)).lease().build().unwrap();
    let (ada, read) = (scene.reader("ada").await, read().trust_claims());

    becomes(Ok(Source::Cache), async || source(&quorate, &ada, &read).await).await;
    let kept_for_long = quorate.authenticate(&ada).await.unwrap();
    scene.stop_reading("ada").await;
    assert_eq!(source(&quorate, &ada, &read).await, denied("no_policy"));

    scene.let_read("ada", json!({})).await;
    becomes(Ok(Source::Cache), async || kept_for_long.require(&read).await.map(|grant| grant.source)).await;
    becomes(Ok(true), async || verdict(&quorate, &ada).await).await;
    scene.cluster.node(2).post("/v1/auth/logout").bearer(&ada).send().await.expect(204);
    assert_eq!(verdict(&quorate, &ada).await, rejected(Rejection::Revoked));
    assert_eq!(kept_for_long.require(&read).await, rejected(Rejection::Revoked));

    scene.audited("decision", json!({ "subject": "ada", "source": "policy", "service": "documents" })).await;
    scene.audited("decision", json!({ "subject": "ada", "source": "cache" })).await;
}

#[tokio::test]
async fn it_moves_to_another_node_and_fails_closed_when_there_is_none() {
    let scene = Scene::start(three_nodes()).await;
    scene.allow_lease("documents").await;
    let quorate = scene.builder().lease().deadline(Duration::from_secs(3)).build().unwrap();
    let token = scene.node().client_token().await.unwrap();
    becomes(Ok(true), async || verdict(&quorate, &token).await).await;

    scene.cluster.node(0).kill();
    eventually("it holds a lease from another node", async || {
        let kept = verdict(&quorate, &token).await == Ok(true);
        let page = scene.admin(Method::GET, "admin/cluster/holders").await.outcome(200).await.ok()?;
        (kept && page["items"].as_array()?.iter().any(|holder| holder["state"] == "leased")).then_some(())
    })
    .await;

    scene.cluster.kill_all();
    let refusal = eventually("it stops answering", async || verdict(&quorate, &token).await.err()).await;
    assert!(matches!(refusal, Error::Unavailable(_)), "{refusal}");
}

#[tokio::test]
async fn without_the_permission_or_credentials_it_asks_every_time() {
    let scene = Scene::start(one_node()).await;
    let token = scene.reader("ada").await;
    let anonymous = Quorate::builder([scene.node().url("")]).timeout(LONG).deadline(LONG);

    for builder in [scene.builder(), anonymous] {
        let quorate = builder.lease().build().unwrap();
        for _ in 0..3 {
            assert_eq!(verdict(&quorate, &token).await, Ok(false));
            assert_eq!(source(&quorate, &token, &read().trust_claims()).await, Ok(Source::Cluster));
        }
    }
}

#[tokio::test]
async fn it_is_known_by_its_name_until_it_is_dropped() {
    let scene = Scene::start(one_node()).await;
    scene.allow_lease("documents").await;
    let quorate = scene.builder().lease().holder_name("web-3").build().unwrap();
    let principal = quorate.authenticate(&scene.node().client_token().await.unwrap()).await.unwrap();
    assert_eq!(scene.holders().await[0]["name"], "web-3");

    drop((quorate, principal));

    becomes(0, async || scene.holders().await.len()).await;
    assert!(scene.builder().lease().holder_name("two\nlines").build().is_err());
    assert!(scene.builder().lease().max_answers(0).build().is_err());
}
