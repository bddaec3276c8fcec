//! Policies of a role, a group or a client, and what else is decided by those.

use quorate_actors::operator::column;
use quorate_actors::policies::{assert_decision, encoded, may, policy};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::jwt;
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn members_have_the_policy_until_they_leave_or_it_is_deleted() {
    let cluster = one_node().start().await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let outsider = acme.enter("bob").await;

    for (kind, name) in [("role", "editor"), ("group", "news/desk")] {
        let (member, path) = (format!("{kind}s"), format!("/{kind}s/{}/policies/p", encoded(name)));
        for tenant in [acme, globex] {
            tenant.add_user_with(kind, json!({ &member: [name] })).await;
        }
        acme.put(&path, policy("articles:read,publish")).await.expect(200);
        let (ours, theirs) = (acme.sign_in(kind).await.access_token, globex.sign_in(kind).await.access_token);

        assert_eq!(acme.decide(&ours, may("articles:publish")).await["policy_of"], format!("{kind}:{name}"));
        assert_eq!(jwt::claims(&ours)["policy"], json!({ "articles": 1 }));
        assert!(!acme.allows(&outsider, "articles:publish").await && !globex.allows(&theirs, "articles:publish").await);
        assert_eq!(column(&acme.list(&format!("/{kind}-policies")).await, kind), [name]);

        for (membership, allowed) in [(json!([]), false), (json!([name]), true)] {
            acme.patch(&format!("/users/{kind}"), json!({ &member: membership })).await.expect(200);
            assert_eq!(acme.allows(&ours, "articles:publish").await, allowed, "{kind}");
        }
        acme.delete(&path).await.expect(204);
        assert!(!acme.allows(&ours, "articles:publish").await);
    }
}

#[tokio::test]
async fn a_clients_policy_is_for_its_own_tokens_and_goes_with_it() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let payroll = acme.node.acting_as(&acme.add_client("payroll", json!({})).await);
    acme.add_user("payroll").await;
    acme.put("/clients/nobody/policies/p", policy("orders:refund")).await.expect_problem(404);
    acme.put("/clients/app/policies/p", policy("orders:refund")).await.expect_problem(404);

    acme.put("/clients/payroll/policies/p", policy("orders:refund")).await.expect(200);

    assert!(acme.allows(&payroll.client_token().await.unwrap(), "orders:refund").await);
    for namesake in [payroll.open_session("payroll").await, acme.sign_in("payroll").await] {
        assert!(!acme.allows(&namesake.access_token, "orders:refund").await);
    }
    acme.delete("/clients/payroll").await.expect(204);
    let successor = acme.node.acting_as(&acme.add_client("payroll", json!({})).await);
    assert!(!acme.allows(&successor.client_token().await.unwrap(), "orders:refund").await);
}

#[tokio::test]
async fn a_group_is_checked_as_it_is_now_and_not_as_a_token_claims() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.add_user_with("ada", json!({ "groups": ["/staff"], "roles": ["chief"] })).await;
    let ada = default.sign_in("ada").await.access_token;
    let claimant = node.try_open_session(json!({ "subject": "eve", "claims": { "groups": ["staff"] } })).await.unwrap();
    let gate = |token: &str, query: &str| node.get(&format!("/v1/forward-auth?{query}")).bearer(token).send();

    assert_decision(&default.decide(&ada, json!({ "group": "staff" })).await, "granted", "group");
    gate(&ada, "group=staff").await.expect(200);
    gate(&ada, "group=staff&role=chief").await.expect(200);
    for (token, query) in
        [(&ada, "group=chief"), (&ada, "group=staff&role=staff"), (&claimant.access_token, "group=staff")]
    {
        gate(token, query).await.expect_problem(403);
    }

    default.patch("/users/ada", json!({ "groups": [] })).await.expect(200);

    assert_eq!(default.decide(&ada, json!({ "group": "staff" })).await["reason"], "no_group");
    gate(&ada, "group=staff").await.expect_problem(403);
}

#[tokio::test]
async fn forward_auth_requires_each_scope_that_it_names() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let token = node.try_open_session(json!({ "subject": "ada", "scope": "read" })).await.unwrap().access_token;
    let gate = |query: &str| node.get(&format!("/v1/forward-auth?{query}")).bearer(&token).send();

    gate("scope=read").await.expect(200);
    for query in ["scope=write", "scope=rea", "scope=read+write"] {
        assert_problem(gate(query).await, 403, "insufficient_scope");
    }
    for query in ["scope=", "group="] {
        assert_ne!(gate(query).await.status, 200, "{query}");
    }

    let after_slash = || node.get("/v1/forward-auth/?scope=write").bearer(&token);
    after_slash().send().await.expect(200);
    after_slash().header("x-forwarded-uri", "/orders").send().await.expect_problem(400);
    assert_problem(after_slash().header("x-quorate-scope", "write").send().await, 403, "insufficient_scope");
}

#[tokio::test]
async fn a_tenant_can_name_another_role_that_makes_an_admin() {
    let cluster = one_node().start().await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let mut tokens = Vec::new();
    for tenant in [acme, globex] {
        tenant.add_user_with("ada", json!({ "roles": ["ADMIN"] })).await;
        tokens.push(tenant.sign_in("ada").await.access_token);
    }
    let manages = async |tenant: Tenant<'_>, token| tenant.by(token).get("/users").await.status == 200;

    acme.set(json!({ "admin_role": "ADMIN" })).await;
    assert_eq!([manages(acme, &tokens[0]).await, manages(globex, &tokens[1]).await], [true, false]);
    assert!(!manages(globex, &tokens[0]).await);

    acme.set(json!({ "admin_role": null })).await;
    assert!(!manages(acme, &tokens[0]).await);
}
