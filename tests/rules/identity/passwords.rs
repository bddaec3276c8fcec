//! What a link to reset a password can and cannot do.

use quorate_actors::authenticator::Authenticator;
use quorate_actors::mail::MailedLink;
use quorate_actors::tenant::{NEW_PASSWORD, PASSWORD, Tenant, assert_problem, confirm_reset, email};
use quorate_harness::refused;
use serde_json::json;

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_reset_link_dies_with_the_password_the_address_or_the_user_that_it_was_for() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let mut links = Vec::new();
    for name in ["changed", "moved", "replaced"] {
        acme.add_user(name).await;
        links.push(MailedLink::to_reset(acme, name).await);
    }

    acme.patch("/users/changed", json!({ "password": NEW_PASSWORD })).await.expect(200);
    acme.patch("/users/moved", json!({ "email": email("elsewhere") })).await.expect(200);
    acme.delete("/users/replaced").await.expect(204);
    acme.add_user("replaced").await;

    for link in links {
        assert_problem(confirm_reset(acme.node, link.token(), NEW_PASSWORD).send().await, 400, "invalid_link");
    }
}

#[tokio::test]
async fn a_reset_lifts_neither_a_lock_nor_the_need_for_a_code() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    Authenticator::enrol(acme.node, &acme.add_admin("careful").await).await;
    acme.add_user("locked").await;
    let (careful, locked) = (MailedLink::to_reset(acme, "careful").await, MailedLink::to_reset(acme, "locked").await);
    acme.act("/users/locked/lock").await.expect(200);

    confirm_reset(acme.node, careful.token(), NEW_PASSWORD).send().await.expect(204);
    confirm_reset(acme.node, locked.token(), PASSWORD).send().await;

    assert_eq!(acme.try_sign_in("careful", json!({ "password": NEW_PASSWORD })).await, refused("otp_required"));
    assert_eq!(acme.try_sign_in("locked", json!({})).await, refused("locked"));
}
