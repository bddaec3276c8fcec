//! Anyone makes a tenant and its first admin, who signs in once they have followed the link in their mail.

use quorate_actors::mail::{MailedLink, mailed_links};
use quorate_actors::tenant::{Tenant, assert_problem, email, onboard};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

const PAGES: &str = "text/html,*/*;q=0.8";

#[tokio::test]
async fn a_lost_mail_is_sent_again_and_fetching_its_page_spends_nothing() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await);
    MailedLink::to_verify(node, onboard(node, "acme"), 201).await;

    let again = acme.auth("verification", json!({ "identity": email("ada") }));
    let (link, _) = MailedLink::to_verify(node, again, 202).await;

    for _scanner_and_then_person in 0..2 {
        let page = link.follow(node).header("accept", PAGES).send().await;
        assert!(page.text.contains(link.token()) && page.text.contains(&email("ada")), "{}", page.text);
        assert_problem(acme.login("ada", json!({})).send().await, 403, "email_not_verified");
    }
    for _click in 0..2 {
        let page = node.post("/v1/onboarding/verify").form(&[("ticket", link.token())]).send().await;
        assert!(page.status == 200 && page.text.contains("Address verified"), "{}", page.text);
    }
    acme.sign_in("ada").await;
}

#[tokio::test]
async fn a_link_that_a_program_has_followed_still_shows_the_person_that_it_worked() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let (link, _) = MailedLink::to_verify(node, onboard(node, "acme"), 201).await;

    assert_eq!(link.follow(node).send().await.expect(200)["email"], email("ada"));

    let page = link.follow(node).header("accept", PAGES).send().await;
    assert!(page.status == 200 && page.text.contains("Address verified"), "{}", page.text);
    node.get("/v1/onboarding/verify?token=made-up").header("accept", PAGES).send().await.expect(400);
    node.post("/v1/onboarding/verify").form(&[("ticket", "made-up")]).send().await.expect(400);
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
