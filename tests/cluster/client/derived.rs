//! API keys and delegated tokens, in each mode.

use quorate_actors::openid::EXCHANGE;
use quorate_actors::programs::delegate;
use quorate_client::{Cache, Quorate, Rejection, Source};
use quorate_harness::{Credentials, Method, jwt};
use serde_json::json;

use super::{LONG, Scene, becomes, denied, read, rejected, source, verdict};
use crate::one_node;

impl Scene {
    /// The id and the text of a key of the user's.
    async fn api_key(&self, user: &str, audience: &str) -> [String; 2] {
        let key = json!({ "name": "script", "user_id": user, "audience": audience });
        let key = self.create("tenants/default/api-keys", key).await;
        ["id", "key"].map(|member| key[member].as_str().unwrap().to_owned())
    }

    async fn remove(&self, path: &str) {
        self.admin(Method::DELETE, &format!("tenants/default/{path}")).await.send().await.expect(204);
    }

    /// `agent` calls `tool`, which calls `documents`.
    async fn delegates(&self) -> [Credentials; 2] {
        let calling = |next| json!({ "grant_types": [EXCHANGE], "permissions": ["delegate"], "audiences": [next] });
        [
            self.cluster.create_client("agent", calling("tool")).await,
            self.cluster.create_client("tool", calling("documents")).await,
        ]
    }
}

/// Has each client take the token, and keep whatever it can about it.
async fn warm(clients: &[Quorate; 3], token: &str) {
    for (quorate, keeps) in clients.iter().zip([false, true, true]) {
        becomes(Ok(keeps), async || verdict(quorate, token).await).await;
        let from = if keeps { Source::Cache } else { Source::Cluster };
        becomes(Ok(from), async || source(quorate, token, &read()).await).await;
    }
}

async fn assert_revoked([remote, local, leased]: &[Quorate; 3], token: &str) {
    assert_eq!(verdict(leased, token).await, rejected(Rejection::Revoked));
    assert_eq!(verdict(remote, token).await, rejected(Rejection::Revoked));
    becomes(rejected(Rejection::Revoked), async || verdict(local, token).await).await;
}

#[tokio::test]
async fn an_api_key_is_taken_in_every_mode_and_nothing_kept_outlives_it() {
    let scene = Scene::start(one_node()).await;
    let token = scene.reader("ada").await;
    let [remote, local, leased] = scene.in_each_mode(|builder| builder.audience("documents")).await;
    let cached = scene.builder().audience("documents").cache(Cache::memory(100, LONG)).build().unwrap();
    let ([id, key], [_, elsewhere]) = (scene.api_key("ada", "documents").await, scene.api_key("ada", "app").await);
    let read = read().trust_claims();

    becomes(Ok(true), async || verdict(&leased, &key).await).await;
    becomes(Ok(Source::Cache), async || source(&leased, &key, &read).await).await;
    for quorate in [&remote, &local, &cached, &local, &cached] {
        assert_eq!(verdict(quorate, &key).await, Ok(false));
        assert_eq!(source(quorate, &key, &read).await, Ok(Source::Cluster));
    }
    let mut kept = Vec::new();
    for quorate in [&remote, &local, &leased, &cached] {
        let user = quorate.authenticate(&key).await.unwrap();
        let claims = user.claims();
        assert_eq!((&*claims.subject, claims.api_key_id(), claims.actor()), ("ada", Some(&*id), None));
        assert_eq!(verdict(quorate, &key[..key.len() - 1]).await, rejected(Rejection::Malformed));
        assert_eq!(verdict(quorate, &elsewhere).await, rejected(Rejection::WrongAudience));
        kept.push((quorate, user));
    }
    scene.audited("decision", json!({ "source": "cache", "subject": "ada", "api_key_id": id })).await;
    let plain = scene.builder().build().unwrap().authenticate(&token).await.unwrap();
    assert_eq!(plain.claims().api_key_id(), None);

    scene.remove(&format!("api-keys/{id}")).await;

    for (quorate, user) in kept {
        assert_eq!(user.require(&read).await, rejected(Rejection::Revoked));
        assert_eq!(verdict(quorate, &key).await, rejected(Rejection::Revoked));
    }
}

#[tokio::test]
async fn a_delegated_token_names_its_actors_and_has_its_subjects_rights() {
    let scene = Scene::start(one_node()).await;
    scene.reader("ada").await;
    let ([agent, tool], clients) = (scene.delegates().await, scene.in_each_mode(|it| it.audience("documents")).await);
    let [id, key] = scene.api_key("ada", "agent").await;
    let token = delegate(scene.node(), &tool, &delegate(scene.node(), &agent, &key).await).await;

    warm(&clients, &token).await;
    for quorate in &clients {
        let user = quorate.authenticate(&token).await.unwrap();
        let claims = user.claims();
        assert_eq!((&*claims.subject, claims.actor(), claims.impersonator()), ("ada", Some("tool"), None));
        assert_eq!((claims.actors().collect::<Vec<_>>(), claims.api_key_id()), (vec!["tool", "agent"], Some(&*id)));
    }
    scene.audited("decision", json!({ "source": "cache", "subject": "ada", "delegated_to": ["tool", "agent"] })).await;

    scene.stop_reading("ada").await;
    for quorate in &clients {
        becomes(denied("no_policy"), async || source(quorate, &token, &read()).await).await;
    }
}

#[tokio::test]
async fn a_delegated_token_dies_with_any_link_of_its_chain() {
    let scene = Scene::start(one_node()).await;
    scene.reader("ada").await;
    let [agent, tool] = scene.delegates().await;
    let front = scene.cluster.create_client("front", json!({ "audiences": ["agent"] })).await;
    let (front, clients) = (scene.node().acting_as(&front), scene.in_each_mode(|it| it.audience("documents")).await);
    let chain = async |root: &str| {
        let first = delegate(scene.node(), &agent, root).await;
        let second = delegate(scene.node(), &tool, &first).await;
        warm(&clients, &second).await;
        (first, second)
    };

    let session = front.open_session("ada").await;
    let ((first, second), (_, sibling)) = (chain(&session.access_token).await, chain(&session.access_token).await);
    let kept = clients[1].authenticate(&second).await.unwrap();
    scene.node().acting_as(&agent).revoke(&first).await.unwrap();
    assert_revoked(&clients, &second).await;
    assert_eq!(kept.require(read()).await, rejected(Rejection::Revoked));
    warm(&clients, &sibling).await;

    front.revoke_session(&session).await.unwrap();
    assert_revoked(&clients, &sibling).await;

    let [id, key] = scene.api_key("ada", "agent").await;
    let (_, of_key) = chain(&key).await;
    scene.remove(&format!("api-keys/{id}")).await;
    assert_revoked(&clients, &of_key).await;

    let root = front.open_session("ada").await.access_token;
    scene.create("admin/keys/rotate", json!({})).await;
    let (_, of_old_key) = chain(&root).await;
    let path = format!("admin/keys/{}", jwt::header(&root)["kid"].as_str().unwrap());
    scene.admin(Method::DELETE, &path).await.send().await.expect(200);
    assert_revoked(&clients, &of_old_key).await;

    let (_, of_deleted_client) = chain(&front.open_session("ada").await.access_token).await;
    scene.remove("clients/agent").await;
    assert_revoked(&clients, &of_deleted_client).await;
}
