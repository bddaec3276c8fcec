//! A tenant's life: made, changed, deleted and made again.

use quorate_actors::clock::tick;
use quorate_actors::mail::MailedLink;
use quorate_actors::operator::{Operator, column, text, time};
use quorate_actors::tenant::{NEW_PASSWORD, Tenant, assert_refused, confirm_reset, items};
use quorate_harness::{assert_members, refused};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_super_makes_tenants_with_the_default_settings_and_pages_through_them() {
    let cluster = one_node().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let create = |body| node.post("/v1/tenants").bearer(operator).json(body).send();

    let acme = create(json!({ "id": "acme", "name": "Acme" })).await.expect(201);
    let unnamed = create(json!({ "settings": { "registration": true } })).await.expect(201);

    assert_members(&acme, json!({ "id": "acme", "name": "Acme", "state": "active", "client_id": "quorate:acme" }));
    assert_eq!(time(&acme["created_at"]), time(&acme["updated_at"]));
    let levels = [("admins", "admin"), ("technicians", "technician"), ("billing", "billing")];
    let defaults = json!({
        "sign_in": "password", "backend": null, "registration": false, "require_verified_email": false,
        "require_second_factor": false, "show_password_form": false, "logo": null, "color": null,
        "replay_ends_all_sessions": false, "default_permission_level": "client", "admin_role": null,
        "client_registration": "off", "registration_audiences": null, "registration_scopes": [],
        "permission_levels": levels.map(|(group, level)| json!({ "group": group, "level": level })),
    });
    assert_eq!(acme["settings"], defaults);
    assert_eq!(unnamed["settings"]["registration"], true);
    assert_eq!(Tenant::named(&cluster, "acme").await.get("").await.expect(200), acme);
    for taken in ["acme", "default"] {
        create(json!({ "id": taken })).await.expect_problem(409);
    }

    let first = node.get("/v1/tenants?limit=2").bearer(operator).send().await;
    let rest = node.get(&format!("/v1/tenants?cursor={}", text(&first.json["next"]))).bearer(operator).send().await;
    let mut expected = ["acme", "default", text(&unnamed["id"])];
    expected.sort_unstable();
    assert_eq!(column(&[items(first), items(rest)].concat(), "id"), expected);
}

#[tokio::test]
async fn an_admin_changes_some_settings_and_the_rest_stay() {
    let cluster = one_node().flag("--outbound-allow", "127.0.0.1/32").start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let admin = acme.add_admin("ada").await;
    let acme = acme.by(&admin.access_token);
    let (login_url, secret) = (acme.node.url("/never-called"), "the-secret-of-the-backend-0a77");

    acme.set(json!({ "registration": true })).await;
    let with_backend = acme.set(json!({ "backend": { "login_url": login_url, "secret": secret } })).await;
    let renamed = acme.patch("", json!({ "name": "Acme Ltd" })).await.expect(200);

    assert_eq!(renamed["name"], "Acme Ltd");
    assert_eq!(renamed["settings"], with_backend["settings"]);
    assert_eq!(renamed["settings"]["registration"], true);
    assert_eq!(renamed["settings"]["backend"]["login_url"], login_url);
    assert!(!renamed.to_string().contains(secret) && !acme.get("/audit").await.text.contains(secret));
    assert_eq!(acme.set(json!({ "backend": null })).await["settings"]["backend"], json!(null));
}

#[tokio::test]
async fn only_a_super_makes_lists_suspends_or_deletes_tenants() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (admin, staff) = (acme.add_admin("ada").await, Operator::admin(&cluster).await.hire("sam").await);

    for token in [&admin.access_token, &staff.token] {
        node.post("/v1/tenants").bearer(token).json(json!({ "id": "mine" })).send().await.expect_problem(403);
        node.get("/v1/tenants").bearer(token).send().await.expect_problem(403);
        acme.by(token).act("/suspend").await.expect_problem(403);
        acme.by(token).act("/resume").await.expect_problem(403);
        acme.by(token).delete("").await.expect_problem(403);
    }
    node.get("/v1/tenants").send().await.expect_problem(401);
    node.get("/v1/admin/keys").bearer(&admin.access_token).send().await.expect_problem(401);
    Tenant::named(&cluster, "default").await.delete("").await.expect_problem(409);
    assert_eq!(acme.get("").await.expect(200)["state"], "active");
}

#[tokio::test]
async fn a_tenant_made_again_under_its_old_id_inherits_nothing() {
    let cluster = one_node().flag("--outbound-allow", "127.0.0.1/32").start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let client = acme.add_client("shop", json!({ "audiences": ["orders"] })).await;
    let (admin, own) = (acme.add_admin("ada").await, node.acting_as(&client).client_token().await.unwrap());
    let reset = MailedLink::to_reset(acme, "ada").await;
    acme.set(json!({ "registration": true })).await;
    acme.patch("/clients/quorate:acme", json!({ "access_token_ttl": 77 })).await.expect(200);
    acme.post("/providers", json!({ "issuer_url": node.url("/never-called") })).await.expect(201);

    acme.delete("").await.expect(204);

    acme.get("").await.expect_problem(404);
    acme.assert_ended(&admin).await;
    assert_eq!(acme.try_sign_in("ada", json!({})).await, refused("invalid_credentials"));

    tick();
    Tenant::create(&cluster, "acme").await;

    for list in ["/users", "/clients", "/providers", "/impersonations", "/sessions?subject=ada"] {
        assert_eq!(json!(acme.list(list).await), json!([]), "{list}");
    }
    assert_eq!(column(&acme.list("/audit").await, "kind"), ["tenant.create"]);
    assert_eq!(acme.get("").await.expect(200)["settings"]["registration"], false);
    assert_ne!(acme.get("/clients/quorate:acme").await.expect(200)["access_token_ttl"], 77);
    assert_eq!(node.acting_as(&client).client_token().await, refused("invalid_client"));

    // Nor do namesakes bring the old credentials back.
    acme.add_admin("ada").await;
    acme.add_client("shop", json!({ "audiences": ["orders"], "client_secret": client.secret })).await;
    acme.assert_ended(&admin).await;
    acme.assert_revoked(&own).await;
    acme.by(&admin.access_token).get("/users").await.expect_problem(401);
    assert_refused(confirm_reset(node, reset.token(), NEW_PASSWORD).send().await);
}

#[tokio::test]
async fn an_admin_reads_the_tenants_own_part_of_the_audit_trail() {
    let cluster = one_node().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    let admin = acme.add_admin("ada").await;
    let acme = acme.by(&admin.access_token);
    acme.add_client("shop", json!({})).await;
    acme.add_user("bob").await;
    tick();
    acme.act("/users/bob/lock").await.expect(200);
    other.add_client("elsewhere", json!({})).await;

    let (trail, created) = (acme.list("/audit").await, acme.list("/audit?kind=client.create").await);

    assert!(text(&trail[0]["kind"]).contains("lock") && text(&trail[0]["target"]).contains("bob"), "{trail:?}");
    assert!(text(&trail[0]["actor"]).contains("ada"), "{trail:?}");
    assert!(!json!(trail).to_string().contains("elsewhere") && !column(&trail, "kind").contains(&"operator.login"));
    assert_eq!(column(&created, "target"), ["shop"]);
}
