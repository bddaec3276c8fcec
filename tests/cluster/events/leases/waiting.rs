//! Whom a revocation waits for, and what that costs a holder.

use std::time::Instant;

use futures_util::SinkExt;
use quorate_harness::{Cluster, Credentials, Node, assert_members, eventually};
use serde_json::{Value, json};

use super::{Holder, start};
use crate::node::metrics::Scrape;
use crate::{one_node, three_nodes};

/// A holder that keeps a new session's token, the token, and when its lease ends.
async fn keeping(node: &Node, client: &Credentials, name: &str) -> (Holder, String, Instant) {
    let token = node.open_session("ada").await.access_token;
    let mut holder = Holder::connect(node, client, name).await;
    holder.keep(&token, None).await;
    let until = holder.lease().await;
    (holder, token, until)
}

async fn status(cluster: &Cluster, asked: &Node) -> Value {
    asked.get("/v1/admin/cluster").bearer(cluster.operator().await).send().await.expect(200)
}

#[tokio::test]
async fn a_revocation_on_any_node_waits_out_a_holder_that_is_silent_or_has_hung_up() {
    let (cluster, client) = start(three_nodes()).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);

    for (name, node, revoker, hangs_up) in
        [("a", follower, leader, false), ("b", leader, follower, false), ("c", follower, follower, true)]
    {
        let (holder, token, until) = keeping(node, &client, name).await;
        let _silent = Some(holder).filter(|_| !hangs_up);
        let revealed = async {
            eventually("a node says revoked", async || revoker.validate(&token).await.err()).await;
            assert!(Instant::now() >= until, "a node said revoked while {name} could say valid");
        };
        let returned = async {
            revoker.revoke(&token).await.unwrap();
            assert!(Instant::now() >= until, "the revocation returned while {name} could say valid");
        };
        tokio::join!(revealed, returned);
    }
    let members = status(&cluster, leader).await["members"].as_array().unwrap().clone();
    assert!(members.iter().any(|member| member["holders"].is_u64()), "{members:?}");
}

#[tokio::test]
async fn a_reply_or_a_release_ends_the_wait() {
    let (cluster, client) = start(three_nodes()).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);

    for releases in [false, true] {
        let mut names = (0..).map(|number| format!("{releases}-{number}"));
        // A busy machine can make any one try slow, but nothing can make it quick unless the wait has ended.
        eventually("a revocation returns within the holder's lease", async || {
            let (mut holder, token, until) = keeping(follower, &client, &names.next().unwrap()).await;
            let replying = async {
                let forget = holder.next().await.unwrap();
                let reply = json!({ "type": if releases { "release" } else { "forgot" }, "id": forget["id"] });
                holder.send(reply).await;
            };
            tokio::join!(leader.revoke(&token), replying).0.unwrap();
            (Instant::now() < until).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn a_silent_holder_is_named_and_gets_no_lease_even_on_a_new_connection() {
    let (cluster, client) = start(three_nodes()).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);
    let mut neighbour = Holder::connect(follower, &client, "web-2/7").await;

    let mut silent = Holder::connect(follower, &client, "web-1/7").await;
    let slow = eventually("a holder that falls silent is suspended", async || {
        let token = follower.open_session("ada").await.access_token;
        silent.keep(&token, None).await;
        silent.lease().await;
        leader.revoke(&token).await.unwrap();
        let slow = status(&cluster, leader).await["slow_holders"].as_array().unwrap().clone();
        slow.into_iter().find(|holder| holder["state"] == "suspended")
    })
    .await;
    let named =
        json!({ "member": follower.name(), "client_id": "api-server", "name": "web-1/7", "address": "127.0.0.1" });
    assert_members(&slow, named);

    silent.socket.close(None).await.unwrap();
    let mut again = Holder::connect(follower, &client, "web-1/7").await;
    assert_eq!(again.renew().await, 0);
    let answer = again.validate(&follower.client_token().await.unwrap()).await;
    assert_members(&answer, json!({ "status": 200, "keep_ms": 0 }));
    let scrape = Scrape::of(follower).await;
    assert!(scrape.value("quorate_lease_delays_total", &["client=api-server"]) >= 1.0);
    assert!(scrape.value("quorate_lease_holders", &["state=suspended"]) >= 1.0);
    neighbour.lease().await;

    let admin = cluster.admin(leader).await;
    assert!(admin.run("cluster status").await.stderr.contains("the holder web-1/7 (client api-server"));
    assert!(admin.text("cluster holders").await.contains("web-2/7"));
    follower.logged(&["a service delayed revocations", "web-1/7"]).await;
}

#[tokio::test]
async fn a_node_that_is_killed_and_restarted_waits_out_the_holders_that_it_has_forgotten() {
    let (cluster, client) = start(three_nodes().flag("--lease-duration", "4s").flag("--timing", "wan")).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);
    let (_holder, token, until) = keeping(follower, &client, "web-1").await;

    follower.kill();
    follower.spawn();
    leader.revoke(&token).await.unwrap();

    assert!(Instant::now() >= until);
}

#[tokio::test]
async fn a_node_that_stops_recalls_its_holders_and_waits_out_one_that_is_silent() {
    let (cluster, client) = start(three_nodes()).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);
    let (mut prompt, _, _) = keeping(follower, &client, "prompt").await;
    let (_silent, token, until) = keeping(follower, &client, "silent").await;

    let recalled = async {
        assert_eq!(prompt.closed().await, (1001, "stopping".to_owned()));
        assert_eq!(prompt.forgets.last().unwrap()["all"], true);
        leader.revoke(&token).await.unwrap();
        assert!(Instant::now() >= until);
    };
    tokio::join!(follower.terminate(), recalled);
}

