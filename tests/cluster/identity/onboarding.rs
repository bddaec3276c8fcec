//! The link that verifies a new tenant works once in the cluster.

use futures_util::future::join_all;
use quorate_actors::mail::MailedLink;
use quorate_actors::tenant::{NEW_PASSWORD, Tenant, assert_problem, confirm_reset, email, onboard};
use quorate_harness::assert_members;
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

#[tokio::test]
async fn the_first_admin_signs_in_only_after_following_a_link_that_works_once() {
    let cluster = three_nodes().start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await.on(cluster.node(1)));

    let (link, made) = MailedLink::to_verify(node, onboard(node, "acme"), 201).await;

    assert_members(&made, json!({ "tenant_id": "acme", "verification_email_sent": true }));
    assert!(link.path.starts_with("/v1/onboarding/verify?token=") && node.log().contains(&email("ada")));
    assert!(!made.to_string().contains(link.token()));
    assert_eq!(acme.get("").await.expect(200)["state"], "pending");
    assert_problem(acme.login("ada", json!({})).send().await, 403, "email_not_verified");
    assert_problem(confirm_reset(node, link.token(), NEW_PASSWORD).send().await, 400, "invalid_link");

    let mut visits = join_all(cluster.nodes().iter().map(|node| link.follow(node).send())).await;

    visits.sort_by_key(|visit| visit.status);
    assert_eq!(visits.remove(0).expect(200), json!({ "tenant_id": "acme", "email": email("ada") }));
    visits.into_iter().for_each(|visit| assert_problem(visit, 400, "invalid_link"));
    let admin = acme.sign_in("ada").await;
    let acme = acme.by(&admin.access_token);
    assert_members(&acme.get("").await.expect(200), json!({ "state": "active", "name": "A new tenant" }));
    let expected = json!({ "id": made["user_id"], "roles": ["admin"], "email_verified": true });
    assert_members(&acme.list("/users").await[0], expected);
}
