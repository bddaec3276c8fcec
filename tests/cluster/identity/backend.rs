//! A tenant's own backend: its secret stays out of the log, and the sessions that it ends are over on every node.

use quorate_actors::openid::{PASSWORD, Site, Stub, text};
use quorate_harness::{Method, assert_members, jwt, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

const SECRET: &str = "secret-of-the-backend-0c44";

#[tokio::test]
async fn the_backend_decides_who_signs_in_and_its_additions_are_passed_on() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({ "secret": SECRET })).await;
    let additional = json!({ "plan": "gold", "seats": [1, 2] });
    backend.serve("/login", json!({ "sub": 42, "sid": 7, "_additional": additional }));

    let session = acme.auth("login", json!({ "identity": "kim", "password": "pw", "otp": "123456" })).await.expect(200);

    let call = backend.take_call("/login");
    assert_eq!((call.method, call.authorization), (Method::POST, Some(format!("Bearer {SECRET}"))));
    assert_eq!(call.body, json!({ "identity": "kim", "password": "pw", "otp": "123456" }));
    assert_eq!(session["_additional"], additional);
    let me = site.node(0).get("/v1/me").bearer(text(&session["access_token"])).send().await.expect(200);
    assert_members(&me, json!({ "subject": "42", "tenant_id": "acme", "user": null }));
    let refresh = site.node(0).post("/v1/auth/refresh").json(json!({ "refresh_token": session["refresh_token"] }));
    assert_eq!(jwt::claims(text(&refresh.send().await.expect(200)["access_token"]))["sub"], "42");
    assert_eq!(acme.list("/users").await.len(), 1);
    assert!(!acme.get("").await.text.contains(SECRET) && !site.node(0).log().contains(SECRET));

    acme.use_backend(&backend, json!({})).await;
    acme.log_in("kim").await.expect(200);
    let call = backend.take_call("/login");
    assert_eq!((call.authorization, call.body), (None, json!({ "identity": "kim", "password": PASSWORD })));
}

#[tokio::test]
async fn the_backend_ends_the_sessions_of_one_pair_in_its_own_tenant() {
    let (site, backend) = (Site::start(three_nodes()).await, Stub::start().await);
    let (acme, globex) = (site.tenant("acme").await, site.tenant("globex").await);
    let mut tokens = Vec::new();
    for (tenant, sub, sid) in [(&acme, 42, 7), (&acme, 42, 7), (&acme, 42, 8), (&acme, 43, 7), (&globex, 42, 7)] {
        tenant.use_backend(&backend, json!({})).await;
        backend.serve("/login", json!({ "sub": sub, "sid": sid }));
        tokens.push(tenant.log_in("kim").await.expect(200)["access_token"].take());
    }
    let end_as = |client| site.next_node().delete("/v1/subjects/42/sessions?sid=7").basic(&client).send();

    end_as(acme.app("web", json!({})).await.credentials()).await.expect_problem(403);
    let entitled = acme.app("server", json!({ "permissions": ["sessions"] })).await;
    assert_eq!(end_as(entitled.credentials()).await.expect(200)["revoked_count"], 2);

    for node in site.nodes() {
        let mut verdicts = Vec::new();
        for token in &tokens {
            let tenant = jwt::claims(text(token))["tenant_id"].take();
            verdicts.push(node.validate_with(json!({ "token": token, "tenant": tenant })).await.map(drop));
        }
        assert_eq!(verdicts, [refused("revoked"), refused("revoked"), Ok(()), Ok(()), Ok(())]);
    }
}
