//! Actions beyond the twelve that have a bit.

use quorate_actors::policies::{check, may, policy, policy_if};
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_harness::jwt;
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn an_action_of_ones_own_is_granted_by_its_name_and_has_no_bit() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.patch("/clients/quorate:acme", json!({ "token_profile": { "permissions": true } })).await.expect(200);
    acme.add_user("ada").await;
    acme.grant("ada", "editor", policy("articles:publish,read")).await;
    acme.grant("ada", "clerk", policy("orders:refund.partial")).await;
    acme.grant("ada", "news", policy_if("pages:publish", json!({ "category_scopes": ["news"] }))).await;

    let ada = acme.sign_in("ada").await.access_token;

    for (permission, allowed) in [
        ("articles:publish", true),
        ("articles:read", true),
        ("orders:refund.partial", true),
        ("orders:refund", false),
        ("orders:publish", false),
        ("articles:Publish", false),
        ("pages:publish", false),
    ] {
        assert_eq!(acme.allows(&ada, permission).await, allowed, "{permission}");
    }
    let claims = jwt::claims(&ada);
    assert_eq!(claims["policy"], json!({ "articles": 1 }));
    assert_eq!(claims["permissions"], json!(["articles:read", "articles:publish", "orders:refund.partial"]));
    assert_eq!(claims["categoryScopes"], json!({ "pages:publish": ["news"] }));
}

#[tokio::test]
async fn a_name_that_could_be_a_slip_or_break_a_claim_is_refused() {
    let cluster = one_node().start().await;
    let default = Tenant::named(&cluster, "default").await;
    let ada = default.enter("ada").await;

    for action in ["READ", "", "9lives", "a b", "a:b", "*", "é", &"a".repeat(65)] {
        let reply = default.put("/users/ada/policies/p", json!({ "resource": "orders", "actions": [action] })).await;
        assert_names(&reply, 400, "action");
        let mut question = may("orders:read");
        question["action"] = action.into();
        check(default.node, &ada, question).send().await.expect_problem(400);
    }
    let many: Vec<_> = (0..65).map(|number| format!("a{number}")).collect();
    default.put("/users/ada/policies/p", json!({ "resource": "orders", "actions": many })).await.expect_problem(400);
}
