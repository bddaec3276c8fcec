//! The tower layer and the axum extractor.

use axum::body::{Body, to_bytes};
use axum::http::Request;
use axum::routing::get;
use axum::{Extension, Router};
use quorate_client::{Check, Principal, Quorate};
use quorate_harness::Reply;
use serde_json::json;
use tower::ServiceExt;

use super::{Scene, becomes, read};
use crate::one_node;

pub(super) fn routes(quorate: Quorate) -> Router {
    let subject = async |Extension(user): Extension<Principal>| user.claims().subject.clone();
    Router::new()
        .route("/documents", get(subject).route_layer(quorate.layer().require(read())))
        .route("/secrets", get(subject).route_layer(quorate.layer().require(read()).require(Check::role("admin"))))
        .layer(quorate.layer())
        .route("/me", get(async |user: Principal| user.claims().subject.clone()))
        .with_state(quorate)
}

pub(super) async fn call(routes: &Router, path: &str, headers: &[(&str, &str)]) -> Reply {
    send(routes, "GET", path, headers).await
}

pub(super) async fn send(routes: &Router, method: &str, path: &str, headers: &[(&str, &str)]) -> Reply {
    let request = Request::builder().method(method).uri(path);
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let (head, body) = routes.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap().into_parts();
    let text = String::from_utf8(to_bytes(body, 4096).await.unwrap().to_vec()).unwrap();
    let json = serde_json::from_str(&text).unwrap_or_default();
    Reply { status: head.status.as_u16(), headers: head.headers, json, text }
}

#[tokio::test]
async fn a_request_passes_or_gets_401_403_or_503() {
    let scene = Scene::start(one_node()).await;
    let routes = routes(scene.builder().build().unwrap());
    let bearer = format!("bearer {}", scene.reader("ada").await);
    let ada = ("authorization", bearer.as_str());

    for path in ["/me", "/documents"] {
        assert_eq!(call(&routes, path, &[ada]).await.text, "ada");
        let anonymous = call(&routes, path, &[("authorization", "Basic YTpi")]).await;
        assert_eq!(anonymous.expect(401)["code"], "missing_token");
        assert_eq!(anonymous.header("www-authenticate"), "Bearer");
        assert_eq!(anonymous.header("content-type"), "application/problem+json");
        let junk = call(&routes, path, &[("authorization", "Bearer junk")]).await;
        assert_eq!(junk.expect(401)["code"], "malformed");
        assert_eq!(junk.header("www-authenticate"), r#"Bearer error="invalid_token""#);
        call(&routes, path, &[ada, ("authorization", "Bearer another")]).await.expect(401);
    }

    let forbidden = call(&routes, "/secrets", &[ada, ("x-correlation-id", "order-17")]).await;
    assert_eq!(forbidden.expect(403)["code"], "forbidden");
    assert_eq!(forbidden.header("x-correlation-id"), "order-17");
    scene.audited("decision", json!({ "correlation_id": "order-17", "role": "admin", "allowed": false })).await;
    let renamed = call(&routes, "/documents", &[ada, ("x-correlation-id", "not <plain>")]).await;
    scene.audited("decision", json!({ "correlation_id": renamed.header("x-correlation-id") })).await;

    scene.node().kill();
    for path in ["/me", "/documents"] {
        let unavailable = call(&routes, path, &[ada]).await;
        assert_eq!(unavailable.expect(503)["detail"], "access cannot be checked now");
        assert_eq!(unavailable.header("retry-after"), "1");
    }
}

#[tokio::test]
async fn under_a_lease_the_layer_passes_from_memory_only_what_it_would_have_passed() {
    let scene = Scene::start(one_node()).await;
    scene.allow_lease("documents").await;
    let (quorate, token) = (scene.builder().lease().build().unwrap(), scene.reader("ada").await);
    let (nested, bearer) = (routes(quorate.clone()), format!("Bearer {token}"));
    let is_local = async |Extension(user): Extension<Principal>| user.validated_locally().to_string();
    let plain = Router::new().route("/", get(is_local)).layer(quorate.layer());
    let ada = ("authorization", bearer.as_str());

    becomes("true".to_owned(), async || call(&plain, "/", &[ada]).await.text).await;
    assert_eq!(
        call(&plain, "/", &[ada, ("x-correlation-id", "order-17")]).await.header("x-correlation-id"),
        "order-17"
    );
    call(&plain, "/", &[ada, ada]).await.expect(401);
    assert_eq!(call(&nested, "/documents", &[ada]).await.text, "ada");
    call(&nested, "/secrets", &[ada]).await.expect(403);
    let misled = scene.builder().issuer("https://elsewhere.example").lease().build().unwrap();
    for _ in 0..3 {
        assert_eq!(call(&routes(misled.clone()), "/documents", &[ada]).await.expect(401)["code"], "wrong_issuer");
    }

    scene.node().post("/v1/auth/logout").bearer(&token).send().await.expect(204);
    assert_eq!(call(&plain, "/", &[ada]).await.expect(401)["code"], "revoked");
}
