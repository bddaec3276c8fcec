//! An impersonation is seen, and ended, on every node.

use quorate_actors::impersonation::{REASON, request};
use quorate_actors::operator::{column, text};
use quorate_actors::tenant::{Tenant, email, merged};
use quorate_harness::{assert_members, jwt};
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

#[tokio::test]
async fn an_impersonation_is_marked_listed_audited_and_revocable_on_every_node() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("bob", json!({ "roles": ["editor"], "groups": ["billing"] })).await;
    let (admin, own) = (acme.add_admin("ada").await, acme.sign_in("bob").await);

    let started = acme.by(&admin.access_token).post("/impersonations", request("bob")).await.expect(201);

    let (id, token) = (text(&started["id"]), text(&started["access_token"]));
    assert_members(&started, json!({ "token_type": "Bearer", "expires_in": 3600, "refresh_token": null }));
    assert_eq!(jwt::lifetime(token), 3600);
    acme.assert_valid(token).await;
    let parties = json!({ "user_id": "bob", "impersonator_id": "ada", "impersonator_email": email("ada") });
    let claims = json!({
        "sub": "bob", "roles": ["editor"], "permission_level": "billing",
        "impersonation": true, "impersonation_session_id": id, "act": { "sub": "ada" },
    });
    assert_members(&jwt::claims(token), merged(claims, parties.clone()));
    let (acme, path) = (acme.on(cluster.node(1)), format!("/impersonations/{id}"));
    let shown = acme.get(&path).await.expect(200);
    assert_members(&shown, merged(parties, json!({ "reason": REASON, "status": "active", "revoked_at": null })));
    assert!(shown.get("access_token").is_none());
    assert_eq!(acme.list("/impersonations").await, [shown]);

    acme.delete(&path).await.expect(204);

    acme.assert_revoked(token).await;
    acme.assert_valid(&own.access_token).await;
    let ended = acme.get(&path).await.expect(200);
    assert!(ended["status"] == "revoked" && ended["revoked_at"].is_string(), "{ended}");
    let mut trail = acme.list("/audit").await;
    trail.retain(|event| text(&event["kind"]).starts_with("impersonation."));
    assert!(matches!(column(&trail, "actor")[..], ["operator:admin", starter] if starter.contains("ada")), "{trail:?}");
    acme.delete(&format!("/impersonations/{}", own.session_id)).await.expect_problem(404);
}
