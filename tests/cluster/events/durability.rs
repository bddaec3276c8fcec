//! Policies, the feed, webhooks and clients' certificates outlive a snapshot, a restart and a restore.

use std::fs;

use quorate_actors::operator::{column, kid, text};
use quorate_actors::policies::{assert_decision, may, policy, policy_if};
use quorate_actors::reader::{Transport, epoch_and_number};
use quorate_actors::stand_in::StandIn;
use quorate_actors::tenant::Tenant;
use quorate_actors::webhooks::{revoke, subscribe};
use quorate_harness::{Cluster, Credentials, Node, eventually};
use serde_json::{Value, json};

use super::webhooks::{assert_signed, drained};
use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn everything_comes_back_from_a_snapshot_and_reaches_a_new_node_by_one() {
    let mut cluster = one_node().flag("--snapshot-every", 10).start().await;
    let newcomer = cluster.add_node(0);
    let (node, newcomer, app) = (cluster.node(0), cluster.node(newcomer), Credentials::app());
    let (default, receiver) = (Tenant::named(&cluster, "default").await, StandIn::start().await);
    let hook = subscribe(default, &receiver, json!({ "events": ["session_revoked"] })).await;
    let records = settle(&cluster).await;
    receiver.accepted_up_to("delivered").await;
    drained(default, &hook).await;
    receiver.answer(503, json!({}));
    revoke(node, "undelivered").await;
    let (_, events) = Transport::Sse.join(node, &app).await;
    let written = node.raft().await.unwrap().applied;
    eventually("the log is compacted", async || {
        node.open_session("filler").await;
        node.raft().await.filter(|raft| raft.purged > written)
    })
    .await;

    node.kill();
    receiver.answer(200, json!({}));
    node.start().await;
    newcomer.start().await;

    newcomer.logged(&["installed snapshot"]).await;
    for node in [node, newcomer] {
        assert_kept(&cluster, node, &records).await;
        let mut resumed = Transport::Sse.open(node, &app, events[0]["id"].as_str()).await.unwrap();
        assert_eq!(resumed.catch_up().await, events[1..]);
    }
    assert_eq!(column(&receiver.accepted_up_to("undelivered").await, "subject"), ["delivered", "undelivered"]);
    assert_signed(receiver.calls().last().unwrap(), &hook);
    let verified = node.post("/v1/admin/cluster/verify").bearer(cluster.operator().await).send().await;
    assert_eq!(verified.expect(200)["matching"], true);

    // Its users still follow the template, and the feed's numbers go on rising.
    default.delete("/policies/staff").await.expect(204);
    assert_eq!(column(&default.on(newcomer).list("/users/ada/policies").await, "policy_id"), ["own"]);
    let (_, later) = Transport::Sse.join(newcomer, &app).await;
    assert!(later.len() == events.len() + 1 && column(&later, "id").into_iter().map(epoch_and_number).is_sorted());
}

#[tokio::test]
async fn a_restore_keeps_policies_and_webhooks_and_starts_a_new_epoch_with_no_activity() {
    let (old, new, app) = (one_node().start().await, one_node().lay_out(), Credentials::app());
    let (records, receiver) = (settle(&old).await, StandIn::start().await);
    let before = Tenant::named(&old, "default").await;
    let hook = subscribe(before, &receiver, json!({})).await;
    before.sign_in("ada").await;
    before.recorded("kind=sign_in", 1).await;
    let last_id = Transport::Sse.join(old.node(0), &app).await.0.last_id.unwrap();
    old.admin(old.node(0)).await.text("backup --output saved").await;
    old.kill_all();
    fs::copy(old.secret_file(), new.secret_file()).unwrap();
    fs::copy(old.dir().join("saved"), new.dir().join("saved")).unwrap();
    let (node, files) = (new.node(0), "--backup saved --data-dir n1 --secret-file cluster.secret");

    new.cli(node).text(&format!("restore {files} --name n1 --peer-advertise {} --yes", node.peer_address())).await;
    node.start().await;

    Tenant::named(&new, "default").await.recorded("kind=sign_in", 0).await;
    assert_kept(&new, node, &records).await;
    revoke(node, "restored").await;
    let events = Transport::Sse.open(node, &app, Some(&last_id)).await.unwrap().catch_up().await;
    assert_eq!(events[0]["type"], "reset");
    assert_ne!(epoch_and_number(text(&events.last().unwrap()["id"])).0, epoch_and_number(&last_id).0);
    receiver.accepted_up_to("restored").await;
    assert_signed(receiver.calls().last().unwrap(), &hook);
}

/// Makes one of everything, with an event of each type, and gives how the records look.
async fn settle(cluster: &Cluster) -> Vec<Value> {
    let (node, default) = (cluster.node(0), Tenant::named(cluster, "default").await);
    default.add_user("ada").await;
    let validity_time = json!({ "start": "2001-01-01T00:00:00Z", "end": "2099-01-01T00:00:00Z" });
    let conditions = json!({ "validity_time": validity_time, "category_scopes": ["news"], "site": "oslo", "level": 2.5, "remote": true });
    default.grant("ada", "own", policy_if("articles:write,archive", conditions)).await;
    default.add_template("staff", policy("wiki:read")).await;
    default.assign("staff", &["ada"]).await.expect(200);
    let client = json!({
        "name": "orders", "client_id": "orders", "grant_types": ["client_credentials"],
        "tls_client_auth_san_uri": "spiffe://acme.test/orders", "tls_client_certificate_bound_access_tokens": true,
        "token_profile": { "permissions": true },
    });
    default.post("/clients", client).await.expect(201);

    revoke(node, "delivered").await;
    let token = node.client_token().await.unwrap();
    node.revoke(&token).await.unwrap();
    default.add_client("doomed", json!({})).await;
    default.delete("/clients/doomed").await.expect(204);
    let leaked = node.post(&format!("/v1/admin/keys/{}/leaked", kid(&token)));
    leaked.bearer(cluster.operator().await).send().await.expect(200);
    records(default).await
}

async fn assert_kept(cluster: &Cluster, node: &Node, before: &[Value]) {
    let default = Tenant::named(cluster, "default").await.on(node);
    assert_eq!(records(default).await, before);
    let ada = default.sign_in("ada").await.access_token;
    assert_decision(&default.decide(&ada, may("wiki:read")).await, "granted", "template");
    let context = json!({ "site": "oslo", "level": 2.5, "remote": true });
    let question = json!({ "resource": "articles", "action": "archive", "category": "news", "context": context });
    assert_decision(&default.decide(&ada, question).await, "granted", "policy");
    assert_decision(&default.decide(&ada, may("articles:archive")).await, "condition_not_met", "policy");
}

async fn records(tenant: Tenant<'_>) -> Vec<Value> {
    [tenant.list("/user-policies").await, tenant.list("/policies").await, tenant.list("/clients").await].concat()
}
