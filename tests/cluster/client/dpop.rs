//! Tokens that are bound to a key.

use axum::Router;
use quorate_actors::signing::SigningKey;
use quorate_client::{Caller, DpopProof, Error, Rejection, Source};
use quorate_harness::{Method, Reply};
use serde_json::{Value, json};

use super::web::{call, routes};
use super::{Scene, becomes, read, rejected, verdict};
use crate::one_node;

const API: &str = "https://documents.test/mcp";
const URL: &str = "https://documents.test/documents";

/// A client that holds a key, and has a token of `ada`'s that is bound to it.
struct Holder {
    key: SigningKey,
    token: String,
    /// Of the same session, and not bound.
    bearer: String,
}

impl Holder {
    async fn of(scene: &Scene) -> Self {
        scene.reader("ada").await;
        let front = scene.cluster.create_client("front", json!({ "audiences": [API] })).await;
        let (front, key) = (scene.node().acting_as(&front), SigningKey::generate());
        let session = front.open_session("ada").await;
        let form = [("grant_type", "refresh_token"), ("refresh_token", &session.refresh_token)];
        let bound = key.binding(&front, front.oauth("token", &form)).await.expect(200);
        Self { token: bound["access_token"].as_str().unwrap().to_owned(), key, bearer: session.access_token }
    }

    fn proof(&self, url: &str, changes: Value) -> String {
        self.key.proof("GET", url, Some(&self.token), changes)
    }

    async fn get(&self, routes: &Router, path: &str, proof: &str) -> Reply {
        call(routes, path, &[("authorization", &format!("DPoP {}", self.token)), ("dpop", proof)]).await
    }
}

fn caller(token: &str, proof: &str) -> Caller {
    Caller::new(token).dpop(DpopProof::new(proof, "GET", URL))
}

