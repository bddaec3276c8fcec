//! What the console asks of a node, so that it acts for nobody else and says nothing untrue.

use std::time::Duration;

use quorate_actors::Launch;
use quorate_actors::clock::advance;
use quorate_actors::cookies::Jar;
use quorate_actors::operator::{Operator, text};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::Request;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_page_that_names_its_session_is_refused_under_the_cookies_of_any_other() {
    let cluster = one_node().for_people().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let globex = Tenant::create(&cluster, "globex").await;
    for (tenant, name) in [(acme, "ada"), (acme, "grace"), (globex, "alan")] {
        tenant.add_admin(name).await;
    }
    let ada = Jar::sign_in(acme, "ada").await;
    let me = ada.send(node.get("/v1/me")).send().await.expect(200);
    let from_her_tab =
        |jar: &Jar, request: Request| jar.send(request).header("x-quorate-session", text(&me["session_id"]));
    let rename = || node.patch("/v1/tenants/acme").json(json!({ "name": "Renamed" }));

    for other in [Jar::sign_in(acme, "grace").await, Jar::sign_in(globex, "alan").await] {
        for request in [rename(), node.get("/v1/me"), node.get("/v1/tenants")] {
            assert_problem(from_her_tab(&other, request).send().await, 401, "session_changed");
        }
    }
    assert_ne!(acme.get("").await.expect(200)["name"], "Renamed");
    from_her_tab(&ada, rename()).send().await.expect(200);
    from_her_tab(&ada, node.get("/v1/tenants/globex")).send().await.expect_problem(403);
}

#[tokio::test]
async fn an_operators_page_that_has_lost_its_cookie_does_not_act_on_a_users() {
    let cluster = one_node().for_people().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.add_admin("ada").await;
    let ada = Jar::sign_in(acme, "ada").await;
    let users = || ada.send(node.get("/v1/tenants/acme/users"));

    users().send().await.expect(200);
    users().header("x-quorate-console", "half").send().await.expect_problem(401);
}

#[tokio::test]
async fn staff_can_ask_how_long_the_cooldown_lasts_and_asking_locks_nothing() {
    let cluster = one_node().flag("--rotation-cooldown", "10m").flag("--suspicion-limit", 1).start().await;
    let admin = Operator::admin(&cluster).await;
    let sam = admin.hire("sam").await;
    let seconds_left = async |operator: &Operator| {
        let reply = cluster.node(0).get("/console/cooldown").bearer(&operator.token).send().await;
        reply.expect(200)["seconds_left"].as_u64().unwrap()
    };
    assert_eq!(seconds_left(&sam).await, 0);

    sam.rotate().await;
    let left = seconds_left(&sam).await;
    assert!((590..=600).contains(&left), "{left}");
    assert_eq!(seconds_left(&admin).await, 0);

    advance(Duration::from_secs(left));
    assert_eq!(seconds_left(&sam).await, 0);
    sam.rotate().await;
    cluster.node(0).get("/console/cooldown").send().await.expect_problem(401);
}

#[tokio::test]
async fn the_way_to_the_account_page_leads_only_to_the_issuer() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let discovery = node.get("/.well-known/openid-configuration").send().await.expect(200);

    for (query, then) in [("", ""), ("?tenant=acme", "?tenant=acme"), ("?tenant=a%26b%23%0A", "?tenant=a%26b%23%0A")] {
        let reply = node.get(&format!("/console/account{query}")).send().await;
        assert_eq!(reply.header("location"), format!("{}/account{then}", text(&discovery["issuer"])));
    }
}
