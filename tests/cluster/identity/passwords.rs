//! Changing a password that one knows, and resetting one by mail.

use futures_util::future::join_all;
use quorate_actors::mail::{MailedLink, mailed_links};
use quorate_actors::tenant::{
    NEW_PASSWORD, PASSWORD, Tenant, assert_problem, assert_refused, confirm_reset, email, refresh,
};
use quorate_harness::{eventually, refused};
use serde_json::json;

use crate::blueprints::with_mail::{one_node, three_nodes};

#[tokio::test]
async fn a_change_needs_the_current_password_and_ends_the_other_sessions() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let (here, elsewhere) = (acme.sign_in("ada").await, acme.sign_in("ada").await);
    let change = |current, new| {
        let request = cluster.node(1).post("/v1/me/password").bearer(&here.access_token);
        request.json(json!({ "current_password": current, "password": new })).send()
    };

    assert_refused(change("a wrong guess", NEW_PASSWORD).await);
    change(PASSWORD, "short").await.expect_problem(400);
    acme.assert_valid(&elsewhere.access_token).await;

    change(PASSWORD, NEW_PASSWORD).await.expect(204);

    acme.assert_ended(&elsewhere).await;
    acme.assert_valid(&here.access_token).await;
    refresh(cluster.node(2), &here).await.unwrap();
    assert_eq!(acme.try_sign_in("ada", json!({})).await, refused("invalid_credentials"));
    acme.try_sign_in("ada", json!({ "password": NEW_PASSWORD })).await.unwrap();
}

#[tokio::test]
async fn a_reset_link_works_once_in_the_cluster_and_ends_every_session() {
    let cluster = three_nodes().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    let (session, namesake) = (acme.add_admin("ada").await, other.add_admin("ada").await);

    let link = MailedLink::to_reset(acme, "ada").await;

    acme.assert_valid(&session.access_token).await;
    confirm_reset(acme.node, link.token(), "short").send().await.expect_problem(400);
    // A mail scanner opens the link first.
    assert!(link.follow(cluster.node(1)).send().await.text.contains(r#"name="password""#));

    let password = |node: usize| format!("{NEW_PASSWORD}-{node}");
    let confirm = |node| confirm_reset(cluster.node(node), link.token(), &password(node)).send();
    let replies = join_all((0..3).map(confirm)).await;

    acme.assert_ended(&session).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 204).count(), 1, "{replies:?}");
    for (node, reply) in replies.into_iter().enumerate() {
        let signed_in = acme.try_sign_in("ada", json!({ "password": password(node) })).await;
        assert_eq!(signed_in.is_ok(), reply.status == 204);
        if reply.status != 204 {
            assert_problem(reply, 400, "invalid_link");
        }
    }
    assert_eq!(acme.try_sign_in("ada", json!({})).await, refused("invalid_credentials"));
    other.assert_valid(&namesake.access_token).await;
    other.sign_in("ada").await;
}

#[tokio::test]
async fn asking_for_mail_does_not_show_who_has_an_account() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;

    for route in ["password-reset", "verification"] {
        let mut replies = Vec::new();
        for (name, tenant) in [("nobody", "acme"), ("ada", "nowhere"), ("ada", "acme")] {
            let reply = acme.auth(route, json!({ "identity": email(name), "tenant": tenant })).send().await;
            replies.push((reply.status, reply.text));
        }
        assert!(replies.iter().all(|reply| reply.0 == 202 && *reply == replies[0]), "{replies:?}");
    }

    eventually("two mails are printed", async || (mailed_links(acme.node).len() >= 2).then_some(())).await;
    assert_eq!(mailed_links(acme.node).len(), 2);
    assert!(!cluster.node(0).log().contains(&email("nobody")));
}
