//! Asking the cluster: validation, typed claims, service tokens, and settings that are wrong.

use std::time::Duration;

use quorate_client::{Cache, Error, Quorate, Rejection};
use quorate_harness::{Method, eventually, jwt};
use serde::Deserialize;
use serde_json::json;

use super::{LONG, Scene, Source, read, rejected, source, verdict};
use crate::one_node;

#[tokio::test]
async fn a_token_gives_typed_claims_until_the_moment_it_is_revoked() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Plan {
        seats: u32,
    }
    let scene = Scene::start(one_node()).await;
    let quorate = Quorate::builder([scene.node().url("/")]).audience("billing").build().unwrap();
    let claims = json!({ "seats": 5, "user_id": 42, "groups": ["ops"], "roles": "not a list" });
    let session = json!({ "subject": "ada", "audience": ["api", "billing"], "claims": claims });
    let session = scene.node().try_open_session(session).await.unwrap();

    let principal = quorate.authenticate(&session.access_token).await.unwrap();

    let claims = principal.claims();
    assert_eq!((claims.subject.as_str(), claims.user_id().as_deref()), ("ada", Some("42")));
    assert_eq!(claims.session_id.as_ref(), Some(&session.session_id));
    assert_eq!(claims.audience, ["api", "billing"]);
    assert!(claims.scopes().eq(["read", "write"]) && claims.groups().eq(["ops"]) && claims.roles().next().is_none());
    assert_eq!(claims.custom::<Plan>().unwrap(), Plan { seats: 5 });
    assert!(!format!("{principal:?}").contains(&session.access_token));

    scene.node().revoke_session(&session).await.unwrap();
    assert_eq!(verdict(&quorate, &session.access_token).await, rejected(Rejection::Revoked));
    for junk in ["", "a.b.c", "line\nbreak", &"x".repeat(2_000_000)] {
        assert_eq!(verdict(&quorate, junk).await, rejected(Rejection::Malformed));
    }
}

#[tokio::test]
async fn a_service_token_is_shared_until_it_is_old_or_refused() {
    let scene = Scene::start(one_node().flag("--service-token-ttl", "6s")).await;
    let quorate = scene.builder().build().unwrap();

    let (first, second) = tokio::join!(quorate.service_token("app"), quorate.service_token("app"));
    let first = first.unwrap();
    assert_eq!(first.expose(), second.unwrap().expose());
    assert_eq!(first.headers()["x-service-name"], "documents");
    assert_eq!(first.headers()["x-service-token"], first.expose());
    let target = Quorate::builder([scene.node().url("")]).audience("app").build().unwrap();
    assert_eq!(target.authenticate(first.expose()).await.unwrap().claims().calling_service(), Some("documents"));

    let renewed = eventually("the token is renewed", async || {
        Some(quorate.service_token("app").await.unwrap()).filter(|token| token.expose() != first.expose())
    })
    .await;
    assert!(jwt::claims(renewed.expose())["iat"].as_u64() > jwt::claims(first.expose())["iat"].as_u64());

    quorate.forget_service_token(&renewed);
    assert_ne!(quorate.service_token("app").await.unwrap().expose(), renewed.expose());
    assert!(matches!(quorate.service_token("nobody").await, Err(Error::Refused { .. })));
    assert_eq!(target.service_token("documents").await.map(drop), Err(Error::NoCredentials));
}

#[tokio::test]
async fn the_services_own_trouble_is_never_blamed_on_the_user() {
    let scene = Scene::start(one_node()).await;
    let (quorate, ada) = (scene.builder().build().unwrap(), scene.reader("ada").await);

    let own = quorate.service_token("documents").await.unwrap();
    scene.node().acting_as(&scene.service).revoke(own.expose()).await.unwrap();
    assert_eq!(source(&quorate, &ada, &read()).await, Ok(Source::Cluster));

    let odd = scene.cluster.create_client("Odd.Name", json!({ "client_secret": "100% of a+b: sixteen" })).await;
    let oddly_named = scene.builder().credentials(odd.id, odd.secret).build().unwrap();
    assert_eq!(source(&oddly_named, &ada, &read()).await, Ok(Source::Cluster));
    scene.audited("decision", json!({ "service": "Odd.Name" })).await;

    scene.admin(Method::DELETE, "tenants/default/clients/documents").await.send().await.expect(204);
    let error = source(&quorate, &ada, &read()).await.unwrap_err();
    assert!(matches!(&error, Error::Refused { code, .. } if code == "invalid_client"), "{error:?}");
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused_without_repeating_a_secret() {
    let (plain, secure) = (|| Quorate::builder(["http://127.0.0.1"]), || Quorate::builder(["https://127.0.0.1"]));
    for (builder, fault) in [
        (Quorate::builder([""; 0]), "at least one node"),
        (Quorate::builder(["127.0.0.1:7400"]), "node 1 must be http"),
        (Quorate::builder(["http://me:hunter2@127.0.0.1"]), "cannot have a user"),
        (plain().follow_feed(LONG), "needs credentials"),
        (plain().credentials("a", "hunter2").validate_locally(LONG), "needs an issuer"),
        (plain().credentials_by_certificate("a"), "needs an identity"),
        (plain().timeout(Duration::ZERO), "cannot be zero"),
        (plain().cache(Cache::redis("http://:hunter2@127.0.0.1", LONG)), "must be redis://"),
        (plain().authority("junk"), "must be https://"),
        (secure().authority("junk"), "no certificate"),
        (secure().identity("junk", "hunter2"), "not a certificate chain"),
    ] {
        let error = builder.build().unwrap_err().to_string();
        assert!(error.contains(fault) && !error.contains("hunter2"), "{error}");
    }
}
