//! Webhooks: signed, filtered, and delivered in order at least once.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_actors::operator::{column, text, time};
use quorate_actors::policies::policy;
use quorate_actors::reader::Transport;
use quorate_actors::stand_in::{Call, StandIn};
use quorate_actors::tenant::{Tenant, merged};
use quorate_actors::webhooks::{path_of, revoke, subscribe};
use quorate_harness::{Credentials, assert_members, eventually};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::{one_node, three_nodes};
use crate::state::secrets::Scan;

#[tokio::test]
async fn a_delivery_is_signed_with_a_secret_that_is_shown_once() {
    let cluster = one_node().flag("--log-level", "debug").start().await;
    let (node, default, receiver) = (cluster.node(0), Tenant::named(&cluster, "default").await, StandIn::start().await);
    let hook = subscribe(default, &receiver, json!({})).await;

    revoke(node, "ada").await;

    let mut delivered = receiver.accepted_up_to("ada").await;
    delivered[0].as_object_mut().unwrap().retain(|_, value| !value.is_null());
    assert_eq!(delivered, Transport::Sse.join(node, &Credentials::app()).await.1);
    let call = &receiver.calls()[0];
    assert_signed(call, &hook);
    assert_eq!(call.header("content-type"), "application/json");
    let sent_at = UNIX_EPOCH + Duration::from_secs(call.header("webhook-timestamp").parse().unwrap());
    assert!(SystemTime::now().duration_since(sent_at).unwrap() < Duration::from_secs(60));

    let shown = drained(default, &hook).await;
    assert_members(&shown, json!({ "id": hook["id"], "url": receiver.url("/hook"), "secret": null }));
    assert_eq!(default.list("/webhooks").await, [shown]);
    let mut scan = Scan::default();
    scan.add("the webhook's secret", text(&hook["secret"]));
    scan.add_bytes("the webhook's key", &key_of(&hook));
    assert_eq!((scan.files(&node.files()), scan.find(node.log().as_bytes())), (vec![], None));
}

#[tokio::test]
async fn a_replaced_secret_signs_beside_the_new_one_for_a_time() {
    let cluster = one_node().flag("--log-level", "debug").start().await;
    let (node, default, receiver) = (cluster.node(0), Tenant::named(&cluster, "default").await, StandIn::start().await);
    let first = subscribe(default, &receiver, json!({})).await;
    let (path, secret) = (path_of(&first), format!("{}/secret", path_of(&first)));
    let assert_signers = async |subject: &str, hooks: &[&Value]| {
        revoke(node, subject).await;
        receiver.accepted_up_to(subject).await;
        let call = receiver.calls().pop().unwrap();
        let expected: Vec<_> = hooks.iter().map(|hook| signature(&call, hook)).collect();
        assert_eq!(call.header("webhook-signature"), expected.join(" "), "{subject}");
    };

    let second = default.act(&secret).await.expect(200);
    assert_ne!(second["secret"], first["secret"]);
    let overlap = time(&second["previous_secret_expires_at"]).duration_since(time(&first["created_at"])).unwrap();
    assert_eq!(overlap.as_secs() / 3600, 24);
    assert_signers("both", &[&second, &first]).await;

    let third = default.post(&secret, json!({ "keep_previous_for": 1 })).await.expect(200);
    let ended = async || default.get(&path).await.expect(200)["previous_secret_expires_at"].is_null().then_some(());
    eventually("the previous secrets have expired", ended).await;
    assert_signers("expired", &[&third]).await;

    let fourth = default.post(&secret, json!({ "keep_previous_for": 0 })).await.expect(200);
    assert_signers("ended at once", &[&fourth]).await;

    default.post(&secret, json!({ "keep_previous_for": u64::MAX })).await.expect_problem(400);
    assert_eq!(default.get(&path).await.expect(200)["secret"], Value::Null);
    assert_eq!(default.list("/audit?kind=webhook.replace_secret").await.len(), 3);
    let mut scan = Scan::default();
    for hook in [&first, &second, &third, &fourth] {
        scan.add("a webhook's secret", text(&hook["secret"]));
        scan.add_bytes("a webhook's key", &key_of(hook));
    }
    assert_eq!((scan.files(&node.files()), scan.find(node.log().as_bytes())), (vec![], None));
}

