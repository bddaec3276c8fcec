//! A provider's subject becomes one local user in the whole cluster.

use futures_util::future::join_all;
use quorate_actors::openid::{EXCHANGE, Site, Upstream, person};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{PortBlock, assert_members, eventually};
use serde_json::json;

use crate::storage::stored_formats::{RELEASE_1_MEMBER, with_data_folder};
use crate::three_nodes;

#[tokio::test]
async fn a_newcomer_becomes_one_user_with_the_default_role_however_many_nodes_meet_them() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "default_role": "guest" })).await;
    let token = upstream.token(person("kim", json!({ "name": "Kim", "groups": ["sales"] })));

    let sessions = join_all((0..6).map(|_| app.exchanged(&token))).await;

    let users = acme.list("/users?email=kim@example.test").await;
    assert_members(&users[0], json!({ "name": "Kim", "roles": ["guest"], "email_verified": true, "password": null }));
    assert!(sessions.iter().all(|claims| claims["sub"] == users[0]["id"]), "{sessions:?}");
    assert_eq!(acme.list("/users").await.len(), 2);
    let links = acme.list("/providers/idp/links").await;
    let link =
        json!({ "subject": "up-kim", "user_id": users[0]["id"], "email": "kim@example.test", "groups": ["sales"] });
    assert_eq!(links.len(), 1);
    assert_members(&links[0], link);
}

#[tokio::test]
async fn people_sign_in_while_a_member_is_of_release_1_and_their_names_follow_once_it_is_gone() {
    let (cluster, unused, upstream) = (with_data_folder(RELEASE_1_MEMBER), PortBlock::claim(), Upstream::start().await);
    let node = cluster.node(0);
    node.set_flag("--peers", format!("n1={},old={}", node.peer_address(), unused.address(0)));
    node.set_flag("--outbound-allow", "127.0.0.1/32");
    node.start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.post("/providers", upstream.registration("idp")).await.expect(201);
    let backend = acme.add_client("backend", json!({ "grant_types": [EXCHANGE] })).await;
    let user_after = async |who: &str, claims| {
        let token = upstream.token(person(who, claims));
        let form = [("grant_type", EXCHANGE), ("subject_token", &token)];
        let session = node.post("/oauth/token").basic(&backend).form(&form).send().await.expect(200);
        let id = quorate_harness::jwt::claims(session["access_token"].as_str().unwrap())["sub"].take();
        acme.get(&format!("/users/{}", id.as_str().unwrap())).await.expect(200)
    };

    user_after("kim", json!({ "name": "Kim" })).await;
    assert_eq!(user_after("kim", json!({ "name": "Kim Park" })).await["name"], "Kim");
    let lee = user_after("lee", json!({ "name": "Lee" })).await["id"].take();
    acme.patch(&format!("/users/{}", lee.as_str().unwrap()), json!({ "name": "Dr Lee" })).await.expect(200);
    let moved = user_after("lee", json!({ "email": "new@example.test", "hasgroups": true })).await;
    assert_eq!(moved["email"], "new@example.test");
    let newer = async || acme.patch("/providers/idp", json!({ "pkce": false })).await;
    assert_problem(newer().await, 409, "upgrade_pending");
    acme.patch("/providers/idp", json!({ "pkce": true, "claim_names": {} })).await.expect(200);

    cluster.admin(node).await.text("cluster remove old --yes").await;
    eventually("the upgrade is complete", async || (newer().await.status == 200).then_some(())).await;
    assert_eq!(user_after("kim", json!({ "name": "Kim Park" })).await["name"], "Kim Park");
    assert_eq!(user_after("lee", json!({ "name": "Lee Two" })).await["name"], "Dr Lee");
}
