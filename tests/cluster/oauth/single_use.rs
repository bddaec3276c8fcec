//! What may be used once is used once in the whole cluster: a device code, an assertion, a proof, a pushed request.

use futures_util::future::join_all;
use quorate_actors::openid::{ADA, Site, text};
use quorate_actors::programs::{Device, command_line};
use quorate_actors::signing::{SigningKey, asserting};
use quorate_harness::{Cluster, Failure, Node, refused};
use serde_json::{Value, json};

use crate::three_nodes;

/// Sends the request to each node three times at once, and asserts that just one was granted.
async fn race(cluster: &Cluster, error: &str, send: impl AsyncFn(&Node) -> Result<Value, Failure>) -> Value {
    let outcomes = join_all(cluster.nodes().iter().cycle().take(9).map(|node| send(node))).await;
    let (mut won, lost): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
    assert_eq!(lost, vec![refused(error); 8]);
    won.remove(0).unwrap()
}

#[tokio::test]
async fn a_device_polls_any_node_at_no_write_and_gets_one_session_whoever_leads() {
    // The leader's own writes would be counted too.
    let site = Site::start(three_nodes().flag("--state-check-interval", "1h").flag("--sweep-interval", "1h")).await;
    let (acme, browser, key) = (site.tenant("acme").await, site.browser(), SigningKey::generate());
    let cli = acme.public_app("cli", command_line()).await;
    let progress = async || site.leader().await.raft().await.unwrap();
    let first_term = progress().await.term;
    let device = Device::start(&cli, json!({})).await;

    let before = progress().await.applied;
    for _ in 0..15 {
        for reply in [device.polling().send().await, key.binding(site.node(0), device.polling()).await] {
            assert!(["authorization_pending", "slow_down"].contains(&text(&reply.json["error"])), "{}", reply.text);
        }
    }
    // A busy machine can bring an election, and each new leader writes one empty entry.
    let after = progress().await;
    assert!(after.applied <= before + (after.term - first_term), "{before}, and then {after:?}");

    site.replace_leader().await;
    let consent = browser.enter(&browser.open(device.link()).await, ADA).await;
    browser.submit(&consent, &[("decision", "allow")]).await.reply.expect(200);
    site.replace_leader().await;
    let tokens = race(&site, "invalid_grant", async |_| device.poll().await).await;
    for node in site.nodes() {
        node.validate_with(json!({ "token": tokens["access_token"], "audience": "acme-api" })).await.unwrap();
    }
}

#[tokio::test]
async fn an_assertion_and_a_proof_work_once_even_after_every_node_has_restarted() {
    let cluster = three_nodes().start().await;
    let key = SigningKey::generate();
    let robot =
        json!({ "client_id": "robot", "name": "Robot", "grant_types": ["client_credentials"], "jwks": key.jwks() });
    cluster
        .node(0)
        .post("/v1/tenants/default/clients")
        .bearer(cluster.operator().await)
        .json(robot)
        .send()
        .await
        .expect(201);
    let assertion = key.assertion("robot", json!({ "exp": quorate_actors::clock::now() + 600 }));
    let proof = key.token_proof(cluster.node(0)).await;
    let asserted = async |node: &Node| asserting(node, "robot", &assertion).outcome(200).await;
    let proved = async |node: &Node| {
        node.oauth("token", &[("grant_type", "client_credentials")]).header("dpop", &proof).outcome(200).await
    };

    race(&cluster, "invalid_client", asserted).await;
    race(&cluster, "invalid_dpop_proof", proved).await;
    cluster.kill_all();
    cluster.start_all().await;

    for node in cluster.nodes() {
        assert_eq!(
            (asserted(node).await, proved(node).await),
            (refused("invalid_client"), refused("invalid_dpop_proof"))
        );
    }
}

#[tokio::test]
async fn a_request_that_was_pushed_to_one_node_gets_one_code_from_them_all() {
    let site = Site::start(three_nodes()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    browser.sign_in(&app, ADA).await;

    for _ in 0..3 {
        let link = app.pushed(json!({})).await;
        let pages = join_all((0..9).map(|_| browser.open(&link))).await;
        assert_eq!(pages.iter().filter(|page| page.has_code()).count(), 1);
    }
}

#[tokio::test]
async fn in_a_validation_each_node_takes_a_proof_once() {
    let cluster = three_nodes().start().await;
    let (first, key, url) = (cluster.node(0), SigningKey::generate(), "https://api.test/");
    let reply = key.binding(first, first.oauth("token", &[("grant_type", "client_credentials")])).await.expect(200);
    let token = text(&reply["access_token"]);
    let question = json!({ "token": token, "dpop": { "proof": key.proof("GET", url, Some(token), json!({})), "method": "GET", "url": url } });

    for node in cluster.nodes() {
        node.validate_with(question.clone()).await.unwrap();
        assert_eq!(node.validate_with(question.clone()).await, refused("invalid_dpop_proof"));
    }
}
