//! A gateway's sign-in, each step of which goes to another node.

use futures_util::future::join_all;
use quorate_actors::openid::{ADA, Gateway, Site, WIKI, behind_gateway};
use quorate_harness::Method;
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn every_node_takes_the_cookie_at_once_and_refuses_it_as_soon_as_a_change_returns() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    acme.app("wiki", behind_gateway(json!({}))).await;
    let (gateway, browser) = (Gateway::new(&site, "tenant=acme&client=wiki&group=staff"), site.browser());
    let verdicts = async || join_all((0..3).map(async |_| gateway.fetch(WIKI).await.status)).await;
    acme.patch("/users/ada", json!({ "groups": ["staff"] })).await.expect(200);

    let callback = gateway.set_out(WIKI, &browser, ADA).await;
    join_all((0..3).map(|_| gateway.follow(&callback))).await;
    assert_eq!(verdicts().await, [200; 3]);

    site.replace_leader().await;
    assert_eq!(verdicts().await, [200; 3]);
    acme.patch("/users/ada", json!({ "groups": [] })).await.expect(200);
    assert_eq!(verdicts().await, [403; 3]);
    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);
    assert_eq!(verdicts().await, [401; 3]);
}
