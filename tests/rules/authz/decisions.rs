//! What a policy allows: its actions, its resource and each kind of condition.

use std::time::Duration;

use quorate_actors::clock::wall_time;
use quorate_actors::operator::time;
use quorate_actors::policies::{assert_decision, may, policy, policy_if};
use quorate_actors::tenant::{Tenant, merged};
use quorate_harness::jwt;
use serde_json::{Value, json};

use crate::as_time_passes;
use crate::blueprints::with_loopback::one_node;

const ACTIONS: [&str; 12] = [
    "read", "write", "delete", "approve", "reject", "execute", "assign", "manage", "export", "import", "activate",
    "archive",
];

#[tokio::test]
async fn each_action_is_its_own_bit_and_implies_no_other() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    for action in ACTIONS {
        acme.grant("ada", action, policy(&format!("to-{action}:{action}"))).await;
    }
    acme.grant("ada", "every", policy(&format!("every:{}", ACTIONS.join(",")))).await;

    let ada = acme.sign_in("ada").await.access_token;

    let bits = jwt::claims(&ada)["policy"].take();
    assert_eq!(bits["every"], 4095);
    for (bit, granted) in ACTIONS.iter().enumerate() {
        assert_eq!(bits[format!("to-{granted}")], 1 << bit, "{granted}");
        let checks = ACTIONS.map(|action| may(&format!("to-{granted}:{action}")));
        let reply = acme.decide(&ada, json!({ "checks": checks })).await;
        let allowed: Vec<_> = reply["results"].as_array().unwrap().iter().map(|one| one["allowed"] == true).collect();
        assert_eq!(allowed, ACTIONS.map(|action| action == *granted), "{granted}");
    }
}

#[tokio::test]
async fn all_matches_any_resource_and_any_other_name_only_itself() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.enter("ada").await;
    acme.grant("ada", "auditor", policy("all:read")).await;
    acme.grant("ada", "author", policy("reports:write")).await;

    for permission in ["reports:read", "anything:read", "all:read", "reports:write"] {
        assert!(acme.allows(&ada, permission).await, "{permission}");
    }
    for permission in ["anything:write", "all:write", "report:write", "reports2:write", "Reports:write"] {
        assert_decision(&acme.decide(&ada, may(permission)).await, "no_policy", "default");
    }
}

#[tokio::test]
async fn every_attribute_and_the_category_must_match() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.enter("ada").await;
    let context = json!({ "department": "finance", "level": 3, "remote": false });
    let conditions = merged(context.clone(), json!({ "category_scopes": ["news", "sport"] }));
    acme.grant("ada", "editor", policy_if("articles:write", conditions)).await;
    let good = merged(may("articles:write"), json!({ "category": "news", "context": context }));
    let with = |changes: Value| json!({ "context": merged(context.clone(), changes) });

    for change in [json!({}), json!({ "category": "sport" }), with(json!({ "more": 1 }))] {
        assert_decision(&acme.decide(&ada, merged(good.clone(), change)).await, "granted", "policy");
    }
    for change in [
        with(json!({ "department": "Finance" })),
        with(json!({ "level": 4 })),
        with(json!({ "level": "3" })),
        with(json!({ "remote": "false" })),
        with(json!({ "remote": 0 })),
        json!({ "context": { "department": "finance", "level": 3 } }),
        json!({ "category": "weather" }),
        merged(with(json!({ "category": "news", "category_scopes": "news" })), json!({ "category": null })),
    ] {
        assert_decision(&acme.decide(&ada, merged(good.clone(), change)).await, "condition_not_met", "policy");
    }

    // Among policies, one that holds is enough, wherever it sorts.
    for id in ["a-chief", "z-chief"] {
        acme.grant("ada", id, policy("articles:write")).await;
        assert_eq!(acme.decide(&ada, may("articles:write")).await["policy_id"], id);
        acme.delete(&format!("/users/ada/policies/{id}")).await.expect(204);
    }
}

#[tokio::test]
async fn a_number_is_equal_however_it_is_written() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.enter("ada").await;
    acme.grant("ada", "editor", policy_if("articles:write", json!({ "level": 3 }))).await;

    let decision = acme.decide(&ada, merged(may("articles:write"), json!({ "context": { "level": 3.0 } }))).await;

    assert_decision(&decision, "granted", "policy");
}

#[tokio::test]
async fn a_policy_holds_from_its_start_until_its_end() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.enter("ada").await;
    let (past, future) = ("2001-01-01T00:00:00Z", "2099-01-01T01:00:00+01:00");
    let during = async |validity_time: Value| {
        acme.grant("ada", "locum", policy_if("wards:read", json!({ "validity_time": validity_time }))).await;
        acme.decide(&ada, may("wards:read")).await
    };

    assert_decision(&during(json!({ "start": future })).await, "condition_not_met", "policy");
    assert_decision(&during(json!({ "end": past })).await, "condition_not_met", "policy");
    let open_ended = during(json!({ "start": past })).await;
    assert_decision(&open_ended, "granted", "policy");
    assert_eq!(open_ended["expires_at"], Value::Null);
    let bounded = during(json!({ "start": past, "end": future })).await;
    assert_decision(&bounded, "granted", "policy");
    assert_eq!(time(&bounded["expires_at"]), time(&json!("2099-01-01T00:00:00Z")));

    // It lapses by the clock, with no write to move the log's time on.
    let end = json!(humantime::format_rfc3339_seconds(wall_time() + Duration::from_secs(2)).to_string());
    during(json!({ "end": end })).await;
    as_time_passes("the policy lapses", async || {
        let asked_at = wall_time();
        let allowed = acme.allows(&ada, "wards:read").await;
        assert!(if allowed { asked_at < time(&end) } else { wall_time() >= time(&end) });
        (!allowed).then_some(())
    })
    .await;
}