#[tokio::test]
async fn a_failed_delivery_is_tried_again_after_a_pause_and_holds_up_no_other_webhook() {
    let cluster = one_node().start().await;
    let default = Tenant::named(&cluster, "default").await;
    let (failing, working) = tokio::join!(StandIn::start(), StandIn::start());
    failing.answer(500, json!({}));
    let hook = subscribe(default, &failing, json!({})).await;
    subscribe(default, &working, json!({})).await;
    let users: Vec<_> = (0..250).map(|n| format!("user-{n:03}")).collect();
    default.import(&users).await;

    let assignment = merged(policy("reports:read"), json!({ "policy_id": "reader", "user_ids": users }));
    default.post("/policies/bulk-assign", assignment).await.expect(200);

    failing.called(1).await;
    failing.answer(404, json!({}));
    let expected = working.accepted_up_to("user-249").await;
    assert_eq!(column(&expected, "subject"), users);
    let tries = failing.called(2).await;
    assert!(tries[1].at - tries[0].at >= Duration::from_millis(900));
    assert_eq!(default.get(&path_of(&hook)).await.expect(200)["pending"], true);

    failing.answer(202, json!({}));

    assert_eq!(failing.accepted_up_to("user-249").await, expected);
    drained(default, &hook).await;
    let calls = failing.calls();
    for call in &calls {
        assert_signed(call, &hook);
        assert!(call.events().len() <= 100);
        // A receiver may drop a message whose id it has seen.
        assert!(
            calls
                .iter()
                .all(|other| (other.header("webhook-id") == call.header("webhook-id")) == (other.body == call.body))
        );
    }
}

#[tokio::test]
async fn a_new_leader_delivers_what_the_old_one_had_not() {
    let cluster = three_nodes().start().await;
    let (leader, receiver) = (cluster.leader().await, StandIn::start().await);
    let default = Tenant::named(&cluster, "default").await.on(cluster.follower().await);
    let hook = subscribe(default, &receiver, json!({})).await;
    revoke(default.node, "delivered").await;
    receiver.accepted_up_to("delivered").await;
    drained(default, &hook).await;
    receiver.answer(503, json!({}));
    revoke(default.node, "refused").await;
    receiver.called(2).await;
    revoke(default.node, "waiting").await;

    leader.kill();
    receiver.answer(200, json!({}));
    revoke(cluster.leader().await, "afterwards").await;

    let mut events = receiver.accepted_up_to("afterwards").await;
    let mut seen = std::collections::HashSet::new();
    assert_eq!(events.iter().filter(|event| event["subject"] == "delivered").count(), 1, "progress was lost");
    events.retain(|event| seen.insert(text(&event["id"]).to_owned()));
    assert_eq!(column(&events, "subject"), ["delivered", "refused", "waiting", "afterwards"]);
    receiver.calls().iter().for_each(|call| assert_signed(call, &hook));
}

/// The webhook, once nothing awaits delivery.
pub async fn drained(tenant: Tenant<'_>, hook: &Value) -> Value {
    let shown = async || Some(tenant.get(&path_of(hook)).await.expect(200)).filter(|hook| hook["pending"] == false);
    eventually("nothing is pending", shown).await
}

#[track_caller]
pub fn assert_signed(call: &Call, hook: &Value) {
    assert_eq!(call.header("webhook-signature"), signature(call, hook));
}

fn signature(call: &Call, hook: &Value) -> String {
    let signed = format!("{}.{}.{}", call.header("webhook-id"), call.header("webhook-timestamp"), call.body);
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key_of(hook)), signed.as_bytes());
    format!("v1,{}", STANDARD.encode(tag))
}

fn key_of(hook: &Value) -> Vec<u8> {
    STANDARD.decode(text(&hook["secret"]).strip_prefix("whsec_").unwrap()).unwrap()
}
