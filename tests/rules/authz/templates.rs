//! Templates grant nothing until they are assigned, and their users then follow them.

use quorate_actors::Launch;
use quorate_actors::mail::MailedLink;
use quorate_actors::policies::{assert_decision, may, policy, policy_if};
use quorate_actors::tenant::{PASSWORD, Tenant, assert_refused, email, merged};
use quorate_harness::{assert_members, jwt};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn users_follow_a_template_through_a_change_and_its_deletion() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let (ada, bob) = (acme.enter("ada").await, acme.enter("bob").await);

    let made = acme.add_template("staff", policy("wiki:read")).await;

    assert_members(&made, merged(policy("wiki:read"), json!({ "policy_id": "staff", "user_id": null })));
    assert_eq!(acme.get("/policies/staff").await.expect(200), made);
    acme.post("/policies", merged(policy("all:manage"), json!({ "policy_id": "staff" }))).await.expect_problem(409);
    assert_decision(&acme.decide(&ada, may("wiki:read")).await, "no_policy", "default");

    assert_eq!(acme.assign("staff", &["ada"]).await.expect(200)["assigned_count"], 1);

    let decision = acme.decide(&ada, may("wiki:read")).await;
    assert_decision(&decision, "granted", "template");
    assert_eq!(decision["policy_id"], "staff");
    assert!(!acme.allows(&bob, "wiki:read").await);
    assert_eq!(jwt::claims(&acme.sign_in("ada").await.access_token)["policy"], json!({ "wiki": 1 }));

    let changed = policy_if("wiki:write", json!({ "site": "oslo" }));
    acme.put("/policies/staff", changed.clone()).await.expect(200);

    assert_members(&acme.list("/users/ada/policies").await[0], merged(changed, json!({ "template": true })));
    assert_decision(&acme.decide(&ada, may("wiki:read")).await, "no_policy", "default");
    assert_decision(&acme.decide(&ada, may("wiki:write")).await, "condition_not_met", "template");

    acme.delete("/policies/staff").await.expect(204);

    acme.get("/policies/staff").await.expect_problem(404);
    assert_refused(acme.assign("staff", &["ada"]).await);
    acme.add_template("staff", policy("wiki:read")).await;
    assert_eq!(json!(acme.list("/user-policies").await), json!([]));
    assert!(!acme.allows(&ada, "wiki:read").await);
}

#[tokio::test]
async fn a_policy_that_only_shares_a_templates_id_does_not_follow_it() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.import(&["ada", "bob", "eve"]).await;
    acme.add_template("staff", policy("wiki:read")).await;
    acme.assign("staff", &["ada", "bob", "eve"]).await.expect(200);

    acme.grant("ada", "staff", policy("reports:read")).await;
    let spelled_out = merged(policy("ledgers:read"), json!({ "policy_id": "staff", "user_ids": ["bob"] }));
    acme.post("/policies/bulk-assign", spelled_out).await.expect(200);
    acme.delete("/users/eve/policies/staff").await.expect(204);
    let own = acme.list("/user-policies").await;

    assert_eq!(own.iter().map(|one| &one["template"]).collect::<Vec<_>>(), [false, false]);
    acme.put("/policies/staff", policy("all:manage")).await.expect(200);
    assert_eq!(acme.list("/user-policies").await, own);
    acme.delete("/policies/staff").await.expect(204);
    assert_eq!(acme.list("/user-policies").await, own);
}

#[tokio::test]
async fn onboarding_sets_templates_and_a_bad_one_makes_no_tenant() {
    let cluster = one_node().with_onboarding().start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await);
    let onboard = |policies| {
        let (tenant, user) =
            (json!({ "id": "acme", "name": "Acme" }), json!({ "email": email("ada"), "password": PASSWORD }));
        node.post("/v1/onboarding").json(json!({ "tenant": tenant, "user": user, "policies": policies }))
    };
    let template = |permissions| merged(policy(permissions), json!({ "policy_id": "staff" }));
    for bad in [vec![template("wiki:fly away")], vec![template("wiki:read"), template("wiki:write")]] {
        assert_refused(onboard(bad).send().await);
        acme.get("").await.expect_problem(404);
    }

    let (link, made) = MailedLink::to_verify(node, onboard(vec![template("wiki:read")]), 201).await;
    link.follow(node).send().await.expect(200);

    let ada = acme.sign_in("ada").await.access_token;
    let acme = acme.by(&ada);
    assert_members(&acme.list("/policies").await[0], template("wiki:read"));
    assert!(!acme.allows(&ada, "wiki:read").await);
    acme.assign("staff", &[made["user_id"].as_str().unwrap()]).await.expect(200);
    assert!(acme.allows(&ada, "wiki:read").await);
}

#[tokio::test]
async fn a_dry_run_says_whose_policy_an_assignment_would_replace() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.import(&["ada", "bob", "eve"]).await;
    acme.add_template("staff", policy("wiki:read")).await;
    let own = acme.grant("ada", "staff", policy("wiki:write")).await;
    assert_eq!(acme.assign("staff", &["bob"]).await.expect(200), json!({ "assigned_count": 1 }));
    let trial = json!({ "policy_id": "staff", "user_ids": ["ada", "bob", "eve"], "dry_run": true });
    let expected = json!({ "assigned_count": 3, "replaces": ["ada"] });

    assert_eq!(acme.post("/policies/bulk-assign", trial.clone()).await.expect(200), expected);

    assert_eq!(acme.get("/users/ada/policies/staff").await.expect(200), own);
    acme.get("/users/eve/policies/staff").await.expect_problem(404);
    let direct = acme.post("/policies/bulk-assign", merged(trial.clone(), policy("wiki:write"))).await;
    assert_eq!(direct.expect(200)["replaces"], json!(["bob"]));
    acme.post("/policies/bulk-assign", merged(trial, json!({ "user_ids": ["nobody"] }))).await.expect_problem(404);
}
