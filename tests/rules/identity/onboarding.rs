//! Anyone makes a tenant and its first admin, who signs in once they have followed the link in their mail.

use quorate_actors::mail::{MailedLink, mailed_links};
use quorate_actors::tenant::{Tenant, assert_problem, email, onboard};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_lost_mail_is_sent_again_and_a_browser_that_follows_it_gets_a_page() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await);
    MailedLink::to_verify(node, onboard(node, "acme"), 201).await;

    let again = acme.auth("verification", json!({ "identity": email("ada") }));
    let (link, _) = MailedLink::to_verify(node, again, 202).await;

    for status in [200, 400] {
        let page = link.follow(node).header("accept", "text/html,*/*;q=0.8").send().await;
        page.expect(status);
        assert!(page.header("content-type").starts_with("text/html"));
    }
    acme.sign_in("ada").await;
}

#[tokio::test]
async fn onboarding_cannot_take_a_tenant_that_exists_or_lift_a_suspension() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await);
    let (link, _) = MailedLink::to_verify(node, onboard(node, "acme"), 201).await;

    for taken in ["default", "acme"] {
        onboard(node, taken).send().await.expect_problem(409);
    }
    assert_eq!(json!(Tenant::named(&cluster, "default").await.list("/users").await), json!([]));
    assert_eq!(mailed_links(node).len(), 1);

    acme.act("/suspend").await.expect(200);
    link.follow(node).send().await;
    assert_eq!(acme.get("").await.expect(200)["state"], "suspended");
}

#[tokio::test]
async fn the_link_of_a_deleted_tenant_does_not_verify_its_successor() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await);
    let (old, _) = MailedLink::to_verify(node, onboard(node, "acme"), 201).await;
    acme.delete("").await.expect(204);
    onboard(node, "acme").send().await.expect(201);

    assert_problem(old.follow(node).send().await, 400, "invalid_link");

    assert_eq!(acme.get("").await.expect(200)["state"], "pending");
}

#[tokio::test]
async fn by_default_there_is_no_onboarding_and_no_mail() {
    let cluster = crate::one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);

    onboard(node, "acme").send().await.expect_problem(403);

    Tenant::named(&cluster, "acme").await.get("").await.expect_problem(404);
    for route in ["password-reset", "verification"] {
        let asked = default.auth(route, json!({ "identity": email("ada") }));
        assert_problem(asked.send().await, 409, "mail_not_configured");
    }
}