#[tokio::test]
async fn a_node_that_is_cut_off_grants_nothing_and_reads_replies_while_questions_wait() {
    let (cluster, client) = start(three_nodes().proxied().flag("--quorum-timeout", "30s")).await;
    let node = cluster.follower().await;
    let (mut holder, token, _) = keeping(node, &client, "web-1").await;

    cluster.cut_every_link().await;
    eventually("it grants nothing", async || (holder.renew().await == 0).then_some(())).await;

    for id in 0..=256 {
        let request = json!({ "token": token, "consistency": "quorum" });
        holder
            .socket
            .feed(json!({ "type": "validate", "id": id, "request": request }).to_string().into())
            .await
            .unwrap();
    }
    holder.send(json!({ "type": "renew", "id": "behind them" })).await;
    let one_too_many = holder.next().await.unwrap();
    assert_members(&one_too_many, json!({ "id": 256, "status": 503, "keep_ms": 0 }));
    assert_eq!(one_too_many["body"]["code"], "overloaded");
    assert_eq!(holder.next().await, Ok(json!({ "type": "lease", "id": "behind them", "ms": 0 })));
}

#[tokio::test]
async fn a_snapshot_has_everything_forgotten() {
    let (cluster, client) = start(three_nodes().proxied().flag("--snapshot-every", 20)).await;
    let (leader, follower) = (cluster.leader().await, cluster.follower().await);
    let (mut holder, token, _) = keeping(follower, &client, "web-1").await;
    let answer = holder.keep(&token, None).await;

    follower.cut_inbound().await;
    leader.revoke(&token).await.unwrap();
    let behind = follower.raft().await.unwrap().applied;
    eventually("the leader has dropped what the follower lacks", async || {
        leader.open_session("grace").await;
        (leader.raft().await?.purged > behind + 1).then_some(())
    })
    .await;
    follower.heal();
    follower.logged(&["installed snapshot"]).await;

    assert_eq!(holder.must_forget([&answer]).await, [true]);
    holder.keep(&leader.open_session("grace").await.access_token, None).await;
}

#[tokio::test]
async fn without_leases_a_node_answers_and_grants_nothing() {
    let (cluster, client) = start(one_node().flag("--consistency", "quorum")).await;
    let mut holder = Holder::connect(cluster.node(0), &client, "web-1").await;

    assert_eq!(holder.validate(&cluster.node(0).client_token().await.unwrap()).await["status"], 200);
    assert_eq!(holder.renew().await, 0);
}
