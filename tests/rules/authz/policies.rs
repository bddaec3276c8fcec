//! A user's own policies: writing, listing and bulk assignment, and who may do those.

use quorate_actors::clock::tick;
use quorate_actors::operator::{column, text, time};
use quorate_actors::policies::{policy, policy_if};
use quorate_actors::tenant::{Tenant, assert_refused, items, merged};
use quorate_harness::{Method, assert_members};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_policy_is_created_replaced_as_a_whole_and_deleted() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let (admin, ada) = (acme.add_admin("root").await, acme.enter("ada").await);
    let (acme, path) = (acme.by(&admin.access_token), "/users/ada/policies/finance");

    let written = policy_if("reports:read,export", json!({ "department": "finance" }));
    let made = acme.put(path, written.clone()).await.expect(200);

    assert_members(&made, merged(written, json!({ "policy_id": "finance", "user_id": "ada", "template": false })));
    assert_eq!(acme.get(path).await.expect(200), made);

    tick();
    let replaced = acme.put(path, policy("ledgers:write")).await.expect(200);

    assert_eq!(replaced["created_at"], made["created_at"]);
    assert!(time(&replaced["updated_at"]) >= time(&made["updated_at"]));
    assert_eq!(acme.list("/users/ada/policies").await, [replaced]);
    assert!(acme.allows(&ada, "ledgers:write").await && !acme.allows(&ada, "reports:read").await);

    acme.delete(path).await.expect(204);

    acme.get(path).await.expect_problem(404);
    acme.delete(path).await.expect_problem(404);
    assert!(!acme.allows(&ada, "ledgers:write").await);
}

#[tokio::test]
async fn each_list_pages_without_loss_or_repeats_and_users_see_only_their_own() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let ada = acme.enter("ada").await;
    // One id starts with another, so that a range that is cut in the wrong place shows.
    acme.import(&["ad", "ada2"]).await;
    let ids = ["p1", "p10", "p2", "p3", "p4"];
    for id in ids {
        acme.add_template(id, policy("wiki:read")).await;
        for user in ["ad", "ada", "ada2"] {
            acme.grant(user, id, policy("reports:read")).await;
        }
    }

    let everyone = acme.list("/user-policies").await;
    let mut pairs: Vec<_> = everyone.iter().map(|one| (text(&one["user_id"]), text(&one["policy_id"]))).collect();
    pairs.sort_unstable();
    assert_eq!(pairs, ["ad", "ada", "ada2"].map(|user| ids.map(|id| (user, id))).concat());
    let adas = acme.list("/users/ada/policies").await;
    assert_eq!((column(&adas, "policy_id"), column(&adas, "user_id")), (ids.to_vec(), vec!["ada"; 5]));
    for limit in [1, 2, 5] {
        assert_eq!(acme.pages("/user-policies", limit).await, everyone);
        assert_eq!(acme.pages("/users/ada/policies", limit).await, adas);
        assert_eq!(column(&acme.pages("/policies", limit).await, "policy_id"), ids);
    }

    let first = node.get("/v1/me/policies?limit=3").bearer(&ada).send().await;
    let rest = node.get(&format!("/v1/me/policies?cursor={}", text(&first.json["next"]))).bearer(&ada).send().await;
    assert_eq!([items(first), items(rest)].concat(), adas);
    node.get("/v1/me/policies").send().await.expect_problem(401);
    node.get("/v1/me/policies").bearer(&node.client_token().await.unwrap()).send().await.expect_problem(403);
}