#[track_caller]
fn assert_bad_proof(reply: &Reply) {
    assert_eq!(reply.expect(401)["code"], "invalid_dpop_proof");
    assert!(reply.header("www-authenticate").starts_with(r#"DPoP error="invalid_dpop_proof", algs="ES256 "#));
}

#[tokio::test]
async fn a_bound_token_needs_a_new_proof_each_time_whatever_has_been_kept() {
    let scene = Scene::start(one_node()).await;
    let holder = Holder::of(&scene).await;
    let Holder { key, token, bearer } = &holder;
    let (clients, mut kept) = (scene.in_each_mode(|builder| builder.audience(API)).await, Vec::new());

    for (quorate, keeps) in clients.iter().zip([false, true, true]) {
        let proof = holder.proof(URL, json!({}));
        let user = quorate.authenticate(caller(token, &proof)).await.unwrap();
        assert_eq!((user.validated_locally(), user.claims().dpop_key()), (false, Some(&*key.thumbprint())));
        let from = if keeps { Source::Cache } else { Source::Cluster };
        becomes(Ok(from), async || user.require(read()).await.map(|grant| grant.source)).await;
        becomes(Ok(keeps), async || verdict(quorate, bearer).await).await;

        for (what, wrong) in [
            ("no proof", Caller::new(token)),
            ("an empty one", caller(token, "")),
            ("a replay", caller(token, &proof)),
            ("a huge one", caller(token, &"x".repeat(4 << 20))),
            ("another key", caller(token, &SigningKey::generate().proof("GET", URL, Some(token), json!({})))),
            ("another URL", caller(token, &holder.proof(API, json!({})))),
            ("another method", caller(token, &holder.proof(URL, json!({ "htm": "POST" })))),
            ("another token", caller(token, &key.proof("GET", URL, Some(bearer), json!({})))),
            ("an old one", caller(token, &holder.proof(URL, json!({ "iat": 1 })))),
            ("an unbound token", caller(bearer, &key.proof("GET", URL, Some(bearer), json!({})))),
        ] {
            assert_eq!(quorate.authorize(wrong, read()).await.map(drop), rejected(Rejection::InvalidProof), "{what}");
        }

        let raced = caller(token, &holder.proof(URL, json!({})));
        let (one, other) = tokio::join!(quorate.authenticate(raced.clone()), quorate.authenticate(raced));
        assert_ne!(one.is_ok(), other.is_ok());
        kept.push(user);
    }

    scene.admin(Method::POST, "tenants/default/users/ada/lock").await.send().await.expect(200);
    assert_eq!(kept[2].require(read()).await, rejected(Rejection::Revoked));
    for user in kept {
        becomes(rejected(Rejection::Revoked), async || user.require(read()).await).await;
    }
}

#[tokio::test]
async fn the_layer_and_the_extractor_hold_a_proof_to_the_public_url() {
    let scene = Scene::start(one_node()).await;
    let holder = Holder::of(&scene).await;
    let (dpop, as_bearer) = (format!("DPoP {}", holder.token), format!("Bearer {}", holder.token));
    let proof = |url: &str| holder.proof(url, json!({}));

    for quorate in scene.in_each_mode(|builder| builder.audience(API)).await {
        let routes = routes(quorate);
        for path in ["/me", "/documents"] {
            let url = format!("https://documents.test{path}");
            assert_eq!(holder.get(&routes, &format!("{path}?page=2"), &proof(&url)).await.text, "ada");
            assert_bad_proof(&call(&routes, path, &[("authorization", &dpop)]).await);
            assert_bad_proof(&call(&routes, path, &[("authorization", &as_bearer), ("dpop", &proof(&url))]).await);
            let two = [("authorization", &*dpop), ("dpop", &proof(&url)), ("dpop", &proof(&url))];
            assert_bad_proof(&call(&routes, path, &two).await);
            let for_another_host = proof(&format!("https://other.test{path}"));
            let misled = [("authorization", &*dpop), ("host", "other.test"), ("dpop", &for_another_host)];
            assert_bad_proof(&call(&routes, path, &misled).await);
        }
        holder.get(&routes, "/secrets", &proof("https://documents.test/secrets")).await.expect(403);
        let junk = call(&routes, "/me", &[("authorization", "dpop junk")]).await;
        assert!(junk.header("www-authenticate").starts_with(r#"DPoP error="invalid_token", algs="#));
    }

    let behind_gateway = scene.builder().audience(API).public_url("https://edge.test/docs/").build().unwrap();
    let nested = Router::new().nest("/v1", routes(behind_gateway));
    assert_eq!(holder.get(&nested, "/v1/me", &proof("https://edge.test/docs/v1/me")).await.text, "ada");
    assert_bad_proof(&holder.get(&nested, "/v1/me", &proof("https://edge.test/docs/me")).await);
    assert_bad_proof(&holder.get(&nested, "/v1/me", &proof("https://documents.test/v1/me")).await);

    let nowhere = routes(scene.builder().build().unwrap());
    let sent = [("authorization", &*dpop), ("host", "documents.test"), ("dpop", &proof(URL))];
    assert_bad_proof(&call(&nowhere, "/documents", &sent).await);
}

#[tokio::test]
async fn a_service_can_require_a_nonce() {
    let scene = Scene::start(one_node()).await;
    let holder = Holder::of(&scene).await;
    let quorate = scene.builder().audience(API).dpop_nonce().build().unwrap();
    let routes = routes(quorate.clone());

    let refusal = quorate.authenticate(caller(&holder.token, &holder.proof(URL, json!({ "nonce": "made up" })))).await;
    assert!(matches!(refusal, Err(Error::NeedsNonce { .. })), "{refusal:?}");
    let asked = holder.get(&routes, "/documents", &holder.proof(URL, json!({}))).await;
    assert_eq!(asked.expect(401)["code"], "use_dpop_nonce");
    assert!(asked.header("www-authenticate").starts_with(r#"DPoP error="use_dpop_nonce""#));

    let proof = holder.proof(URL, json!({ "nonce": asked.header("dpop-nonce") }));
    assert_eq!(holder.get(&routes, "/documents", &proof).await.text, "ada");
    assert_eq!(verdict(&quorate, &holder.bearer).await, Ok(false));
}
