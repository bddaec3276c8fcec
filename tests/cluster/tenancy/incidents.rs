//! Changes to clients and tenants that must hold across nodes, holders and releases.

use futures_util::future::join_all;
use quorate_actors::operator::Operator;
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{Method, OPERATOR_PASSWORD, PortBlock, eventually};
use serde_json::json;

use crate::storage::stored_formats::{RELEASE_1_MEMBER, with_data_folder};
use crate::three_nodes;

#[tokio::test]
async fn of_changes_that_race_on_every_node_with_one_tag_exactly_one_is_made() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    // A policy's own command carries no version, so only the tag orders these.
    acme.put("/policies/reader", json!({ "resource": "first", "actions": ["read"] })).await.expect(200);

    for round in 0..5 {
        for (method, path) in [(Method::PATCH, "/users/ada"), (Method::PUT, "/policies/reader")] {
            let tag = acme.get(path).await.header("etag").to_owned();
            let racing = cluster.nodes().iter().cycle().take(6).enumerate().map(|(n, node)| {
                let name = format!("{round}-{n}");
                let change = if method == Method::PUT {
                    json!({ "resource": name, "actions": ["read"] })
                } else {
                    json!({ "name": name })
                };
                acme.on(node).request(method.clone(), path).header("if-match", &tag).json(change).send()
            });
            let (made, refused): (Vec<_>, _) = join_all(racing).await.into_iter().partition(|it| it.status == 200);

            assert_eq!(made.len(), 1, "{path}");
            refused.into_iter().for_each(|reply| assert_problem(reply, 412, "precondition_failed"));
            assert_eq!(acme.get(path).await.json, made[0].json);
        }
    }

    let cluster_as = |request: quorate_harness::Request, token: &str| request.bearer(token).send();
    let (node, token) = (cluster.node(1), cluster.operator().await);
    let tag = cluster_as(node.get("/v1/admin/cluster"), token).await.header("etag").to_owned();
    let prefer = || node.patch("/v1/admin/cluster").header("if-match", &tag).json(json!({ "preferred_region": "eu" }));
    cluster_as(prefer(), token).await.expect(200);
    cluster_as(prefer(), token).await.expect(412);
}

#[tokio::test]
async fn no_node_accepts_a_token_once_its_client_or_its_tenants_sessions_have_been_revoked() {
    let cluster = three_nodes().start().await;
    let tenant = Tenant::named(&cluster, "default").await;

    for (node, (method, path, body)) in cluster.nodes().iter().zip([
        (Method::POST, "/revoke-sessions", json!({})),
        (Method::POST, "/clients/app/revoke", json!({})),
        (Method::PATCH, "/clients/app", json!({ "enabled": false })),
    ]) {
        let token = node.open_session("ada").await.access_token;
        cluster.assert_valid_everywhere(&token).await;

        assert!(tenant.on(node).request(method, path).json(body).send().await.status < 300, "{path}");

        cluster.assert_revoked_everywhere(&token).await;
    }
}

#[tokio::test]
async fn while_a_member_is_of_release_1_what_it_would_drop_is_refused_and_an_operator_has_one_session() {
    let (cluster, unused) = (with_data_folder(RELEASE_1_MEMBER), PortBlock::claim());
    let node = cluster.node(0);
    node.set_flag("--peers", format!("n1={},old={}", node.peer_address(), unused.address(0)));
    node.start().await;
    let first = Operator::log_in(node, "admin", OPERATOR_PASSWORD).await;
    let (admin, acme) = (Operator::admin(&cluster).await, Tenant::create(&cluster, "acme").await);
    acme.add_client("till", json!({})).await;
    let newer = async || {
        [
            acme.post("/clients/till/secret", json!({ "keep_previous_for": 60 })).await,
            acme.act("/clients/till/revoke").await,
            acme.patch("/clients/till", json!({ "enabled": false })).await,
            acme.act("/revoke-sessions").await,
            acme.request(Method::PATCH, "").header("if-match", "*").json(json!({})).send().await,
            admin.post_json("api-tokens", json!({ "name": "cron", "role": "backup" })).await,
        ]
    };
    let declare = async |tenant| {
        admin.post_json("configuration/apply", json!({ "configuration": { "tenants": { "new": tenant } } })).await
    };

    assert!(!first.is_admitted().await);
    assert_eq!(admin.list("sessions").await[0]["current"], true);
    newer().await.into_iter().for_each(|reply| assert_problem(reply, 409, "upgrade_pending"));
    acme.act("/clients/till/secret").await.expect(200);
    assert!(
        declare(json!({ "domains": ["new.test"] })).await.expect(400)["errors"].to_string().contains("newer release")
    );
    declare(json!({ "clients": { "new": { "grant_types": [] } } })).await.expect(200);

    cluster.admin(node).await.text("cluster remove old --yes").await;
    let conditional =
        async || acme.request(Method::PATCH, "").header("if-match", "*").json(json!({})).outcome(200).await.ok();
    eventually("the upgrade is complete", conditional).await;
    newer().await.into_iter().for_each(|reply| assert!(reply.status < 300, "{}", reply.text));
    assert!(Operator::log_in(node, "admin", OPERATOR_PASSWORD).await.is_admitted().await && admin.is_admitted().await);
}
