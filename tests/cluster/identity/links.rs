//! A provider's subject becomes one local user in the whole cluster.

use futures_util::future::join_all;
use quorate_actors::openid::{Site, person};
use quorate_harness::assert_members;
use serde_json::json;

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
