//! A large number in a condition or an attribute is kept exactly, or refused.

use quorate_actors::policies::{may, policy_if};
use quorate_actors::tenant::{Tenant, assert_names, merged};
use quorate_harness::Method;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_number_of_64_bits_is_kept_and_one_that_would_be_rounded_is_refused() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.enter("ada").await;
    acme.grant("ada", "own", policy_if("wiki:read", json!({ "account": u64::MAX }))).await;
    for (account, allowed) in [(u64::MAX, true), (u64::MAX - 1, false)] {
        let question = merged(may("wiki:read"), json!({ "context": { "account": account } }));
        assert_eq!(acme.decide(&ada, question).await["allowed"], allowed);
    }

    let policy = r#""resource": "wiki", "actions": ["read"], "conditions": LARGE"#;
    for (method, path, members) in [
        (Method::PUT, "/roles/staff/policies/own", policy.to_owned()),
        (Method::PATCH, "/users/ada/policies/own", policy.to_owned()),
        (Method::POST, "/policies", format!(r#""policy_id": "new", {policy}"#)),
        (Method::POST, "/policies/bulk-assign", format!(r#""policy_id": "new", "user_ids": ["ada"], {policy}"#)),
        (Method::PATCH, "/users/ada", r#""attributes": LARGE"#.to_owned()),
        (Method::POST, "/users", r#""email": "a@b.example", "attributes": LARGE"#.to_owned()),
        (Method::POST, "/users/import", r#""users": [{"email": "a@b.example", "attributes": LARGE}]"#.to_owned()),
    ] {
        let body = format!("{{{members}}}").replace("LARGE", r#"{"account": 12345678901234567890123}"#);
        let reply = acme.request(method, path).body("application/json", body).send().await;
        assert_names(&reply, 400, "12345678901234567890123");
    }
}
