//! An admin acts as a user: for a stated reason, for a short time, and with no gain.

use quorate_actors::impersonation::request;
use quorate_actors::mail::MailedLink;
use quorate_actors::operator::text;
use quorate_actors::tenant::{NEW_PASSWORD, Tenant, confirm_reset, merged};
use quorate_harness::{jwt, refused};
use serde_json::json;

use super::account::account_routes;
use crate::as_time_passes;
use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn it_needs_an_admin_a_reason_an_ordinary_user_and_at_most_four_hours() {
    let cluster = one_node().start().await;
    let by_super = Tenant::create(&cluster, "acme").await;
    let admin = by_super.add_admin("ada").await;
    let acme = by_super.by(&admin.access_token);
    acme.add_admin("colleague").await;
    acme.add_user("bob").await;
    acme.add_user("locked").await;
    acme.act("/users/locked/lock").await.expect(200);
    let start = |changes| acme.post("/impersonations", merged(request("bob"), changes));

    by_super.post("/impersonations", request("bob")).await.expect_problem(403);
    acme.post("/impersonations", json!({ "user_id": "bob" })).await.expect_problem(400);
    for (changes, status) in [
        (json!({ "reason": "" }), 400),
        (json!({ "reason": " \n " }), 400),
        (json!({ "expires_in": 0 }), 400),
        (json!({ "expires_in": 14_401 }), 400),
        (json!({ "user_id": "ada" }), 403),
        (json!({ "user_id": "colleague" }), 403),
        (json!({ "user_id": "locked" }), 403),
        (json!({ "user_id": "nobody" }), 404),
    ] {
        let reply = start(changes.clone()).await;
        assert_eq!(reply.status, status, "{changes} gave {}", reply.text);
    }
    assert_eq!(json!(acme.list("/impersonations").await), json!([]));

    let longest = start(json!({ "expires_in": 14_400 })).await.expect(201);
    assert_eq!(jwt::lifetime(text(&longest["access_token"])), 14_400);
    let brief = start(json!({ "expires_in": 1 })).await.expect(201);
    let verdict = as_time_passes("it runs out", async || acme.validate(text(&brief["access_token"])).await.err()).await;
    assert_eq!(Err::<(), _>(verdict), refused("expired"));
}

#[tokio::test]
async fn its_token_only_reads_who_it_is_and_signs_out_even_once_its_user_is_an_admin() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.add_user("bob").await;
    acme.add_user("eve").await;
    let (admin, own) = (acme.add_admin("ada").await, acme.sign_in("bob").await);
    let token = impersonate(acme.by(&admin.access_token), "bob").await;

    for roles in [json!([]), json!(["admin"])] {
        acme.patch("/users/bob", json!({ "roles": roles })).await.expect(200);
        assert_eq!(node.get("/v1/me").bearer(&token).send().await.expect(200)["claims"]["impersonation"], true);
        for route in account_routes(node, &own.session_id) {
            route.bearer(&token).send().await.expect_problem(403);
        }
        acme.by(&token).get("/users").await.expect_problem(403);
        acme.by(&token).post("/impersonations", request("eve")).await.expect_problem(403);
    }

    node.post("/v1/auth/logout").bearer(&token).send().await.expect(204);
    acme.assert_revoked(&token).await;
    acme.assert_valid(&own.access_token).await;
    acme.assert_valid(&admin.access_token).await;
}

#[tokio::test]
async fn it_ends_with_a_lock_a_deletion_or_a_new_password_of_either_party_or_with_the_admins_role() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let acts = ["lock", "delete", "password", "reset"];
    let cases = acts.into_iter().flat_map(|act| [(act, "user"), (act, "admin")]).chain([("demote", "admin")]);

    for (act, party) in cases {
        let name = |role| format!("{act}-{party}-{role}");
        let (admin, path) = (acme.add_admin(&name("admin")).await, format!("/users/{}", name(party)));
        acme.add_user(&name("user")).await;
        let token = impersonate(acme.by(&admin.access_token), &name("user")).await;
        acme.assert_valid(&token).await;

        match act {
            "lock" => acme.act(&format!("{path}/lock")).await.expect(200),
            "delete" => acme.delete(&path).await.expect(204),
            "password" => acme.patch(&path, json!({ "password": NEW_PASSWORD })).await.expect(200),
            "demote" => acme.patch(&path, json!({ "roles": [] })).await.expect(200),
            _ => {
                let link = MailedLink::to_reset(acme, &name(party)).await;
                confirm_reset(acme.node, link.token(), NEW_PASSWORD).send().await.expect(204)
            }
        };

        assert_eq!(acme.validate(&token).await, refused("revoked"), "after {act} of the {party}");
    }
}

async fn impersonate(admin: Tenant<'_>, user_id: &str) -> String {
    text(&admin.post("/impersonations", request(user_id)).await.expect(201)["access_token"]).to_owned()
}