#[tokio::test]
async fn a_bulk_assignment_reaches_all_of_its_users_or_none() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let users: Vec<_> = (0..1001).map(|n| format!("user-{n}")).collect();
    acme.import(&users[..1000]).await;
    acme.import(&users[1000..]).await;
    Tenant::create(&cluster, "other").await.import(&["stranger"]).await;
    let kept = acme.grant("user-0", "bulk", policy("wiki:read")).await;
    let assign = async |users: Value| {
        let body = merged(policy("reports:read"), json!({ "policy_id": "bulk", "user_ids": users }));
        acme.post("/policies/bulk-assign", body).await
    };

    for unknown in ["nobody", "stranger"] {
        let reply = assign(json!(["user-0", "user-1", unknown, "user-2"])).await;
        assert!(reply.text.contains(unknown), "{}", reply.text);
        assert_refused(reply);
    }
    assign(json!(users)).await.expect_problem(400);
    assert_eq!(acme.list("/user-policies").await, [kept]);

    assert_eq!(assign(json!(["user-1", "user-1"])).await.expect(200), json!({ "assigned_count": 1 }));
    assert_eq!(assign(json!(users[..1000])).await.expect(200), json!({ "assigned_count": 1000 }));
    assert_eq!(column(&acme.pages("/user-policies", 400).await, "resource"), ["reports"; 1000]);
}

#[tokio::test]
async fn a_user_with_a_number_for_an_id_can_be_given_a_policy() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "id": 42 })).await;

    let body = merged(policy("reports:read"), json!({ "policy_id": "reader", "user_ids": [42] }));
    acme.post("/policies/bulk-assign", body).await.expect(200);

    assert_eq!(acme.get("/users/42/policies/reader").await.expect(200)["user_id"], 42);
    assert!(acme.allows(&acme.sign_in("ada").await.access_token, "reports:read").await);
}

#[tokio::test]
async fn only_a_tenants_admins_reach_its_policies_webhooks_and_audit() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (ada, client) = (acme.enter("ada").await, node.client_token().await.unwrap());
    let outsider = Tenant::create(&cluster, "other").await.add_admin("root").await.access_token;
    // A policy is about other services' resources, and makes nobody an admin here.
    let before = acme.grant("ada", "p", policy("all:read,write,delete,assign,manage")).await;
    acme.add_template("p", policy("wiki:read")).await;

    for (methods, path, body) in [
        ("PUT GET DELETE", "/users/ada/policies/p", policy("wiki:read")),
        ("GET", "/users/ada/policies", json!({})),
        ("GET", "/user-policies", json!({})),
        ("POST GET", "/policies", merged(policy("wiki:read"), json!({ "policy_id": "q" }))),
        ("PUT GET DELETE", "/policies/p", policy("wiki:write")),
        ("POST", "/policies/bulk-assign", json!({ "policy_id": "p", "user_ids": ["ada"] })),
        ("POST GET", "/webhooks", json!({ "url": node.url("/livez") })),
        ("GET DELETE", "/webhooks/1", json!({})),
        ("GET", "/audit", json!({})),
    ] {
        for method in methods.split(' ').map(|method| method.parse::<Method>().unwrap()) {
            for (token, status) in [("", 401), (&client[..], 401), (&ada, 403), (&outsider, 403)] {
                let reply = acme.by(token).request(method.clone(), path).json(&body).send().await;
                assert_eq!(reply.status, status, "{method} {path}: {}", reply.text);
            }
        }
    }
    assert_eq!(acme.list("/user-policies").await, [before]);
}

#[tokio::test]
async fn a_namesake_inherits_no_policy() {
    let cluster = one_node().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    let settle = async || {
        acme.grant("ada", "reader", policy("reports:read")).await;
        acme.assign("staff", &["ada"]).await.expect(200);
    };
    let assert_new_ada_has_none = async |tenant: Tenant<'_>| {
        assert!(!tenant.allows(&tenant.enter("ada").await, "reports:read").await);
        assert_eq!(json!(tenant.list("/user-policies").await), json!([]));
    };
    acme.add_template("staff", policy("reports:read")).await;
    acme.import(&["ada"]).await;
    settle().await;
    assert_new_ada_has_none(other).await;

    acme.delete("/users/ada").await.expect(204);
    assert_new_ada_has_none(acme).await;

    settle().await;
    acme.delete("").await.expect(204);
    assert_new_ada_has_none(Tenant::create(&cluster, "acme").await).await;
    assert_eq!(json!(acme.list("/policies").await), json!([]));
}
