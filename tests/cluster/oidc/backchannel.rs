//! Logout tokens outlast the leader that should have sent them.

use std::collections::BTreeSet;

use quorate_actors::openid::{ADA, Site, text};
use quorate_actors::stand_in::StandIn;
use quorate_harness::{Method, eventually, jwt};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn a_new_leader_sends_the_logouts_that_the_client_has_not_taken() {
    let (site, receiver) = (Site::start(three_nodes()).await, StandIn::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({ "backchannel_logout_uri": receiver.url("/logout") })).await;
    let mut opened = BTreeSet::new();
    for _ in 0..3 {
        opened.insert(text(&site.browser().sign_in(&app, ADA).await.identity()["sid"]).to_owned());
    }
    receiver.answer(500, json!({}));
    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);
    receiver.called(1).await;

    site.leader().await.kill();
    receiver.answer(200, json!({}));

    eventually("each session's logout is taken", async || {
        let taken = receiver.calls().into_iter().filter(|call| call.answered == 200);
        let told: BTreeSet<_> = taken.map(|call| text(&jwt::claims(call.logout_token())["sid"]).to_owned()).collect();
        (told == opened).then_some(())
    })
    .await;
}
