//! MATIH's sign-in and refresh. Its import and its tokens are tried with real verifiers, in `tests/interop`.

use quorate_actors::openid::{ADA, PASSWORD, Site, text};
use quorate_actors::tenant::assert_names;
use quorate_harness::jwt;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn the_tenant_is_in_a_header_or_else_is_that_of_the_address() {
    let site = Site::start(one_node().flag("--compat", "matih")).await;
    site.tenant("7").await.patch("", json!({ "domains": ["example.test"] })).await.expect(200);
    site.tenant("8").await;
    let post = |route: &str, body| site.next_node().post(&format!("/auth/{route}")).json(body);
    let login = || post("login", json!({ "email": ADA, "password": PASSWORD }));

    for (request, tenant) in [(login(), "7"), (login().header("x-tenant-id", "8"), "8")] {
        let first = request.send().await.expect(200);
        let next = post("refresh", json!({ "refreshToken": first["refreshToken"] })).send().await.expect(200);
        assert_eq!(
            (&jwt::claims(text(&next["accessToken"]))["tenant_id"], &next["tokenType"]),
            (&json!(tenant), &json!("Bearer"))
        );
    }
    login().header("x-tenant-id", "9").send().await.expect_problem(401);
    assert_names(&post("refresh", json!({})).send().await, 400, "refreshToken");
    let as_number = post("login", json!({ "email": ADA, "password": 123_456 })).send().await;
    assert!(as_number.status == 400 && !as_number.text.contains("123456"), "{}", as_number.text);
}
