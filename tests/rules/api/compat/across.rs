//! The dialects are absent unless they are asked for, and open no page to other origins.

use quorate_actors::compat::site;
use quorate_harness::Method;
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn each_dialects_routes_are_404_unless_it_is_named() {
    let (all, plain) = (site(one_node()).await, one_node().start().await);
    let only_tenjin = one_node().flag("--compat", "tenjin").start().await;
    let document = all.node(0).get("/openapi.json").send().await.expect(200);

    let mut seen = 0;
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let Some(dialect @ ("hivematrix" | "tenjin" | "hexiam")) = operation["tags"][0].as_str() else { continue };
            let (method, path) = (method.to_uppercase().parse::<Method>().unwrap(), path.replace(['{', '}'], ""));
            plain.node(0).request(method.clone(), &path).send().await.expect_problem(404);
            let status = only_tenjin.node(0).request(method.clone(), &path).send().await.status;
            assert_eq!(status == 404, dialect != "tenjin", "{method} {path}");
            assert_ne!(all.node(0).request(method.clone(), &path).send().await.status, 404, "{method} {path}");
            seen += 1;
        }
    }
    assert!(seen >= 60, "only {seen} routes were tried");
    assert_eq!(plain.node(0).get("/health").send().await.expect(200)["service"], Value::Null);
}

#[tokio::test]
async fn no_other_origin_can_read_the_pages_or_the_operators_routes() {
    let site = site(one_node()).await;
    let origin = "https://app.test";
    site.default_tenant().patch("/clients/quorate:default", json!({ "allowed_origins": [origin] })).await.expect(200);

    for (path, open) in
        [("authenticate/sessions", true), ("oidc/logout", false), ("oidc/authorize", false), ("cmd/keys/a", false)]
    {
        let reply = site.node(0).get(&format!("/api/v1/{path}")).header("origin", origin).send().await;
        assert_eq!(reply.headers.contains_key("access-control-allow-origin"), open, "{path}");
    }
    for path in ["authorize", "logout"] {
        let posted = site.node(0).post(&format!("/api/v1/oidc/{path}")).form(&[("client_id", "app")]).send().await;
        assert!(posted.status == 307 && posted.header("location").ends_with(&format!("oauth/{path}")), "{posted:?}");
    }
}
