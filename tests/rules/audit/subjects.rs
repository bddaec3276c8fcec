//! Searching the audit by whom and what an event is about.

use std::time::Duration;

use quorate_actors::clock::{advance, tick};
use quorate_actors::operator::{Operator, column, text};
use quorate_actors::policies::{may, policy};
use quorate_actors::tenant::Tenant;
use quorate_harness::assert_members;
use serde_json::{Value, json};

use crate::one_node;

async fn kinds(tenant: Tenant<'_>, filter: &str) -> Value {
    column(&tenant.pages(&format!("/audit?{filter}"), 2).await, "kind").into_iter().rev().collect()
}

#[tokio::test]
async fn a_subjects_history_has_what_admins_did_to_them_under_any_of_their_names() {
    let cluster = one_node().flag("--operator-session-ttl", "12h").flag("--refresh-token-ttl", "1h").start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "username": "countess" })).await;
    acme.add_user("adam").await;
    acme.add_template("staff", policy("wiki:read")).await;
    tick();
    let session = acme.sign_in("ada").await;
    tick();
    acme.assign("staff", &["ada", "adam"]).await.expect(200);
    acme.put("/groups/x,%20ada/policies/staff", policy("wiki:read")).await.expect(200);
    acme.delete("/users/ada/policies/staff").await.expect(204);
    acme.delete(&format!("/sessions/{}", session.session_id)).await.expect(204);
    acme.delete("/sessions?subject=Ada@Example.com").await.expect(200);
    let key = acme.post("/api-keys", json!({ "name": "Script", "user_id": "ada" })).await.expect(201);
    acme.delete(&format!("/api-keys/{}", text(&key["id"]))).await.expect(204);
    acme.patch("/users/ada", json!({ "name": "Ada" })).await.expect(200);
    advance(Duration::from_secs(6 * 3600));
    cluster.node(0).post("/v1/admin/sweep").bearer(cluster.operator().await).send().await.expect(200);
    acme.get(&format!("/sessions/{}", session.session_id)).await.expect_problem(404);

    let history = "user.create sign_in policy.assign policy.delete session.revoke session.revoke_subject \
        api_key.create api_key.revoke user.change";
    for name in ["ada", "ADA@example.com", "countess"] {
        assert_eq!(kinds(acme, &format!("subject={name}")).await, Value::from_iter(history.split(' ')), "{name}");
    }
    acme.add_user_with("eve", json!({ "username": "adam" })).await;
    assert_eq!(kinds(acme, "subject=eve").await, json!(["user.create"]));
    acme.patch("/users/eve", json!({ "username": null })).await.expect(200);
    acme.delete("/users/adam").await.expect(204);
    assert_eq!(kinds(acme, "subject=adam").await, json!(["user.create", "policy.assign", "user.delete"]));

    let other = Tenant::create(&cluster, "other").await;
    other.delete(&format!("/sessions/{}", session.session_id)).await.expect(404);
    assert_eq!(other.list("/audit?kind=session.revoke").await[0]["subject"], Value::Null);
}

#[tokio::test]
async fn it_has_an_import_and_an_assignment_that_were_too_long_to_name_everyone() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ids = Vec::from_iter((0..200).map(|number| format!("user-{number:03}")));
    acme.import(&ids).await;
    acme.add_template("staff", policy("wiki:read")).await;
    tick();
    acme.assign("staff", &ids[..199]).await.expect(200);

    assert_eq!(kinds(acme, "subject=user-198").await, json!(["user.import", "policy.assign"]));
    assert_eq!(kinds(acme, "subject=user-199").await, json!(["user.import"]));
}

#[tokio::test]
async fn a_target_finds_the_changes_to_it_and_the_activity_on_it() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.enter("ada").await;
    acme.add_template("staff", policy("wiki:read")).await;
    acme.add_template("staff-2", policy("wiki:write")).await;
    acme.assign("staff", &["ada"]).await.expect(200);
    tick();
    assert!(acme.allows(&ada, "wiki:read").await && !acme.allows(&ada, "wiki:write").await);

    assert_eq!(kinds(acme, "target=staff").await, json!(["policy.put_template", "policy.assign", "decision"]));
    let trail = cluster.node(0).get("/v1/admin/audit?target=ada").bearer(cluster.operator().await).send().await;
    assert_eq!(column(trail.expect(200)["items"].as_array().unwrap(), "kind"), ["policy.assign", "user.create"]);

    acme.delete("/sessions?subject=ada@example.com").await.expect(200);
    let by_address = json!(["user.create", "policy.assign", "session.revoke_subject"]);
    assert_eq!(kinds(acme, "target=ada@example.com").await, by_address);
}

#[tokio::test]
async fn an_impersonations_start_decisions_and_end_belong_together_even_after_its_session_is_swept() {
    let cluster = one_node().flag("--operator-session-ttl", "12h").start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let (admin, own) = (acme.add_admin("root").await, acme.enter("ada").await);
    let root = acme.by(&admin.access_token);
    let start =
        async || root.post("/impersonations", json!({ "user_id": "ada", "reason": "a: call" })).await.expect(201);
    let (first, second) = (start().await, start().await);
    let id = text(&first["id"]);
    tick();
    for token in [text(&first["access_token"]), &own] {
        acme.decide(token, may("wiki:read")).await;
    }
    tick();
    for one in [&second, &first] {
        root.delete(&format!("/impersonations/{}", text(&one["id"]))).await.expect(204);
    }
    assert_eq!(column(&acme.recorded("kind=decision&actor=user:root", 1).await, "actor"), ["user:ada"]);

    advance(Duration::from_secs(6 * 3600));
    cluster.node(0).post("/v1/admin/sweep").bearer(cluster.operator().await).send().await.expect(200);
    acme.get(&format!("/impersonations/{id}")).await.expect_problem(404);

    let events = acme.recorded(&format!("target={id}"), 3).await;
    assert_eq!(column(&events, "kind"), ["impersonation.start", "decision", "impersonation.end"]);
    for event in &events {
        assert_members(event, json!({ "subject": "ada", "impersonator_id": "root", "impersonation_id": id }));
    }
    assert_eq!(events[2]["reason"], "a: call");
    acme.recorded("subject=ada&kind=impersonation.end", 2).await;
}

#[tokio::test]
async fn staff_are_not_told_whose_session_was_ended() {
    let cluster = one_node().start().await;
    let (acme, admin) = (Tenant::create(&cluster, "acme").await, Operator::admin(&cluster).await);
    acme.add_user("ada").await;
    acme.delete(&format!("/sessions/{}", acme.sign_in("ada").await.session_id)).await.expect(204);

    assert_eq!(admin.events("kind=session.revoke").await[0]["subject"], "ada");
    assert_eq!(admin.hire("sam").await.events("kind=session.revoke").await[0]["subject"], Value::Null);
}
